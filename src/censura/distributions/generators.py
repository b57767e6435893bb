"""Density generators: what tells one elliptical family from another.

A generator stands for a whole chain of functions g_k, where g_k(x'x) is the density of any k
coordinates of the spherical law. Integrating out two coordinates gives
g_(k-2)(t) = pi * integral of g_k over (t, inf), which continues the chain below k = 0. Those
formal members are what the moments of untruncated coordinates, and the recurrences, are made of.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.distributions.rays import ray_rule
from censura.kernels.arrays import Floats

LOG_TWO_PI = math.log(2 * math.pi)


class Component(NamedTuple):
    """A normal (nu = inf) or Student-t part of a law, whose scale is `factor` times the law's."""

    log_weight: float
    nu: float
    factor: float


class Generator(ABC):
    """The chain of density generators of one spherical law."""

    @abstractmethod
    def log_density(self, distance: Floats, dimension: int) -> Floats:
        """Return log g_dimension at squared distances of any shape."""

    @property
    def tail_index(self) -> float:
        """The order from which moments cease to exist."""
        return math.inf

    @property
    def reach(self) -> float:
        """The squared distance beyond which the density is zero."""
        return math.inf

    @property
    def components(self) -> tuple[Component, ...]:
        """The law as a finite mixture that the compiled kernel integrates, if it is one."""
        return ()

    def conditional(self, given: int, distance: float) -> "Generator":
        """Return the generator of the rest, given coordinates at this squared distance."""
        return Shifted(self, given, distance)

    def log_spread(self, distance: Floats, dimension: int, level: int) -> Floats:
        """Return log(g_(k - 2 level) / (2 pi)^level), with k = `dimension`.

        In a scale mixture with precision u, this is log(g_k E[u^-level | distance]).
        """
        return self.log_density(distance, dimension - 2 * level) - level * LOG_TWO_PI

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        """Return (count, dimension) spherical draws, by inverting the law of the radius."""
        radii, log_terms = ray_rule(
            lambda radius: (
                (dimension - 1) * np.log(radius) + self.log_density(radius**2, dimension)
            ),
            np.sqrt([self.reach]),
            refinement=128,
        )
        mass = np.exp(log_terms[0] - log_terms.max())
        radius = np.interp(rng.random(count) * mass.sum(), mass.cumsum() - mass / 2, radii[0])
        return radius[:, None] * directions(count, dimension, rng)


def directions(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return (count, dimension) uniform draws from the unit sphere."""
    normal = rng.standard_normal((count, dimension))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


@dataclass(frozen=True)
class Shifted(Generator):
    """A conditional law: g_k(t) = parent_(given + k)(distance + t) / parent_given(distance)."""

    parent: Generator
    given: int
    distance: float

    def log_density(self, distance: Floats, dimension: int) -> Floats:
        joint = self.parent.log_density(self.distance + distance, self.given + dimension)
        return joint - self.parent.log_density(np.array(self.distance), self.given)

    @property
    def tail_index(self) -> float:
        return self.parent.tail_index + self.given

    @property
    def reach(self) -> float:
        return self.parent.reach - self.distance


@dataclass(frozen=True)
class Gaussian(Generator):
    """g(t) = exp(-t / 2)."""

    def log_density(self, distance: Floats, dimension: int) -> Floats:
        return -0.5 * (distance + dimension * LOG_TWO_PI)

    @property
    def components(self) -> tuple[Component, ...]:
        return (Component(0.0, math.inf, 1.0),)

    def conditional(self, given: int, distance: float) -> Generator:
        return self

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, dimension))


@dataclass(frozen=True)
class Student(Generator):
    """g_k(t) = (1 + t / spread)^(-(nu + k) / 2). The Student-t has spread = nu."""

    nu: float
    spread: float

    def log_density(self, distance: Floats, dimension: int) -> Floats:
        half = abs(dimension) / 2
        # Through the beta function, as a difference of log-gammas cancels for large nu.
        smaller = (self.nu + min(dimension, 0)) / 2
        ratio = special.gammaln(half) - special.betaln(smaller, half) if dimension else 0.0
        constant = np.sign(dimension) * ratio - dimension / 2 * math.log(math.pi * self.spread)
        return constant - (self.nu + dimension) / 2 * np.log1p(distance / self.spread)

    @property
    def tail_index(self) -> float:
        return self.nu

    @property
    def components(self) -> tuple[Component, ...]:
        return (Component(0.0, self.nu, self.spread / self.nu),)

    def conditional(self, given: int, distance: float) -> Generator:
        return Student(self.nu + given, self.spread + distance)

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        precision = rng.chisquare(self.nu, (count, 1)) / self.spread
        return rng.standard_normal((count, dimension)) / np.sqrt(precision)


def student(nu: float, factor: float = 1.0) -> Generator:
    """Return the generator of a t, or for infinite `nu` a normal, with its scale multiplied."""
    if math.isfinite(nu):
        return Student(nu, nu * factor)
    return Gaussian() if factor == 1 else GaussianMixture((0.0,), (1 / factor,))


@dataclass(frozen=True)
class GaussianMixture(Generator):
    """A normal whose precision takes one of a few values."""

    log_weights: tuple[float, ...]
    precisions: tuple[float, ...]

    def _log_terms(self, distance: Floats | float, dimension: int) -> Floats:
        return np.array(
            [
                weight + 0.5 * (dimension * (math.log(u) - LOG_TWO_PI) - u * distance)
                for weight, u in zip(self.log_weights, self.precisions, strict=True)
            ]
        )

    def log_density(self, distance: Floats, dimension: int) -> Floats:
        return np.logaddexp.reduce(self._log_terms(distance, dimension))

    @property
    def components(self) -> tuple[Component, ...]:
        pairs = zip(self.log_weights, self.precisions, strict=True)
        return tuple(Component(weight, math.inf, 1 / u) for weight, u in pairs)

    def conditional(self, given: int, distance: float) -> Generator:
        terms = self._log_terms(distance, given)
        return GaussianMixture(tuple(terms - np.logaddexp.reduce(terms)), self.precisions)

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        precision = rng.choice(self.precisions, (count, 1), p=np.exp(self.log_weights))
        return rng.standard_normal((count, dimension)) / np.sqrt(precision)


@dataclass(frozen=True)
class BetaMixture(Generator):
    """The slash: a normal whose precision is Beta(nu, 1)."""

    nu: float

    def log_density(self, distance: Floats, dimension: int) -> Floats:
        shape = self.nu + dimension / 2
        half = np.asarray(distance / 2)
        near = half < shape
        # The integral of u^(shape - 1) exp(-u half) over (0, 1), in the form that cannot underflow.
        integral = np.empty(half.shape)
        integral[near] = np.log(special.hyp1f1(1.0, shape + 1, half[near]) / shape) - half[near]
        far = half[~near]
        integral[~near] = (
            special.gammaln(shape) + np.log(special.gammainc(shape, far)) - shape * np.log(far)
        )
        return integral + math.log(self.nu) - dimension / 2 * LOG_TWO_PI

    @property
    def tail_index(self) -> float:
        return 2 * self.nu

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        stretch = np.exp(rng.standard_exponential((count, 1)) / (2 * self.nu))
        return rng.standard_normal((count, dimension)) * stretch
