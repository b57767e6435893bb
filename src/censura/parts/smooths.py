"""Penalised smooths. A curve's straight part is in the mean; this is the rest, a random effect."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Variation
from censura.parts.scales import Variance

KEY = "smooth_variance"


@dataclass(eq=False)
class SmoothVariance(Variance):
    """Each curve's prior mean square about its straight part. The penalty is its reciprocal."""

    named = True

    def at_boundary(self, values: Values) -> str | None:
        names = list(itertools.compress(self.coords["smooth"], self.pinned(values)))
        return f"the data show no curvature in {' or '.join(names)}" if names else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Smooths(Variation):
    """All of a formula's curves: a row adds ``design @ weights[places]``.

    The weights are independent, each with its curve's variance. Each response has its own.
    """

    design: Floats
    places: Integers
    owner: Integers
    """The curve of each weight."""
    curves: tuple[str, ...]
    straight: tuple[tuple[int, ...], ...]
    """For each curve, the columns of the mean's design that hold its straight part."""
    responses: tuple[str, ...]

    by_row = ("design", "places")

    @property
    def names(self) -> tuple[str, ...]:
        """Of the variances, response by response."""
        if len(self.responses) == 1:
            return self.curves
        return tuple(f"{response}: {curve}" for response in self.responses for curve in self.curves)

    @property
    def owners(self) -> Integers:
        """The variance of each weight, response by response."""
        return (self.owner + len(self.curves) * np.arange(len(self.responses))[:, None]).ravel()

    def _typical(self, baseline: Baseline) -> Floats:
        return np.repeat(baseline.unit**2, len(self.curves))

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        return [SmoothVariance(KEY, self._typical(baseline), True, coords={"smooth": self.names})]

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        """Each curve's best variance if it were alone, and a second start if it has a rival."""
        variances = np.empty((len(self.responses), len(self.curves), 2))
        owners = self.owner[self.places]
        for curve in range(len(self.curves)):
            own = owners == curve
            rows = own.any(axis=1)
            design = self.design[own].reshape(rows.sum(), -1)
            variances[:, curve] = [_likely_variances(design, y) for y in baseline.residuals[rows].T]
        best, rival = np.maximum(variances.reshape(-1, 2).T, 1e-4 * self._typical(baseline))
        return [{KEY: best}] + [{KEY: rival}] * bool((rival > best).any())

    def groups(self) -> Integers:
        return np.zeros(len(self.design), dtype=np.int64)

    def signature(self) -> list[Floats]:
        return [self.design]

    def loadings(self, cells: Cells) -> tuple[Integers, Floats]:
        """The weights that each cell takes, and its coefficients on them."""
        response = np.minimum(cells.column, len(self.responses) - 1)[:, None]
        places = self.places[cells.row] + len(self.owner) * response
        return places, self.design[cells.row] * (response == cells.column[:, None])

    def matrix(self, cells: Cells) -> Floats:
        """The same, as (cells, all weights)."""
        matrix = np.zeros((len(cells.row), len(self.owners)))
        np.put_along_axis(matrix, *self.loadings(cells), axis=1)
        return matrix

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        (places, first), (others, second) = self.loadings(left), self.loadings(right)
        products = np.zeros((len(places), len(self.names)))
        where = np.arange(len(places))[:, None], self.owners[places]
        np.add.at(products, where, first * second * (places == others))
        products = xp.data(products)
        return lambda values: products @ values[KEY]


def _likely_variances(design: Floats, residuals: Floats) -> tuple[float, float]:
    """Of normal weights: the best on a grid, and a rival that uses half the basis, if far above.

    Groups and censoring can hide a curve's turns, and from a smooth start they look like noise.
    """
    sizes, axes = np.linalg.eigh(design.T @ design)
    squares, rows = (residuals @ design @ axes) ** 2, len(residuals)
    ratios = np.logspace(0, 9, 37)[:, None] / rows
    growth = 1 + ratios * np.maximum(sizes, 0)
    left = np.maximum(residuals @ residuals - (squares * ratios / growth).sum(axis=1), 1e-300)
    deviances = rows * np.log(left) + np.log(growth).sum(axis=1)
    best, half_used = deviances.argmin(), np.abs((1 / growth).mean(axis=1) - 0.5).argmin()
    variances = ratios[:, 0] * left / rows
    return variances[best], variances[half_used if half_used > best + 6 else best]
