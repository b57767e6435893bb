"""Predictions that condition on a partly censored block, as mixtures of normal laws."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from censura.engines.protocol import Predictive
from censura.kernels.arrays import Floats, Integers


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
        if math.isinf(self.nu):
            return 1.0
        if self.unbounded:
            return math.inf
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
