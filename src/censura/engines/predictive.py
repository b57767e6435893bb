"""The laws of predictions, which are mixtures where they condition on censored cells."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, special

from censura.kernels.arrays import Floats, Integers, Mask


class Predictive(Protocol):
    """The marginal laws of some new cells. Results are (rows, responses), or flat in that order."""

    def mean(self) -> Floats: ...

    def sd(self) -> Floats: ...

    def quantile(self, level: float) -> Floats: ...

    def exceedance(self, threshold: Floats) -> Floats: ...

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from each marginal law, along a new first axis."""


class RowMixtures(NamedTuple):
    """For each of m cells, a mixture of normal or t laws: arrays (m, components), and nu (m, 1).

    Implements `Predictive`.
    """

    centre: Floats
    scale: Floats
    weight: Floats
    nu: Floats

    def mean(self) -> Floats:
        return np.sum(self.weight * self.centre, axis=1)

    def sd(self) -> Floats:
        with np.errstate(divide="ignore"):
            inflation = 1 / np.maximum(1 - 2 / self.nu[:, 0], 0)
        between = np.sum(self.weight * (self.centre - self.mean()[:, None]) ** 2, axis=1)
        return np.sqrt(between + inflation * np.sum(self.weight * self.scale**2, axis=1))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        ends, rows = np.cumsum(self.weight, axis=1)[:, :-1], np.arange(len(self.weight))
        chosen = np.array([(ends < rng.random((len(rows), 1))).sum(axis=1) for _ in range(count)])
        normal, shape = np.isinf(self.nu).all(), chosen.shape
        noise = rng.standard_normal(shape) if normal else rng.standard_t(self.nu[:, 0], shape)
        return self.centre[rows, chosen] + self.scale[rows, chosen] * noise

    def only(self, kept: Mask, shift: Floats, stretch: Floats) -> "RowMixtures":
        """The laws of some of the cells, stretched and then shifted."""
        centre, scale, *rest = (part[kept] for part in self)
        return RowMixtures(
            shift[:, None] + stretch[:, None] * centre, stretch[:, None] * scale, *rest
        )

    def cdf(self, value: Floats) -> Floats:
        return self._tail((value[:, None] - self.centre) / self.scale)

    def exceedance(self, threshold: Floats) -> Floats:
        return self._tail((self.centre - threshold[:, None]) / self.scale)

    def quantile(self, level: float) -> Floats:
        """Newton's method, within the bracket that the components' own quantiles give."""
        normal = np.isinf(self.nu).all()
        unit = special.ndtri(level) if normal else special.stdtrit(self.nu, level)
        each = self.centre + self.scale * unit
        low, high, value = each.min(axis=1), each.max(axis=1), np.sum(self.weight * each, axis=1)
        for _ in range(60):
            excess = self.cdf(value) - level
            done = np.abs(excess) < 1e-7 * min(level, 1 - level)
            if done.all():
                break
            low, high = np.where(excess < 0, value, low), np.where(excess < 0, high, value)
            step = value - excess / np.maximum(self._density(value), 1e-300)
            step = np.where((low < step) & (step < high), step, (low + high) / 2)
            value = np.where(done, value, step)
        return value

    def _tail(self, z: Floats) -> Floats:
        each = special.ndtr(z) if np.isinf(self.nu).all() else special.stdtr(self.nu, z)
        return np.minimum(np.sum(self.weight * each, axis=1), 1.0)

    def _density(self, value: Floats) -> Floats:
        square, nu = ((value[:, None] - self.centre) / self.scale) ** 2, self.nu
        if np.isinf(nu).all():
            each = np.exp(-square / 2) / np.sqrt(2 * np.pi)
        else:
            each = (1 + square / nu) ** (-(nu + 1) / 2) / (np.sqrt(nu) * special.beta(nu / 2, 0.5))
        return np.sum(self.weight * each / self.scale, axis=1)


class NormalMixture(NamedTuple):
    """For each target, normal laws with these (targets, points) means and sds, in these shares."""

    means: Floats
    sds: Floats
    shares: Floats
    variance: Floats
    """The mixture's own, kept apart because a few points miss a heavy tail."""

    def mean(self) -> Floats:
        return self.means @ self.shares

    def sd(self) -> Floats:
        return np.sqrt(self.variance)

    def exceedance(self, threshold: Floats) -> Floats:
        return special.ndtr((self.means - threshold[:, None]) / self.sds) @ self.shares

    def quantile(self, level: float) -> Floats:
        """Newton's method on the probit scale, kept inside a shrinking bracket."""
        score = special.ndtri(level)
        each = self.means + score * self.sds
        low, high, x = each.min(axis=1), each.max(axis=1), each @ self.shares
        for _ in range(60):
            z = (x[:, None] - self.means) / self.sds
            reached = special.ndtri(np.clip(special.ndtr(z) @ self.shares, 0, 1))
            pending = (np.abs(reached - score) > 1e-6) & (high - low > 1e-12 * np.abs(x))
            if not pending.any():
                break
            low, high = np.where(reached < score, x, low), np.where(reached < score, high, x)
            with np.errstate(all="ignore"):
                density = (np.exp(-0.5 * z * z) / self.sds) @ self.shares
                step = x + (score - reached) * np.exp(-0.5 * reached**2) / density
            x = np.where(pending, np.where((low < step) & (step < high), step, (low + high) / 2), x)
        return x

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        points = rng.choice(len(self.shares), count, p=self.shares)
        return rng.normal(self.means[:, points], self.sds[:, points]).T


@dataclass
class History:
    """One block's cells given its data, as weighted points, ready to predict other variables."""

    seen: Integers
    """The block's cells that are not missing, the selection cell included."""
    factor: np.ndarray
    """The Cholesky factor of their scale."""
    white: Floats
    """(seen, points): the cells less their locations, whitened."""
    mixing: Floats
    shares: Floats
    nu: float
    unbounded: bool
    """Whether heavy tails leave the variance of predictions infinite."""

    @property
    def distances(self) -> Floats:
        """Each point's squared Mahalanobis distance."""
        return np.einsum("cp,cp->p", self.white, self.white)

    def loadings(self, cross: Floats) -> Floats:
        """The targets' coefficients on `white`, from their scale with each cell of the block."""
        return linalg.solve_triangular(self.factor, cross[:, self.seen].T, lower=True).T

    def inflation(self) -> float:
        """E[1 / u | data]."""
        if self.unbounded:
            return math.inf
        if math.isinf(self.nu):
            return float(self.shares @ (1 / self.mixing))
        return float(self.nu + self.distances @ self.shares) / (self.nu + len(self.seen) - 2)

    def predict(self, loc: Floats, variance: Floats, cross: Floats) -> NormalMixture:
        """The law of targets that are jointly elliptical with the block."""
        loadings = self.loadings(cross)
        rest = np.maximum(variance - (loadings**2).sum(axis=1), 1e-14 * variance + 1e-300)
        means = loc[:, None] + loadings @ self.white
        spread = (means - (means @ self.shares)[:, None]) ** 2 @ self.shares
        sds = np.sqrt(rest)[:, None] / np.sqrt(self.mixing)
        return NormalMixture(means, sds, self.shares, spread + rest * self.inflation())


@dataclass
class Piecewise:
    """Implements `Predictive` for rows that come in pieces, built afresh to bound the memory."""

    rows: int
    pieces: Callable[[], Iterable[tuple[Integers, Predictive]]]

    def _gather(self, summary: Callable[[Integers, Predictive], Floats], *leading: int) -> Floats:
        out = np.full((*leading, self.rows), np.nan)
        for rows, mixture in self.pieces():
            out[..., rows] = summary(rows, mixture)
        return out

    def mean(self) -> Floats:
        return self._gather(lambda _, mixture: mixture.mean())

    def sd(self) -> Floats:
        return self._gather(lambda _, mixture: mixture.sd())

    def quantile(self, level: float) -> Floats:
        return self._gather(lambda _, mixture: mixture.quantile(level))

    def exceedance(self, threshold: Floats) -> Floats:
        return self._gather(lambda rows, mixture: mixture.exceedance(threshold.ravel()[rows]))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self._gather(lambda _, mixture: mixture.sample(count, rng), count)


class Sampled(NamedTuple):
    """Implements `Predictive` by draws, (draws, cells)."""

    draws: Floats

    def mean(self) -> Floats:
        return self.draws.mean(axis=0)

    def sd(self) -> Floats:
        return self.draws.std(axis=0)

    def quantile(self, level: float) -> Floats:
        return np.quantile(self.draws, level, axis=0)

    def exceedance(self, threshold: Floats) -> Floats:
        return np.heaviside(self.draws - threshold.ravel(), 0).mean(axis=0)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self.draws, count)
