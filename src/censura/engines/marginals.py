"""The law of single cells, with nothing else known."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import Blocks
from censura.parts import tape
from censura.parts.families import selection_mean
from censura.parts.mixing import NodeMixing, node_shares, variance_inflation
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells

_NODES, _CELLS_AT_ONCE = 32, 16_384


def normal_score(x: Floats, nu: Floats | float) -> Floats:
    """The standard normal value with the same tail probability as a standard t value."""
    if np.all(np.isinf(nu)):
        return x
    return -np.sign(x) * special.ndtri(special.stdtr(nu, -np.abs(x)))


def normal_log_mass(mean: Floats, sd: Floats, lower: Floats, upper: Floats) -> Floats:
    """The log-density where the bounds are equal, and else the log-probability between them."""
    low, high = (lower - mean) / sd, (upper - mean) / sd
    with np.errstate(all="ignore"):
        near, far = special.log_ndtr([np.minimum(high, -low), np.minimum(low, -high)])
        between = near + np.log(-np.expm1(far - near))
    return np.where(lower == upper, -0.5 * (low**2 + np.log(2 * np.pi * sd**2)), between)


@dataclass
class Marginals:
    """Skew-t laws, as arrays of one shape. Implements `Predictive`."""

    centre: Floats
    """The mean."""
    variance: Floats
    """The diagonal of the scale matrix."""
    delta: Floats | None
    nu: float

    def _shift(self) -> Floats | float:
        """The mean less the location."""
        if self.delta is None:
            return 0.0
        return self.delta * selection_mean({} if math.isinf(self.nu) else {"nu": self.nu})

    def log_probability(self, lower: Floats | float, upper: Floats | float) -> Floats:
        """log P(lower < cell < upper), or the log-density where the two are equal."""
        loc, lower, upper, variance = np.broadcast_arrays(
            self.centre - self._shift(), lower, upper, self.variance
        )
        columns, entries = [(lower, upper, loc)], [variance]
        if self.delta is not None:
            zero, delta = np.zeros(loc.shape), np.broadcast_to(self.delta, loc.shape)
            columns.append((zero, zero + np.inf, zero))
            entries += [delta, delta, zero + 1]
        low, high, centre = (np.stack(part, -1).ravel() for part in zip(*columns, strict=True))
        dim, index = len(columns), np.arange(loc.size + 1)
        blocks = Blocks(low, high, dim * index, dim * dim * index[:-1])
        law = planning.Elliptical(centre, np.stack(entries, -1).ravel(), self.nu)
        plan = planning.arrange(blocks, planning.natural_plan(blocks), law)
        pieces = planning.split_plan(planning.refine(blocks, plan, law, 1e-6))
        logliks = planning.evaluate(blocks, pieces, law, slopes=False).loglik
        return logliks.reshape(loc.shape) + (dim - 1) * math.log(2)

    def normal_scores(self, cells: Floats) -> Floats:
        """Phi^-1 of the distribution function, from the nearer tail."""
        if self.delta is None:
            return normal_score((cells - self.centre) / np.sqrt(self.variance), self.nu)
        high = cells > self.centre
        tail = self.log_probability(np.where(high, cells, -np.inf), np.where(high, np.inf, cells))
        return np.where(high, -1, 1) * special.ndtri_exp(tail)

    def flat(self, kept: Integers) -> "Marginals":
        """The laws of some of the cells, counted row by row."""
        parts = (self.centre, self.variance, self.delta)
        shape = self.centre.shape
        centre, variance, delta = (
            x if x is None else np.broadcast_to(x, shape).flat[kept] for x in parts
        )
        return replace(self, centre=centre, variance=variance, delta=delta)  # type: ignore[arg-type]

    def mean(self) -> Floats:
        return self.centre

    def sd(self) -> Floats:
        spread = np.sqrt(self.variance * variance_inflation(self.nu) - self._shift() ** 2)
        return np.broadcast_to(spread, self.centre.shape)

    def quantile(self, level: float) -> Floats:
        if self.delta is None:
            return self.centre + np.sqrt(self.variance) * special.stdtrit(self.nu, level)
        # Rows differ only in their means, and the half-t laws bracket every skew-t.
        errors = Marginals(np.zeros(self.delta.shape), self.variance, self.delta, self.nu)
        low, high = (
            np.sqrt(self.variance) * special.stdtrit(self.nu, end) - self._shift()
            for end in (level / 2, (1 + level) / 2)
        )
        for _ in range(36):
            middle = 0.5 * (low + high)
            above = errors.normal_scores(middle) > special.ndtri(level)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return self.centre + 0.5 * (low + high)

    def exceedance(self, threshold: Floats) -> Floats:
        return np.minimum(np.exp(self.log_probability(threshold, np.inf)), 1.0)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        shape, delta = (count, *self.centre.shape), 0.0 if self.delta is None else self.delta
        noise = np.sqrt(self.variance - delta**2) * rng.standard_normal(shape)
        noise += delta * np.abs(rng.standard_normal(shape))
        return self.centre - self._shift() + noise / np.sqrt(draw_mixing(self.nu, shape, rng))


def _node_log_mass(
    mixing: NodeMixing, values: Values, lower: Floats, upper: Floats, shape: Floats, rate: Floats
) -> Floats:
    """log E[u^shape exp(-rate u) times the mass of a standard cell given u], for flat arrays."""
    nearest, out = np.clip(0, lower, upper), np.empty(len(lower))
    nearest[np.isinf(nearest)] = 0
    for first in range(0, len(out), _CELLS_AT_ONCE):
        k = slice(first, first + _CELLS_AT_ONCE)
        log_u, terms = mixing.rule(values, shape[k], rate[k] + nearest[k] ** 2 / 2, _NODES)
        terms += shape[k, None] * log_u - rate[k, None] * np.exp(log_u)
        terms += normal_log_mass(np.zeros(1), np.exp(-log_u / 2), lower[k, None], upper[k, None])
        out[k] = node_shares(terms)[0]
    return out


def node_scores(
    mixing: NodeMixing, values: Values, x: Floats, shape: Floats, rate: Floats
) -> Floats:
    """Normal scores of standard cells, given others whose density is ``u^shape exp(-rate u)``."""
    far = np.full(len(x), np.inf)
    tail, whole = (_node_log_mass(mixing, values, end, far, shape, rate) for end in (abs(x), -far))
    return -np.sign(x) * special.ndtri_exp(tail - whole)


@dataclass
class NodeMarginals(Marginals):
    """Slash or contaminated-normal laws. They have no `delta`, and their `nu` is in `values`."""

    mixing: NodeMixing
    values: Values

    def log_probability(self, lower: Floats | float, upper: Floats | float) -> Floats:
        sd = np.sqrt(self.variance)
        low, high = np.broadcast_arrays((lower - self.centre) / sd, (upper - self.centre) / sd)
        none = np.zeros(low.size)
        mass = _node_log_mass(self.mixing, self.values, low.ravel(), high.ravel(), none, none)
        mass = np.where((low == high) & np.isinf(low), -np.inf, mass.reshape(low.shape))
        return mass - (low == high) * np.log(sd)

    def normal_scores(self, cells: Floats) -> Floats:
        x = (cells - self.centre) / np.sqrt(self.variance)
        none = np.zeros(x.size)
        return node_scores(self.mixing, self.values, x.ravel(), none, none).reshape(x.shape)

    def sd(self) -> Floats:
        spread = np.sqrt(self.variance * self.mixing.inflation(self.values))
        return np.broadcast_to(spread, self.centre.shape)

    def quantile(self, level: float) -> Floats:
        def excess(log_square: float) -> float:
            tail = self.mixing.distance_tail(self.values, 1, np.exp([log_square]))[0]
            return float(tail) / 2 - min(level, 1 - level)

        unit = math.exp(optimize.brentq(excess, -60, 600) / 2) if excess(-60) > 0 else 0.0
        return self.centre + np.sqrt(self.variance) * math.copysign(unit, level - 0.5)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        shape = (count, *self.centre.shape)
        spread = np.sqrt(self.variance / self.mixing.draw(self.values, shape, rng))
        return self.centre + spread * rng.standard_normal(shape)


def cell_laws(parts: Parts, values: Values, columns: int | None = None) -> Marginals:
    """The law of each row's first `columns` cells, by default its responses, given nothing."""
    mean = np.reshape(parts.location(tape)(values), (-1, parts.n_columns))
    mean = mean[:, : columns or parts.n_responses]
    alike = not any(part.signature() for part in parts.variations)
    shape = (1 if alike else len(mean), mean.shape[1])
    cells = Cells.of_rows(np.arange(shape[0]), shape[1])
    variance, delta = parts.covariance(cells, cells, tape)(values).reshape(shape), None
    if parts.family.skew:
        delta = parts.skewed.skewness(cells, tape)(values).reshape(shape)
    if isinstance(mixing := parts.family.mixing, NodeMixing):
        return NodeMarginals(mean, variance, None, math.inf, mixing, values)
    return Marginals(mean, variance, delta, float(parts.family.freedom(values)))


def draw_mixing(nu: float, shape: int | tuple[int, ...], rng: np.random.Generator) -> Floats:
    return np.ones(shape) if math.isinf(nu) else rng.gamma(nu / 2, 2 / nu, shape)
