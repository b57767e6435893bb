"""A Gaussian field with the covariance ``sigma2 R(distance / phi)``, and its nugget."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.errors import OneVariance
from censura.parts.fields.correlations import SpatialCorrelation
from censura.parts.fields.geometry import Anisotropy, Geometry
from censura.parts.fields.scales import FieldVariance, SpaceRange, TimeRange
from censura.parts.parameters import Fixed, Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Variation
from censura.parts.scales import Variance
from censura.parts.tape import Tensor

_ZERO, _ONE = np.zeros(1), np.ones(1)
_OUTERMOST = 10_000


def _extent(points: Floats) -> tuple[float, float]:
    """The least and the greatest distance between two points that differ."""
    points = np.unique(points, axis=0)
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    known = np.linalg.norm(points - points[radii.argmax()], axis=1).max()
    # Each end of a longer pair would have to lie at least this far out.
    outer = points[np.argsort(-radii)[: min((radii >= known - radii.max()).sum(), _OUTERMOST) + 1]]
    farthest = max(
        cdist(some, outer).max() for some in np.array_split(outer, 1 + len(outer) // 500)
    )
    return float(KDTree(points).query(points, [2])[0].min()), float(max(known, farthest))


@dataclass(frozen=True, eq=False, kw_only=True)
class Field(Variation):
    sites: Floats
    correlation: SpatialCorrelation
    geometry: Geometry = field(default_factory=Geometry)
    may_vanish: bool = True
    """Whether a nugget keeps the likelihood proper without the field."""

    by_row, listed_first = ("sites",), True

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest distance between two places."""
        return _extent(self.geometry.space(self.sites))

    @cached_property
    def duration(self) -> tuple[float, float]:
        """Likewise between two times."""
        return _extent(self.sites[:, -1:])

    @property
    def suits_graphs(self) -> bool:
        """PyTensor has no derivative of the Bessel function in its order."""
        return self.correlation != SpatialCorrelation("matern", None)

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        variance, smoothness = baseline.unit[0] ** 2, self.correlation.smoothness
        sill = FieldVariance("sigma2", variance, self.may_vanish, self.extent[1], smoothness)
        members = [sill, SpaceRange("phi", *self.extent, self._least_correlation)]
        if self.geometry.timed:
            members.append(TimeRange("phi_time", *self.duration))
        if self.geometry.anisotropic:
            members.append(Anisotropy("anisotropy", coords={"ellipse": ["ratio", "angle"]}))
        return members + self.correlation.parameters()

    def _least_correlation(self, values: Values) -> float:
        """At the greatest distance and the greatest lag together, in an average direction."""
        lag = self.duration[1] / values["phi_time"] if self.geometry.timed else 0.0
        return float(self.at_distances(np.hypot([self.extent[1] / values["phi"]], lag), values)[0])

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        start = {"sigma2": share * baseline.unit[0] ** 2, "phi": self.extent[1] / 10}
        if self.geometry.timed:
            start["phi_time"] = self.duration[1] / 10
        if self.geometry.anisotropic:
            start["elongation"] = np.zeros(2)
        return [start | self.correlation.start()]

    def groups(self) -> Integers:
        return np.zeros(len(self.sites), dtype=np.int64)

    def correlations(self, left: Integers, right: Integers, xp: Any) -> Formula:
        """Between each left row and its right row, or zero where either is -1."""
        lower, tied = np.minimum(left, right), (left >= 0) & (right >= 0)
        if len(left) > len(self.sites) ** 2 / 2:
            # A whole matrix: each pair comes twice.
            keys = np.where(tied, lower * len(self.sites) + np.maximum(left, right), 0)
            keys, index = np.unique(keys, return_inverse=True)
            left, right = np.divmod(keys, len(self.sites))
        else:
            index = np.arange(len(left))
        steps = self.sites[left] - self.sites[right]
        apart = steps.any(axis=1)
        lags = xp.data(self.geometry.lags(steps[apart]))
        index = xp.data(np.where(tied, np.where(apart, np.cumsum(apart) + 1, 1)[index], 0))

        def formula(values: Values) -> Tensor:
            h = self.geometry.in_ranges(lags, values, xp)
            return xp.concatenate([_ZERO, _ONE, self.correlation(h, values, xp)])[index]

        return formula

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        rows = (np.where(cells.column == 0, cells.row, -1) for cells in (left, right))
        correlations = self.correlations(next(rows), next(rows), xp)
        return lambda values: values["sigma2"] * correlations(values)

    def at_distances(self, h: Floats, values: Values) -> Floats:
        """The correlation at distances in units of the range, which may be zero."""
        return np.where(h > 0, self.correlation(h + (h == 0), values, tape), 1.0)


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
