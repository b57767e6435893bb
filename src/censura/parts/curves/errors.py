"""Errors that grow with the curve, as those of an assay do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.curves.integration import TINY
from censura.parts import tape
from censura.parts.errors import Errors, OneVariance
from censura.parts.means import Coefficients
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Mean
from censura.parts.scales import Variance
from censura.parts.tape import Tensor

VARIANCES = ("constant", "proportional", "combined", "power")
VarianceTerms = Callable[[Values], tuple[Tensor, Tensor, Tensor]]
"""A cell's variance is ``constant + growing * |curve|^(2 power)``. Gives those three."""


@dataclass(eq=False)
class PowerVariance(Variance):
    """Its value is the variance where the curve is at `level`, which hardly depends on `power`."""

    level: float = 1.0

    def to_origin(self, values: Values, xp: Any = tape) -> Tensor:
        of_scale = super().to_origin(values, xp) if "gamma" in values else 1.0
        return of_scale * xp.exp(values["power"] * (-2 * np.log(self.level)))


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowingErrors(OneVariance):
    """The variance ``sigma2 f^2``, ``sigma2 + cv2 f^2`` or ``sigma2 |f|^(2 power)``."""

    growth: str
    curve: Mean
    """It gives f, if there are no effects. An engine that has them calls `variance_terms`."""
    level: float
    """A typical size of f."""

    def scale(self, baseline: Baseline) -> Parameter:
        typical, vanishes = baseline.unit[0] ** 2, self._may_vanish()
        if self.growth == "power":
            return PowerVariance("sigma2", typical, vanishes, self.level, pivot=np.empty(0))
        if self.growth == "combined":
            return Variance("sigma2", typical, True)
        return Variance("sigma2", typical / self.level**2, vanishes)

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        scale, *rest = super().parameters(baseline)
        if self.growth == "combined":
            pivot = self.scale_model.pivot if self.scale_model else None
            rest.insert(0, Variance("cv2", (baseline.unit[0] / self.level) ** 2, True, pivot=pivot))
        elif self.growth == "power":
            centre, step, prior = np.array(0.5), np.array(0.5), np.array(0.1)
            rest.insert(0, Coefficients("power", centre, np.ones((1, 1)), step, prior))
            rest[0].turn = -1
        return [scale, *rest]

    def scale_start(self, baseline: Baseline, share: float) -> Values:
        variance = np.float64(share * baseline.unit[0] ** 2)
        if self.growth == "combined":
            return {"sigma2": variance / 2, "cv2": variance / 2 / self.level**2}
        if self.growth == "power":
            return {"sigma2": variance, "power": np.float64(0.25)}
        return {"sigma2": variance / self.level**2}

    def take(self, rows: Integers, copy: Integers | None = None) -> Self:
        return replace(super().take(rows, copy), curve=self.curve.take(rows))

    def join(self, other: Self) -> Self:
        return replace(super().join(other), curve=self.curve.join(other.curve))

    def signature(self) -> list[Floats]:
        return [np.arange(self.curve.n_rows, dtype=float)]

    def terms(self, xp: Any) -> VarianceTerms:
        """Without the known noise."""
        rows = np.arange(self.curve.n_rows)
        stretch = self.scale_model and self.scale_model.product([rows, rows], xp)
        ones, zeros = xp.data(np.ones(len(rows))), xp.data(np.zeros(len(rows)))

        def terms(values: Values) -> tuple[Tensor, Tensor, Tensor]:
            each, sigma2 = stretch(values) if stretch else ones, values["sigma2"]
            if self.growth == "combined":
                return each * sigma2, each * values["cv2"], 1.0
            if self.growth == "power":
                unit = xp.exp(values["power"] * (-2 * np.log(self.level)))
                return zeros, each * (sigma2 * unit), values["power"]
            return zeros, each * sigma2, 1.0

        return terms

    def _own_variances(self, xp: Any) -> Formula:
        terms, curve = self.terms(xp), self.curve.formula(xp)

        def formula(values: Values) -> Tensor:
            (constant, growing, power), square = terms(values), curve(values) ** 2 + TINY
            size = xp.exp(power * xp.log(square)) if self.growth == "power" else square
            return constant + growing * size

        return formula

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        own, rows = self._own_variances(xp), xp.data(left.row)
        noise = xp.data(np.zeros(len(left.row)) if self.known is None else self.known[left])
        same = xp.data((left.row == right.row).astype(float))
        return lambda values: (own(values)[rows] + noise) * same

    def skewness(self, cells: Cells, xp: Any) -> Formula:
        own, rows = self._own_variances(xp), xp.data(cells.row)
        return lambda values: xp.sqrt(own(values)[rows] / values["sigma2"]) * values["Delta"][0]


def variance_terms(errors: Errors, rows: int) -> VarianceTerms:
    """For any errors of one response, on the tape."""
    if not isinstance(errors, GrowingErrors):
        variances, zeros = errors.variances(rows, tape), np.zeros(rows)
        return lambda values: (variances(values), zeros, 0.0)
    terms, noise = errors.terms(tape), 0.0 if errors.known is None else errors.known[:, 0]

    def with_noise(values: Values) -> tuple[Tensor, Tensor, Tensor]:
        constant, growing, power = terms(values)
        return constant + noise, growing, power

    return with_noise
