"""The law of the mixing variable u. Given u, a block is normal with its scale divided by u."""

import math
from abc import ABC, abstractmethod
from functools import cache

import numpy as np
from scipy import special

from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

Shape = int | tuple[int, ...]


def variance_inflation(nu: float) -> float:
    """E[1 / u], the ratio of a t law's variance to its scale."""
    return 1 / (1 - 2 / nu) if nu > 2 else math.inf


class Mixing:
    """That of the normal, where u is one."""

    def draw(self, values: Values, shape: Shape, rng: np.random.Generator) -> Floats:
        return np.ones(shape)

    def tail_index(self, values: Values) -> float:
        """The order from which the errors' moments cease to exist."""
        return math.inf

    def inflation(self, values: Values) -> float:
        """E[1 / u], the ratio of the errors' variance to their scale."""
        return variance_inflation(self.tail_index(values))

    def distance_tail(self, values: Values, cells: int, distance: Floats) -> Floats:
        """The chance of a larger squared Mahalanobis distance in so many cells."""
        return special.chdtrc(cells, distance)


class GammaMixing(Mixing):
    """Student's t: u is Gamma(nu / 2, rate nu / 2)."""

    def draw(self, values: Values, shape: Shape, rng: np.random.Generator) -> Floats:
        return rng.gamma(values["nu"] / 2, 2 / values["nu"], shape)

    def tail_index(self, values: Values) -> float:
        return float(values["nu"])

    def distance_tail(self, values: Values, cells: int, distance: Floats) -> Floats:
        return special.fdtrc(cells, values["nu"], distance / cells)


class NodeMixing(Mixing, ABC):
    """A law that the kernels lack. Engines sum their normal terms over nodes of u."""

    discrete: bool
    """Whether the nodes are the law itself: the same in every block, and exact."""

    @abstractmethod
    def rule(
        self, values: Values, shape: Floats, rate: Floats, count: int
    ) -> tuple[Tensor, Tensor]:
        """log u and log weights, (blocks, nodes), on the tape.

        They give the mean of any function that is near ``u^shape exp(-rate u)``.
        """

    @abstractmethod
    def log_prior(self, values: Values, log_u: Floats) -> Tensor:
        """At nodes of `rule`, the log-density of log u, or the log-probability, on the tape."""

    @abstractmethod
    def gradient(self, values: Values, log_u: Floats, counts: Floats, by_log_u: Floats) -> Values:
        """Of a log-likelihood in the law's parameters, by Fisher's identity.

        `counts` are the nodes' shares given the data, times their blocks' weights. A `discrete`
        law also reads `by_log_u`, the derivative in each node.
        """


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and log weights on (0, 1)."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, np.log(weights / 2)


def _window(shape: Floats, rate: Floats, depth: Floats) -> tuple[Floats, Floats]:
    """The range of log u < 0 in which ``shape * log(u) - rate * u`` falls by under `depth`."""
    pull, fall = np.minimum(rate, shape), depth / shape
    ratio, reach = np.log(shape / np.maximum(rate, 1e-100)), np.sqrt(2 * fall) + fall
    low = -reach
    for _ in range(3):
        low -= (depth + shape * low - pull * np.expm1(low)) / (shape - pull * np.exp(low))
    return np.minimum(ratio, 0) + low, np.minimum(ratio + np.log1p(reach), 0)


class BetaMixing(NodeMixing):
    """The slash: u is Beta(nu, 1)."""

    discrete = False

    def draw(self, values: Values, shape: Shape, rng: np.random.Generator) -> Floats:
        return np.exp(-rng.standard_exponential(shape) / values["nu"])

    def tail_index(self, values: Values) -> float:
        return 2 * float(values["nu"])

    def distance_tail(self, values: Values, cells: int, distance: Floats) -> Floats:
        """By parts, the normal's tail plus a mean of ``(u d / 2)^(cells / 2) exp(-u d / 2)``."""
        half, shape = np.maximum(distance / 2, 1e-300), np.full(len(distance), cells / 2)
        log_u, log_weights = self.rule(values, shape, half, 32)
        terms = cells / 2 * (log_u + np.log(half)[:, None]) - half[:, None] * np.exp(log_u)
        extra = np.exp(log_weights + terms - special.gammaln(cells / 2)).sum(axis=1)
        return special.chdtrc(cells, distance) + extra / values["nu"]

    def rule(
        self, values: Values, shape: Floats, rate: Floats, count: int
    ) -> tuple[Tensor, Tensor]:
        """Gauss-Legendre in a root of u, in which the integrand is smooth, over all its mass."""
        nu = tape.plain(values["nu"])
        shape, rate = np.maximum(shape + nu, nu / 2), np.maximum(rate, 0.0)
        # The score of a large nu is a small difference, and needs more of the tail.
        depth = 3 + 0.8 * count + np.log1p(shape / (1 + rate))
        low, high = (end[:, None] for end in _window(shape, rate, depth))
        power, (nodes, log_weights) = np.minimum(shape, 1.0)[:, None] / 4, _legendre(count)
        span = -np.expm1(power * (low - high))
        log_root = np.log1p(-span * nodes)
        log_u = high + log_root / power
        return log_u, self.log_prior(values, log_u) + (
            log_weights + np.log(span / power) - log_root
        )

    def log_prior(self, values: Values, log_u: Floats) -> Tensor:
        return values["nu"] * log_u + tape.log(values["nu"])

    def gradient(self, values: Values, log_u: Floats, counts: Floats, by_log_u: Floats) -> Values:
        return {"nu": np.vdot(counts, log_u + 1 / values["nu"])}


class TwoPointMixing(NodeMixing):
    """The contaminated normal: u is rho with probability nu, and otherwise one."""

    discrete = True

    def draw(self, values: Values, shape: Shape, rng: np.random.Generator) -> Floats:
        return np.where(rng.random(shape) < values["nu"], values["rho"], 1.0)

    def inflation(self, values: Values) -> float:
        return float(1 - values["nu"] + values["nu"] / values["rho"])

    def distance_tail(self, values: Values, cells: int, distance: Floats) -> Floats:
        wide, narrow = (special.chdtrc(cells, u * distance) for u in (values["rho"], 1.0))
        return values["nu"] * wide + (1 - values["nu"]) * narrow

    def rule(
        self, values: Values, shape: Floats, rate: Floats, count: int
    ) -> tuple[Tensor, Tensor]:
        zeros = np.zeros((len(shape), 2))
        return tape.stack([tape.log(values["rho"]), 0.0]) + zeros, self.log_prior(values, zeros)

    def log_prior(self, values: Values, log_u: Floats) -> Tensor:
        chances = tape.stack([tape.log(values["nu"]), tape.log1p(-values["nu"])])
        return chances + np.zeros(log_u.shape)

    def gradient(self, values: Values, log_u: Floats, counts: Floats, by_log_u: Floats) -> Values:
        (wide, narrow), nu = counts.sum(axis=0), values["nu"]
        return {"nu": wide / nu - narrow / (1 - nu), "rho": by_log_u[0] / values["rho"]}


def node_shares(terms: Floats) -> tuple[Floats, Floats]:
    """The log of each row's sum of exponentials, and each term's share of that sum."""
    peak = terms.max(axis=1, initial=-1e300, keepdims=True)
    shares = np.exp(terms - peak)
    total = shares.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (peak + np.log(total))[:, 0], shares / total
