"""A Gaussian field with the covariance ``sigma2 R(distance / phi)``, and its nugget."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.parts.errors import OneVariance
from censura.parts.parameters import Fixed, Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Variation
from censura.parts.scales import FieldVariance, Range, Variance
from censura.parts.spatial_correlations import SpatialCorrelation
from censura.parts.tape import Tensor

_ZERO, _ONE = np.zeros(1), np.ones(1)


def distances(first: Floats, second: Floats) -> Floats:
    squares = np.zeros((len(first), len(second)))
    for axis in range(first.shape[1]):
        squares += np.subtract.outer(first[:, axis], second[:, axis]) ** 2
    return np.sqrt(squares, out=squares)


@dataclass(frozen=True, eq=False, kw_only=True)
class Field(Variation):
    sites: Floats
    correlation: SpatialCorrelation
    may_vanish: bool = True
    """Whether a nugget keeps the likelihood proper without the field."""

    by_row, listed_first = ("sites",), True

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest distance between two locations."""
        apart = distances(self.sites, self.sites)
        return float(apart[apart > 0].min()), float(apart.max())

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        variance, smoothness = baseline.unit[0] ** 2, self.correlation.smoothness
        sill = FieldVariance("sigma2", variance, self.may_vanish, self.extent[1], smoothness)
        return [sill, Range("phi", *self.extent)]

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        return [{"sigma2": share * baseline.unit[0] ** 2, "phi": self.extent[1] / 10}]

    def groups(self) -> Integers:
        return np.zeros(len(self.sites), dtype=np.int64)

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        squares = sum((axis[left.row] - axis[right.row]) ** 2 for axis in self.sites.T)
        lags, index = np.unique(np.append(0.0, np.sqrt(squares)), return_inverse=True)
        index = np.where((left.column == 0) & (right.column == 0), index[1:], len(lags))
        apart, index = xp.data(lags[1:]), xp.data(index)

        def formula(values: Values) -> Tensor:
            correlations = self.correlation(apart * (1 / values["phi"]), xp)
            return (values["sigma2"] * xp.concatenate([_ONE, correlations, _ZERO]))[index]

        return formula


@dataclass(frozen=True, eq=False, kw_only=True)
class Nugget(OneVariance):
    """The variance `tau2` of a field's independent errors, which may be zero."""

    key: str = "tau2"
    fixed: float | None = None

    def scale(self, baseline: Baseline) -> Parameter:
        nugget = Variance(self.key, 0.25 * baseline.unit[0] ** 2, may_vanish=True)
        return nugget if self.fixed is None else Fixed(self.key, self.fixed, nugget)

    def scale_start(self, baseline: Baseline, share: float) -> Values:
        if self.fixed is None:
            return super().scale_start(baseline, share)
        return {self.key: np.float64(self.fixed)}
