"""The law of a prediction that is known to lie within bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from censura.engines.marginals import Marginals
from censura.engines.predictive import Piecewise, Predictive
from censura.kernels.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LEAST_MASS = 1e-13
# A tanh-sinh rule on (0, 1), for integrands that change fast at either end.
_STEPS, _STEP = np.linspace(-2.75, 2.75, 67, retstep=True)
_END_NODES = special.expit(np.pi * np.sinh(_STEPS))
_END_WEIGHTS = _STEP * np.pi * np.cosh(_STEPS) * _END_NODES * _END_NODES[::-1]


def truncate(law: Predictive, lower: Floats, upper: Floats) -> Predictive:
    """The bounds are flat, one for each cell of the law."""
    if isinstance(law, Piecewise):
        return Piecewise(
            law.rows, lambda: ((k, truncate(part, lower[k], upper[k])) for k, part in law.pieces())
        )
    if np.isinf([lower, upper]).all():
        return law
    if isinstance(law, Marginals) and law.delta is not None:
        return Truncated(SkewMarginals(law.centre, law.variance, law.delta, law.nu), lower, upper)
    return Truncated(law, lower, upper)


class SkewMarginals(Marginals):
    """Skew laws with a quick `exceedance`, since `Truncated` asks for over a hundred a cell."""

    delta: Floats

    def exceedance(self, threshold: Floats) -> Floats:
        """Craig's form of the tail: an integral over an angle, whose end the skewness sets."""
        scale, nu = np.sqrt(self.variance), self.nu
        z = (threshold - self.centre + self._shift()) / scale
        angle, square = np.arccos(np.minimum(np.abs(self.delta) / scale, 1)), z**2
        thin = np.zeros(z.shape)
        for node, weight in zip(_END_NODES, _END_WEIGHTS, strict=True):
            ratio = square / np.maximum(np.sin(angle * node) ** 2, 1e-200)
            thin += weight * np.exp(-0.5 * (ratio if np.isinf(nu) else nu * np.log1p(ratio / nu)))
        thin *= angle / np.pi
        # The two tails at one distance from the location add up to those of the symmetric law.
        thick = 2 * special.stdtr(nu, -np.abs(z)) - thin
        tail = np.where((z >= 0) == (self.delta >= 0), thick, thin)
        return np.where(z >= 0, tail, 1 - tail)


@dataclass
class Truncated:
    """Implements `Predictive`, flat, from the chances of exceedance of the whole law.

    A cell whose bounds hold too little of that law to be resolved gets NaN.
    """

    law: Predictive
    lower: Floats
    upper: Floats

    @cached_property
    def _quartiles(self) -> tuple[Floats, Floats]:
        return self.law.quantile(0.25), self.law.quantile(0.75)

    def _whole(self, threshold: Floats) -> Floats:
        finite = np.isfinite(threshold)
        shaped = np.where(finite, threshold, 0.0).reshape(self._quartiles[0].shape)
        return np.where(finite, self.law.exceedance(shaped).ravel(), threshold < 0)

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        """The whole law's chance of exceeding the upper bound, and of lying between the two."""
        beyond = self._whole(self.upper)
        mass = self._whole(self.lower) - beyond
        return beyond, np.where(mass > _LEAST_MASS * beyond, mass, np.nan)

    def exceedance(self, threshold: Floats) -> Floats:
        beyond, mass = self._ends
        within = np.clip(threshold.ravel(), self.lower, self.upper)
        return np.clip((self._whole(within) - beyond) / mass, 0, 1)

    @cached_property
    def _angles(self) -> tuple[Floats, Floats, Floats, Floats]:
        """``centre + width * tan(angle)`` reaches the tails: those two, and the bounds' angles."""
        first, third = map(np.ravel, self._quartiles)
        centre, width = np.clip((first + third) / 2, self.lower, self.upper), third - first
        low, high = (np.arctan((end - centre) / width) for end in (self.lower, self.upper))
        return centre, width, low, high

    def _inverse(self, level: Floats | float, halvings: int) -> Floats:
        centre, width, low, high = self._angles
        for _ in range(halvings):
            middle = (low + high) / 2
            below = 1 - self.exceedance(centre + width * np.tan(middle)) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return centre + width * np.tan((low + high) / 2) + 0 * self._ends[1]

    def quantile(self, level: float) -> Floats:
        return self._inverse(level, 34)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """By rejection and, for the few cells that it leaves, by inversion."""
        drawn = np.full((count, len(self.lower)), np.nan)
        for _ in range(20):
            tried = self.law.sample(count, rng).reshape(drawn.shape)
            inside = (self.lower <= tried) & (tried <= self.upper)
            drawn = np.where(np.isnan(drawn) & inside, tried, drawn)
            if not np.isnan(drawn).any():
                break
        for row in drawn[np.isnan(drawn).any(axis=1).argmax() :]:
            if (left := np.isnan(row)).any():
                row[left] = self._inverse(rng.random(len(row)), 16)[left]
        return drawn

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """E[(y - centre)^k] is the integral of each tail's chance against k (y - centre)^(k-1)."""
        centre, width, *ends = self._angles
        first, second = np.zeros((2, len(centre)))
        for end, lower_tail in zip(ends, (True, False), strict=True):
            for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
                gap = width * np.tan(end * node)
                tail = np.abs(lower_tail - self.exceedance(centre + gap))
                share = tail * weight * end * width / np.cos(end * node) ** 2
                first, second = first + share, second + 2 * gap * share
        return centre + first, second - first**2

    def mean(self) -> Floats:
        return self._moments[0]

    def sd(self) -> Floats:
        endless = np.isinf(self.law.sd()).ravel() & np.isinf(self.upper - self.lower)
        return np.where(endless, np.inf, np.sqrt(self._moments[1]))
