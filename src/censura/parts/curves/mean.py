"""The mean as a curve, each of whose parameters may have predictors of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.curves import least_squares
from censura.parts.curves.expression import Expression
from censura.parts.means import Coefficients
from censura.parts.parameters import Values
from censura.parts.part import Baseline, Formula, Mean
from censura.parts.tape import Tensor

_TETHER = 3.0
"""Where least squares would let a parameter run away, it is held to so many times its start."""


@dataclass(eq=False)
class CurveCoefficients(Coefficients):
    """A curve's coefficients. `centre` is their least-squares fit, and `basis` suits its slopes."""

    rows: int
    """The number of rows in that fit."""
    sensitivity: Floats
    """For each parameter of the curve, the root mean square of the curve's slope in it."""
    rivals: list[Floats]
    """Other points from which a model with effects should also start."""

    @property
    def spread(self) -> Floats:
        """The change in each that moves the curve by one unit, after the others make up for it."""
        return np.sqrt((self.basis**2).sum(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveMean(Mean):
    expression: Expression
    columns: Floats
    """(rows, the expression's columns)."""
    design: Floats
    """The predictors of all the parameters, side by side."""
    owner: Integers
    """For each column of the design, its parameter."""
    terms: tuple[str, ...]
    start: Floats
    """One value for each parameter."""

    by_row = ("design", "columns")

    def parameter_values(self, xp: Any) -> Formula:
        """Each parameter in each row, (parameters, rows), before any effects."""
        owned = np.equal.outer(np.arange(len(self.start)), self.owner).astype(float)
        owned, design = xp.data(owned), xp.data(np.ascontiguousarray(self.design.T))
        return lambda values: (owned * values["beta"]) @ design

    def at(self, parameters: Tensor) -> Tensor:
        """The curve on the tape, where its parameters are these, (parameters, rows)."""
        moving = type(parameters) is tape.Node
        found = self.expression.evaluate(tape.plain(parameters), self.columns, slopes=moving)
        return tape.record(found[0], (parameters, lambda g: np.where(g == 0, 0.0, g * found[1:])))

    def formula(self, xp: Any) -> Formula:
        parameters = self.parameter_values(xp)
        if xp is tape:
            return lambda values: self.at(parameters(values))
        columns = xp.data(self.columns)
        return lambda values: self.expression.registers(parameters(values), columns, xp)[-1]

    @property
    def suits_graphs(self) -> bool:
        return self.expression.suits_graphs(self.start[:, None], self.columns)

    def linearised(self, beta: Floats) -> Floats:
        """The curve in each row, and below it its slope in each coefficient."""
        found = self._slopes(beta)
        return np.vstack([found[0], found[1 + self.owner] * self.design.T])

    def _slopes(self, beta: Floats) -> Floats:
        parameters = self.parameter_values(tape)({"beta": beta})
        return self.expression.evaluate(parameters, self.columns, slopes=True)

    def coefficients(self, parameters: Floats) -> Floats:
        """Those that give each parameter this value in every row, as nearly as they can."""
        beta = np.empty(len(self.owner))
        for place, value in enumerate(parameters):
            own = self.design[:, self.owner == place]
            beta[self.owner == place] = value * np.linalg.lstsq(own, np.ones(len(own)))[0]
        return beta

    def _pooled_fit(self, filled: Floats) -> tuple[list[Floats], Floats]:
        """Values of the parameters that suit all rows, the best first, and the tether's pull."""
        rows, start, loose = least_squares.some_rows(filled), self.start, 0 * self.start
        columns, target = self.columns[rows], filled[rows]

        def curve(point: Floats) -> Floats:
            return self.expression.evaluate(point[:, None], columns, slopes=True)

        best, own = least_squares.search(curve, target, start)
        variance = best.squares / len(rows)
        errors = np.sqrt(variance * np.diag(least_squares.inverse_gram(curve(best.point)[1:])))
        if ((errors > 3 * np.abs(best.point)) & (errors > 10 * np.abs(start)))[start != 0].any():
            stiffness = np.sqrt(variance) / (_TETHER * np.where(start == 0, 10.0, np.abs(start)))
            held = least_squares.tethered(curve, start, stiffness)
            best = least_squares.search(held, np.append(target, loose), start)[0]
            return [best.point, start], stiffness
        rival = 0.01 * variance < own.squares - best.squares < 10 * variance
        return [best.point, *[own.point] * rival], loose

    def baseline(self, filled: Floats) -> Baseline:
        seen = ~np.isnan(filled[:, 0])
        mean, target = self.take(np.flatnonzero(seen)), filled[seen, 0]
        with np.errstate(all="ignore"):
            points, stiffness = mean._pooled_fit(target)
            beta, *rivals = map(mean.coefficients, points)
            lengths = np.sqrt((mean.design**2).mean(axis=0))
            curve = least_squares.tethered(mean.linearised, beta, stiffness[self.owner] * lengths)
            beta = least_squares.descend(curve, np.append(target, 0 * beta), beta).point
        found, residuals = curve(beta), np.zeros(filled.shape)
        residuals[seen, 0] = target - found[0, : len(target)]
        reach = target.std() or max(abs(target.mean()), 1.0)
        unit = max(np.sqrt((residuals**2).sum() / len(target)), 1e-9 * reach)
        covariance = least_squares.inverse_gram(found[1:]) * len(target)
        spread = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(spread, spread) + 1e-10 * np.eye(len(beta))
        squares = (mean._slopes(beta)[1:] ** 2).sum(axis=1) + stiffness**2
        parameter = CurveCoefficients(
            "beta",
            beta,
            spread[:, None] * np.linalg.cholesky(correlation),
            np.array(unit),
            np.array(reach),
            len(target),
            np.sqrt(squares / len(target)) + 1e-100,
            rivals,
            coords={"term": self.terms},
        )
        start: Values = {"beta": beta}
        return Baseline([parameter], start, np.array([unit]), residuals)
