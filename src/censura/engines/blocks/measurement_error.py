"""Instruments that read a true x: the reference as x + e, the others as alpha + beta x + e."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from censura.engines.blocks.engine import Arrays, BlockEngine
from censura.engines.blocks.latent import Latent, latent_mixtures
from censura.engines.blocks.layout import Grouping, by_rows
from censura.engines.predictive import Piecewise
from censura.kernels.arrays import Floats, Integers, Mask
from censura.parts import tape
from censura.parts.means import Coefficients, Intercepts
from censura.parts.parameters import Parameter, Values
from censura.parts.scales import Variance
from censura.parts.tape import Tensor

_ZERO, _ONE = np.zeros(1), np.ones(1)


@dataclass(eq=False)
class TiedVariances(Variance):
    """Error variances of which the first, the reference's, is ``known + share * second``."""

    known: float = 0.0
    share: float = 0.0

    @cached_property
    def entries(self) -> Mask:
        return np.arange(self.shape[0]) > 0

    def complete(self, others: Tensor, xp: Any = tape) -> Tensor:
        return xp.concatenate([self.known + self.share * others[:1], others])

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return self.complete(super().constrain(free, values))

    def unconstrain(self, values: Values) -> Floats:
        return super().unconstrain({self.key: values[self.key][1:]})

    def pinned(self, values: Values) -> Mask:
        return super().pinned({self.key: values[self.key][1:]})


@dataclass(eq=False)
class MeasurementStructure(BlockEngine):
    """Each unit is a block, whose first cell is the reference instrument's."""

    names: tuple[str, ...]
    error_variance: float | None = None
    variance_ratio: float | None = None

    @cached_property
    def _rough(self) -> tuple[Floats, Floats, Floats]:
        """The means, sds and correlations of stand-ins for the cells."""
        filled = self.response.filled()
        mean, sd = np.nanmean(filled, axis=0), np.nanstd(filled, axis=0)
        sd = np.where(sd > 0, sd, np.maximum(np.abs(mean), 1.0))
        standard, seen = np.nan_to_num((filled - mean) / sd), np.isfinite(filled).astype(float)
        return mean, sd, np.clip(standard.T @ standard / np.maximum(seen.T @ seen, 1), -1, 1)

    def members(self) -> list[Parameter]:
        mean, sd, _ = self._rough
        others, everyone = {"response": self.names[1:]}, {"instrument": self.names}
        ratio, identity = sd[1:] / sd[0], np.eye(len(sd) - 1)
        beta = Coefficients("beta", 0 * ratio, identity, ratio, ratio, coords=dict(others))
        alpha = Intercepts("alpha", mean[1:], sd[1:], beta, mean[0], coords=dict(others))
        centre = Coefficients("mu_x", mean[0], np.eye(1), sd[0], sd[0])
        spread = Variance("sigma2_x", sd[0] ** 2)
        errors = Variance("omega2", 0.1 * sd**2, True, coords=dict(everyone))
        if self.error_variance is not None or self.variance_ratio is not None:
            tie = self.error_variance or 0.0, 1 / (self.variance_ratio or np.inf)
            errors = TiedVariances("omega2", 0.1 * sd[1:] ** 2, True, *tie, coords=dict(everyone))
        return [alpha, beta, centre, spread, errors, *self.family.parameters(spread)]

    def grouping(self) -> Grouping:
        return by_rows(self.response)

    def constants(self) -> dict[str, Any]:
        rows, dim = self.response.shape
        return {"instrument": np.tile(np.arange(dim), rows)}

    def slopes(self, values: Values, xp: Any = tape) -> Tensor:
        return xp.concatenate([_ONE, values["beta"]])

    def mean(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        means = xp.concatenate([_ZERO, values["alpha"]]) + self.slopes(values, xp) * values["mu_x"]
        return means[arrays["instrument"]]

    def scale(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        dim, slopes = len(self.names), self.slopes(values, xp)
        shared = slopes.reshape((dim, 1)) * (values["sigma2_x"] * slopes)
        return (shared + np.eye(dim) * values["omega2"]).ravel()

    def skewness(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        return self.slopes(values, xp) * values["Delta"][0]

    def symmetric_starts(self, found: list[Values]) -> list[Values]:
        """From the leading factor of the correlations."""
        mean, sd, correlation = self._rough
        roots, vectors = np.linalg.eigh(correlation)
        loadings = np.clip(vectors[:, -1] * np.sqrt(roots[-1]), -0.95, 0.95)
        loadings[0] = np.copysign(max(abs(loadings[0]), 0.3), loadings[0])
        beta = (loadings * sd)[1:] / (loadings[0] * sd[0])
        start = {"alpha": mean[1:] - beta * mean[0], "beta": beta, "mu_x": mean[0]}
        start |= {"sigma2_x": (loadings[0] * sd[0]) ** 2, "omega2": (1 - loadings**2) * sd**2}
        return [start | self.family.start()]

    def take(self, blocks: Integers) -> Self:
        return replace(self, response=self.response[blocks])

    def latent(self, values: Values) -> Latent:
        loadings = np.tile(self.slopes(values), self.n_blocks)[:, None]
        return Latent(
            np.reshape(values["mu_x"], 1), np.reshape(values["sigma2_x"], (1, 1)), loadings
        )

    def predictive(self, values: Values, points: int) -> Piecewise:
        """New readings of each unit by the instruments other than the reference, row by row."""
        count, beta = len(self.names) - 1, values["beta"]
        readings = (values["alpha"], beta[:, None], values["omega2"][1:])
        places = np.arange(self.n_blocks * count).reshape(-1, count)
        return Piecewise(
            places.size,
            lambda: zip(
                places,
                latent_mixtures(self, values, self.latent(values), readings, points),
                strict=True,
            ),
        )
