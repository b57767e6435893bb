"""A Gaussian field: one block, with the covariance ``sigma2 R(distance / phi) + tau2 I``."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censura.engines.blocks.conditional import NUMBERS_AT_ONCE
from censura.engines.blocks.engine import Arrays, BlockEngine
from censura.engines.blocks.layout import Grouping
from censura.engines.blocks.variogram import Pairs, bin_means
from censura.engines.predictive import History, NormalMixture, Piecewise
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.means import FieldCoefficients, LeastSquares, least_squares
from censura.parts.parameters import Fixed, Parameter, Values
from censura.parts.scales import FieldVariance, Range, Variance
from censura.parts.spatial_correlations import SpatialCorrelation
from censura.parts.tape import Tensor

_MOST_VARIOGRAM_SITES = 1500


def distances(first: Floats, second: Floats) -> Floats:
    squares = np.zeros((len(first), len(second)))
    for axis in range(first.shape[1]):
        squares += np.subtract.outer(first[:, axis], second[:, axis]) ** 2
    return np.sqrt(squares, out=squares)


@dataclass(eq=False)
class DenseField(BlockEngine):
    design: Floats
    terms: tuple[str, ...]
    sites: Floats
    correlation: SpatialCorrelation
    nugget: float | None

    can_augment = True

    @cached_property
    def baseline(self) -> LeastSquares:
        return least_squares(self.design, self.response.filled()[:, 0], {"term": self.terms})

    def members(self) -> list[Parameter]:
        variance, lags = self.baseline.parameter.unit**2, self.arrays["distances"]
        nugget = Variance("tau2", 0.25 * variance, may_vanish=True)
        beta = self.baseline.parameter
        if self.terms[:1] == ("Intercept",):
            parts = beta.name, beta.centre, beta.basis, beta.unit, beta.reach
            beta = FieldCoefficients(*parts, lags[-1], len(self.sites), coords=beta.coords)
        return [
            beta,
            FieldVariance(
                "sigma2", variance, self.nugget != 0, lags[-1], self.correlation.smoothness
            ),
            Range("phi", lags[0], lags[-1]),
            nugget if self.nugget is None else Fixed("tau2", self.nugget, nugget),
        ]

    def grouping(self) -> Grouping:
        size = np.array([len(self.sites)])
        return Grouping(size, np.zeros(1, dtype=np.int64), size)

    def constants(self) -> dict[str, Any]:
        """Entries index (variance, covariance at a repeated site, that at each distance)."""
        below = np.tri(len(self.sites), k=-1, dtype=bool)
        lags, inverse = np.unique(distances(self.sites, self.sites)[below], return_inverse=True)
        codes = np.zeros(below.shape, dtype=np.int64)
        codes[below] = inverse + 1 + (lags[0] > 0)
        entries = (codes + codes.T).ravel()
        return {"design": self.design, "distances": lags[lags > 0], "entry_lag": entries}

    def mean(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        return arrays["design"] @ values["beta"]

    def scale(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        sill = values["sigma2"]
        apart = sill * self.correlation(arrays["distances"] * (1 / values["phi"]), xp)
        together = xp.stack([sill + values["tau2"], sill])
        return xp.concatenate([together, apart])[arrays["entry_lag"]]

    def pairs(self, reach: float | None = None) -> Pairs:
        """Pairs of sites within reach, by default half the extent; of many sites, a sample."""
        rows = np.flatnonzero(~self.response.is_missing[:, 0])
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_VARIOGRAM_SITES]
        left, right = np.tril_indices(len(rows), -1)
        lags = distances(self.sites[rows], self.sites[rows])[left, right]
        reach = max(lags.max() / 2, np.median(lags)) if reach is None else reach
        return Pairs(rows[left], rows[right], lags).only(lags <= reach)

    def symmetric_starts(self, found: list[Values]) -> list[Values]:
        """Ranges from a weighted fit of the empirical variogram of the stand-ins."""
        left, right, lags = self.pairs()
        halves = 0.5 * (self.baseline.residuals[left] - self.baseline.residuals[right]) ** 2
        _, lag, seen = bin_means(lags, 20, halves)
        variance, apart = self.baseline.parameter.unit**2, self.arrays["distances"]
        ranges = np.geomspace(max(lag[0], apart[0]) / 2, apart[-1] / 2, 24)
        shares = np.array([0.1, 0.3, 0.6])
        near = self.correlation(np.maximum(lag, apart[0] / 10) / ranges[:, None], tape)
        curves = variance * (1 - (1 - shares[:, None, None]) * near)
        misfit = ((seen / curves - 1) ** 2 / np.arange(1, len(lag) + 1)).sum(axis=-1)
        share, best = np.unravel_index(misfit.argmin(), misfit.shape)
        start = {"beta": self.baseline.beta, "sigma2": (1 - shares[share]) * variance}
        start["tau2"] = shares[share] * variance if self.nugget is None else self.nugget
        # The likelihood of a spherical or very smooth field has several modes in the range.
        rugged = self.correlation.name in ("spherical", "gaussian") or self.nugget == 0
        factors = (1, 0.5, 2, 0.2, 4) if rugged and len(self.sites) <= 500 else (1,)
        return [start | {"phi": factor * ranges[best]} for factor in factors] + (
            [start | {"phi": apart[0]}] if self.nugget == 0 else []
        )

    def history(self, values: Values, count: int) -> History:
        return next(self.given_data(values).histories(np.zeros(1, dtype=np.int64), count))

    def predictive(
        self, design: Floats, sites: Floats, nugget: bool, values: Values, points: int
    ) -> Piecewise:
        """Kriging, in chunks. With `nugget`, of a new measurement; without, of the field itself."""
        history, variance = self.history(values, points), values["sigma2"] + nugget * values["tau2"]
        chunks = 1 + len(sites) * max(history.white.shape) * 4 // NUMBERS_AT_ONCE

        def pieces() -> Iterator[tuple[Integers, NormalMixture]]:
            for rows in np.array_split(np.arange(len(sites)), chunks):
                h = distances(sites[rows], self.sites) / values["phi"]
                cross = values["sigma2"] * np.where(h > 0, self.correlation(h + (h == 0), tape), 1)
                yield rows, history.predict(design[rows] @ values["beta"], variance, cross)

        return Piecewise(len(sites), pieces)
