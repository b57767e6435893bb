"""Instruments that read a true x: the reference as x + e, the others as alpha + beta x + e."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Mask
from censura.parts import tape
from censura.parts.errors import Errors
from censura.parts.means import Coefficients, Intercepts
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Latent, Mean, Variation, gather
from censura.parts.scales import Variance
from censura.parts.tape import Tensor

_ZERO, _ONE = np.zeros(1), np.ones(1)


def slopes(values: Values, xp: Any = tape) -> Tensor:
    """Of every instrument, the reference's first."""
    return xp.concatenate([_ONE, values["beta"]])


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Mean):
    """Each instrument's line, at the mean true value."""

    names: tuple[str, ...]
    unit: Floats
    """A label for each row. The lines are the same for all."""

    by_row = ("unit",)

    def baseline(self, filled: Floats) -> Baseline:
        """It starts from the leading factor of the correlations."""
        mean, sd = np.nanmean(filled, axis=0), np.nanstd(filled, axis=0)
        sd = np.where(sd > 0, sd, np.maximum(np.abs(mean), 1.0))
        standard, seen = np.nan_to_num((filled - mean) / sd), np.isfinite(filled).astype(float)
        correlation = np.clip(standard.T @ standard / np.maximum(seen.T @ seen, 1), -1, 1)
        roots, vectors = np.linalg.eigh(correlation)
        loadings = np.clip(vectors[:, -1] * np.sqrt(roots[-1]), -0.95, 0.95)
        loadings[0] = np.copysign(max(abs(loadings[0]), 0.3), loadings[0])
        slope = (loadings * sd)[1:] / (loadings[0] * sd[0])
        start = {"alpha": mean[1:] - slope * mean[0], "beta": slope, "mu_x": mean[0]}
        start |= {"sigma2_x": (loadings[0] * sd[0]) ** 2, "omega2": (1 - loadings**2) * sd**2}

        others, ratio = {"response": self.names[1:]}, sd[1:] / sd[0]
        beta = Coefficients("beta", 0 * ratio, np.eye(len(ratio)), ratio, ratio, coords={**others})
        alpha = Intercepts("alpha", mean[1:], sd[1:], beta, mean[0], coords={**others})
        centre = Coefficients("mu_x", mean[0], np.eye(1), sd[0], sd[0])
        return Baseline([alpha, beta, centre], start, sd, standard * sd)

    def formula(self, xp: Any) -> Formula:
        instrument = xp.data(np.tile(np.arange(len(self.names)), len(self.unit)))

        def formula(values: Values) -> Tensor:
            means = xp.concatenate([_ZERO, values["alpha"]]) + slopes(values, xp) * values["mu_x"]
            return means[instrument]

        return formula


@dataclass(frozen=True, eq=False, kw_only=True)
class TrueValue(Variation):
    """The spread of the true value about `mu_x`."""

    instruments: int

    listed_first = can_skew = True

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        return [Variance("sigma2_x", baseline.unit[0] ** 2)]

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        dim = self.instruments
        pick = gather(left.column * dim + right.column, dim * dim, xp)

        def formula(values: Values) -> Tensor:
            each = slopes(values, xp)
            return pick((each.reshape((dim, 1)) * (values["sigma2_x"] * each)).ravel())

        return formula

    def skewness(self, cells: Cells, xp: Any) -> Formula:
        pick = gather(cells.column, self.instruments, xp)
        return lambda values: pick(slopes(values, xp) * values["Delta"][0])

    def latent(self, values: Values, cells: Cells) -> Latent:
        mean, scale = np.reshape(values["mu_x"], 1), np.reshape(values["sigma2_x"], (1, 1))
        return Latent(mean, scale, slopes(values)[cells.column, None])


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

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        return super().penalty(free, {self.key: values[self.key][1:]}, scarcity)

    def pinned(self, values: Values) -> Mask:
        return super().pinned({self.key: values[self.key][1:]})


@dataclass(frozen=True, eq=False, kw_only=True)
class InstrumentErrors(Errors):
    """Independent errors with the variances `omega2`, of which the reference's may be known."""

    error_variance: float | None = None
    variance_ratio: float | None = None

    def scale(self, baseline: Baseline) -> Parameter:
        typical, coords = 0.1 * baseline.unit**2, {"instrument": self.names}
        if self.error_variance is None and self.variance_ratio is None:
            return Variance("omega2", typical, True, coords=dict(coords))
        tie = self.error_variance or 0.0, 1 / (self.variance_ratio or np.inf)
        return TiedVariances("omega2", typical[1:], True, *tie, coords=dict(coords))

    def scale_start(self, baseline: Baseline, share: float) -> Values:
        return {"omega2": baseline.start["omega2"]}

    def matrix(self, values: Values, xp: Any) -> Tensor:
        return (np.eye(len(self.names)) * values["omega2"]).ravel()
