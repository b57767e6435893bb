"""Any response's law as a finite mixture of skew-normals, which is smooth in the parameters."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.data.transforms import Transform
from censura.kernels.arrays import Floats
from censura.parts.families import Family
from censura.parts.mixing import BetaMixing, TwoPointMixing
from censura.parts.parameters import Values

_HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
_GAMMA_STEPS = np.linspace(-5.6, 2.8, 49)
_SLASH_STEPS = np.linspace(-3.0, 6.0, 37)
_SKEW_NODES, _SKEW_REACH = 24, 7.0


def mixing_nodes(family: Family, values: Values) -> tuple[Floats, Floats]:
    """Values of 1 / u, by which a heavy-tailed family multiplies the scale, and their chances."""
    if not family.heavy:
        return np.ones(1), np.ones(1)
    if isinstance(family.mixing, TwoPointMixing):
        return np.array([1 / values["rho"], 1.0]), np.array([values["nu"], 1 - values["nu"]])
    if isinstance(family.mixing, BetaMixing):
        depth = np.exp(_SLASH_STEPS - np.exp(-_SLASH_STEPS))
        weights = depth * np.exp(-depth) * (1 + np.exp(-_SLASH_STEPS))
        return np.exp(np.minimum(depth / values["nu"], 300)), weights / weights.sum()
    half = values["nu"] / 2
    log_u = np.maximum(1.5 * np.sinh(_GAMMA_STEPS) / np.sqrt(half), -300)
    weights = np.exp(half * (log_u - np.expm1(log_u))) * np.cosh(_GAMMA_STEPS)
    return np.exp(-log_u), weights / weights.sum()


def _normal_density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def _positive_square(mean: Floats, sd: Floats) -> Floats:
    """E[max(y, 0)^2] for a normal y."""
    z = mean / sd
    return (mean**2 + sd**2) * special.ndtr(z) + mean * sd * _normal_density(z)


class Law(NamedTuple):
    """In each row, ``base + offset + delta |z| + sd e`` at a node drawn by `weight`.

    `base` is (rows,). The others are (rows, nodes), or (1, nodes) where the rows agree.
    """

    base: Floats
    offset: Floats
    delta: Floats
    sd: Floats
    weight: Floats

    @classmethod
    def of(cls, base: Floats, *nodes: Floats | float) -> "Law":
        """From arrays that broadcast to (rows, ...), whose further axes all count nodes."""
        offset, delta, sd, weight = (x.reshape(len(x), -1) for x in np.broadcast_arrays(*nodes))
        return cls(base, offset, delta, np.maximum(sd, 1e-100), weight)

    def _average(self, at_nodes: Floats) -> Floats:
        return np.where(self.weight > 0, self.weight * at_nodes, 0.0).sum(axis=1)

    def mean(self, transform: Transform) -> Floats:
        """Of the response with this transform undone."""
        if transform.name is None:
            return self.base + self._average(self.offset + _HALF_NORMAL_MEAN * self.delta)
        if transform.is_log:
            rate = float(np.log(transform.inverse(1.0)))
            exponent = rate * self.offset + rate**2 * (self.sd**2 + self.delta**2) / 2
            factor = self._average(2 * np.exp(exponent) * special.ndtr(rate * self.delta))
            return np.exp(rate * self.base) * factor
        centre = self.base[:, None] + self.offset
        if not self.delta.any():
            return self._average(_positive_square(centre, self.sd))
        nodes, weights = special.roots_legendre(_SKEW_NODES)
        nodes = _SKEW_REACH * (nodes + 1) / 2
        weights = _SKEW_REACH * weights * _normal_density(nodes)
        return sum(  # type: ignore[return-value]
            weight * self._average(_positive_square(centre + self.delta * node, self.sd))
            for node, weight in zip(nodes, weights, strict=True)
        )

    def median(self) -> Floats:
        """By Newton's method, kept within a shrinking bracket."""
        scale, slant = np.hypot(self.sd, self.delta), self.delta / self.sd
        # Start among the nodes, not at their mean, which one wild node can carry off.
        order = np.argsort(self.offset, axis=1)
        middle = (np.take_along_axis(self.weight, order, 1).cumsum(axis=1) >= 0.5).argmax(axis=1)
        x = np.take_along_axis(self.offset, order, 1)[np.arange(len(order)), middle]
        stride = np.exp(self._average(np.log(scale + np.abs(self.offset - x[:, None]))))
        low, high = x - np.inf, x + np.inf
        for _ in range(100):
            z = (x[:, None] - self.offset) / scale
            below = special.ndtr(z) - (2 * special.owens_t(z, slant) if slant.any() else 0.0)
            excess = self._average(below) - 0.5
            if np.abs(excess).max() < 1e-13:
                break
            density = self._average(2 * _normal_density(z) * special.ndtr(slant * z) / scale)
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            step = x - np.clip(excess / np.maximum(density, 1e-200), -stride, stride)
            x = np.where((step == x) | ((low < step) & (step < high)), step, (low + high) / 2)
        return self.base + x
