"""The complete-data likelihood of an autoregression, and its expected sufficient statistics."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from censura.engines.blocks.algebra import BlockAlgebra
from censura.engines.blocks.statistics import BlockStatistics
from censura.engines.series.law import SeriesLaw, SeriesMoments
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.serial import start_whitener
from censura.parts.tape import Tensor

_ONE = np.ones(1)


def windows(size: int, order: int) -> Integers:
    """The cells (t, t - 1, ..., t - p) of each step t >= p."""
    return np.ascontiguousarray(sliding_window_view(np.arange(size), order + 1)[:, ::-1])


def lag_filter(phi: Tensor, xp: Any = tape) -> Tensor:
    """The coefficients that turn a window of errors into an innovation."""
    return xp.concatenate([_ONE, -phi])


def _log_density(distance: Tensor, dim: int, values: Values, xp: Any) -> Tensor:
    """Of `dim` normal or t values with the scale sigma2 I, from their sum of squares."""
    sigma2 = values["sigma2"]
    if "nu" not in values:
        return -0.5 * (distance / sigma2 + dim * xp.log(2 * math.pi * sigma2))
    nu = values["nu"]
    constant = xp.gammaln((nu + dim) / 2) - xp.gammaln(nu / 2)
    constant = constant - 0.5 * dim * xp.log(math.pi * nu * sigma2)
    return constant - 0.5 * (nu + dim) * xp.log1p(distance / (nu * sigma2))


def step_logliks(errors: Tensor, values: Values, xp: Any = tape) -> Tensor:
    """The log-density of each innovation, from `windows` of errors, (steps, p + 1)."""
    return _log_density((errors @ lag_filter(values["phi"], xp)) ** 2, 1, values, xp)


def start_logliks(errors: Tensor, values: Values, order: int, xp: Any = tape) -> Tensor:
    """The log-density of each row of first errors, (copies, p)."""
    whitener, log_determinant = start_whitener(values["phi"], order, xp)
    distance = (errors @ whitener.T) ** 2 @ np.ones(order)
    return _log_density(distance, order, values, xp) + log_determinant


class SeriesStatistics(NamedTuple):
    """Moments of each step's window w of complete cells, with its mixing variable u."""

    weight: Floats
    """E[u], by step."""
    mean: Floats
    """E[u w] / E[u], (steps, p + 1)."""
    scatter: Floats
    """E[u (w - mean)(w - mean)'], summed over steps."""
    start: BlockStatistics | None
    """The same for the first p cells, unless they are taken as given."""

    def blend(self, other: "SeriesStatistics", share: float) -> "SeriesStatistics":
        kept, added = (1 - share) * self.weight, share * other.weight
        weight, gap = kept + added, other.mean - self.mean
        scatter = (1 - share) * self.scatter + share * other.scatter
        scatter += (gap.T * (kept * added / weight)) @ gap
        mean = self.mean + gap * (added / weight)[:, None]
        start = self.start and other.start and self.start.blend(other.start, share)
        return SeriesStatistics(weight, mean, scatter, start)

    def squares(self, locations: Tensor, phi: Tensor) -> Tensor:
        """The sum of E[u innovation^2], given `windows` of locations."""
        contrast = lag_filter(phi)
        innovations = (self.mean - locations) @ contrast
        return (contrast * (self.scatter @ contrast)).sum() + (self.weight * innovations**2).sum()


def from_moments(
    moments: SeriesMoments, law: SeriesLaw, cells: Integers, conditional: bool
) -> SeriesStatistics:
    """Convert the kernel's moments of (innovation, lagged errors); `cells` are the `windows`."""
    order, sums = len(law.phi), moments.sums
    to_errors = np.eye(order + 1)
    to_errors[0, 1:] = law.phi
    weight, pull = sums[order:, 0], sums[order:, 1:] @ to_errors.T
    shift = pull / weight[:, None]
    scatter = to_errors @ moments.products @ to_errors.T - pull.T @ shift
    start = None
    if not conditional:
        first_weight, first_pull = sums[order - 1, 0], sums[order - 1, :1:-1]
        second = moments.start_products[:0:-1, :0:-1]
        start = BlockStatistics(
            BlockAlgebra(np.array([0, order]), np.zeros(1, dtype=np.int64)),
            np.full(order, first_weight),
            law.location[:order] + first_pull / first_weight,
            (second - np.outer(first_pull, first_pull) / first_weight).ravel(),
        )
    return SeriesStatistics(weight, law.location[cells] + shift, scatter, start)
