"""What a fit says about its smooths."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.data.columns import suggestion
from censura.engines.sparse.smooths import Curves, design_of
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.kernels.threads import serial_blas
from censura.likelihood.driver import require_count
from censura.models.inputs.smooths import Smooth, SmoothDesign
from censura.parts import tape
from censura.parts.model import Parts
from censura.results.estimation import critical_value
from censura.results.fit import FitResults
from censura.results.summary import Summary

if TYPE_CHECKING:
    from censura.models.base import Model

_CROWDED = 0.9
_POSTERIOR_DRAWS = 400


class SmoothResults(FitResults):
    """The part of `Fit` that concerns terms such as ``s(x)``."""

    model: "Model"

    @cached_property
    def _smooth_design(self) -> SmoothDesign:
        if (design := self.model._inputs.smooths) is None:
            raise InputError("This model has no smooths. Add one to its formula, as in s(x).")
        return design

    @cached_property
    def _curves(self) -> Curves:
        return Curves(self._engine, self._values)  # type: ignore[arg-type]

    @property
    def _has_smooths(self) -> bool:
        return self.model._inputs.smooths is not None

    def smooths(self) -> pd.DataFrame:
        """One row a curve: its effective degrees of freedom, `edf`, and their limit, `max_edf`.

        A straight line has 1. If `edf` is close to `max_edf`, raise the smooth's `k`.
        """
        design, part = self._smooth_design, self._curves.part
        assert part is not None
        most = np.bincount(part.owner) + [len(columns) for columns in part.straight]
        with serial_blas():
            table = {"edf": self._curves.effective_degrees()}
        table["max_edf"] = np.tile(most, len(part.names) // len(design.curves))
        return pd.DataFrame(table, pd.Index(part.names, name="smooth"))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with their intervals, the fit's facts and warnings, and any smooths."""
        summary = super().summary(alpha)
        if not self._has_smooths:
            return summary
        table = self.smooths()
        each = (f"{name} {edf:.2f} of {most}" for name, edf, most in table.itertuples())
        facts = {"Smooths": f"effective degrees of freedom (edf): {'; '.join(each)}"}
        crowded = table.index[(table["edf"] > _CROWDED * table["max_edf"]) & (table["max_edf"] > 3)]
        notes = [f"{name} uses nearly all its basis. Try a higher k=." for name in crowded]
        return replace(summary, facts=summary.facts | facts, notes=[*summary.notes, *notes])

    summary.__doc__ = FitResults.summary.__doc__

    def _find_curve(self, name: str | None) -> tuple[Smooth, int, int, int]:
        """A curve's term and level, its place among the curves, and its response."""
        design, names = self._smooth_design, list(self._curves.part.names)  # type: ignore[union-attr]
        if name is None and len(names) > 1:
            raise InputError(f"Name one of the smooths {names}.")
        if name is not None and name not in names:
            raise InputError(f"{name!r} is not a smooth. {suggestion(name, names, 'smooths')}")
        response, curve = divmod(0 if name is None else names.index(name), len(design.curves))
        owners = [(term, level) for term in design.smooths for level in range(len(term.curves))]
        return *owners[curve], curve, response

    def _curve_alone(self, term: Smooth, level: int, curve: int, points: Floats) -> Parts:
        """Rows whose whole mean is one curve at these points."""
        design, fitted = self._smooth_design, self._engine.parts
        first: Integers = np.zeros(len(points), dtype=np.int64)
        rows = [
            (points, first + level) if each is term else (each.points[first], each.levels[first])
            for each in design.smooths
        ]
        part, straight = design.part(rows), design.straight(rows)
        matrix = np.zeros((len(points), len(self.model._inputs.terms)))
        own = np.array(part.straight[curve], dtype=np.int64)
        matrix[:, own] = straight[:, own - len(self.model._inputs.design.names)]
        part = replace(part, design=part.design * (part.owner[part.places] == curve))
        mean = replace(fitted.mean, design=matrix, offset=None)  # type: ignore[call-arg]
        return replace(fitted, mean=mean, effects=(part,))

    def _curve_table(
        self, name: str | None, points: Floats, alpha: float, idata: Any
    ) -> pd.DataFrame:
        (term, level, curve, response), critical = self._find_curve(name), critical_value(alpha)
        rows = self._curve_alone(term, level, curve, points)
        own = slice(response, None, rows.n_responses)
        with serial_blas():
            if idata is None:
                estimate, slopes, root = (x[own] for x in self._curves.mean_form(rows))
                through = slopes @ self._free_covariance[0] * slopes
                se = np.sqrt(through.sum(axis=1) + (root**2).sum(axis=1))
                lower, upper = estimate - critical * se, estimate + critical * se
            else:
                drawn = self._curve_draws(rows, idata)[own]
                estimate, se = drawn.mean(axis=1), drawn.std(axis=1)
                lower, upper = np.quantile(drawn, [alpha / 2, 1 - alpha / 2], axis=1)
        table = dict(zip(term.term.variables, points.T, strict=True))
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return pd.concat([pd.DataFrame(table), pd.DataFrame(columns)], axis=1)

    def _curve_draws(self, rows: Parts, idata: Any) -> Floats:
        draws, rng = self.model._draws(idata), np.random.default_rng(0)
        mean, design = rows.mean.formula(tape), design_of(rows)
        return np.hstack(
            [
                mean(at)[:, None] + design @ Curves(self._curves.model, at).draw_weights(rng, 8)
                for at in draws.values(draws.spread(_POSTERIOR_DRAWS))
            ]
        )

    def smooth(
        self, name: str | None = None, points: int = 100, *, alpha: float = 0.05, idata: Any = None
    ) -> pd.DataFrame:
        """One curve on a grid, with its pointwise band. It averages to zero over the fitted rows.

        Parameters
        ----------
        name : str, optional
            A label of `smooths()`, such as ``"s(year)"``, if there are several.
        points : int
            How many, along each of its variables.
        alpha : float
            One less the coverage of the band.
        idata : optional
            The result of `sample`, for the posterior's mean, sd and band instead.

        Returns
        -------
        DataFrame
            The curve's variables, and its `estimate`, `se`, `lower` and `upper`.
        """
        require_count("points", points)
        term, level, *_ = self._find_curve(name)
        seen = term.points[term.levels == level]
        ends = (
            [term.term.cyclic] if term.term.cyclic else zip(seen.min(0), seen.max(0), strict=True)
        )
        axes = np.meshgrid(*(np.linspace(low, high, points) for low, high in ends), indexing="ij")
        return self._curve_table(name, np.column_stack([x.ravel() for x in axes]), alpha, idata)

    def _partial_residuals(self, name: str) -> tuple[Integers, Floats, Floats, int]:
        """A curve's rows, their variables, their fitted values without it, and their response."""
        term, level, curve, response = self._find_curve(name)
        rows = np.flatnonzero(term.levels == level)
        points, values = term.points[rows], self._values
        if cycle := term.term.cyclic:
            points = np.where(
                points == cycle[1], points, cycle[0] + (points - cycle[0]) % np.ptp(cycle)
            )
        alone = self._curve_alone(term, level, curve, points)
        own = alone.mean.formula(tape)(values) + design_of(alone) @ self._curves.weights_at(values)
        rest = self._engine.fitted(values)[rows, response] - own[response :: alone.n_responses]
        return rows, points, rest, response
