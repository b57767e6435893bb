"""Quantiles and tail risk. Large values are losses, and `level` is a confidence such as 0.99."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from censura.distributions import checks
from censura.errors import InputError
from censura.kernels.arrays import Floats

if TYPE_CHECKING:
    from censura.distributions.base import Distribution

_TOL = 2e-4
_FARTHEST = 340.0


def quantiles(distribution: "Distribution", levels: Floats) -> Floats:
    """Return the marginal quantiles for levels (..., p)."""
    if ((levels < 0) | (levels > 1)).any():
        raise InputError("level must be a probability, from 0 to 1.")
    margins = [distribution.marginal(index) for index in range(distribution.dim)]
    found = [_quantile(margins[place[-1]], level) for place, level in np.ndenumerate(levels)]
    return np.reshape(found, levels.shape)


def _quantile(margin: "Distribution", level: float) -> float:
    """Solve for the log of the smaller tail, on an asinh scale that suits heavy tails too."""
    from scipy.optimize import brentq

    (lower,), (upper,) = margin.support()
    if level in (0, 1):
        return upper if level else lower
    (centre,), (spread,) = margin._landmarks()

    def place(step: float) -> float:
        return min(max(centre + spread * math.sinh(step), lower), upper)

    def excess(step: float) -> float:
        ends = (-np.inf, place(step)) if level < 0.5 else (place(step), np.inf)
        log_tail = margin._logprob(np.full((1, 1), ends[0]), np.full((1, 1), ends[1]), _TOL)[0]
        gap = max(log_tail[0], -1e4) - math.log(min(level, 1 - level))
        return gap if level < 0.5 else -gap

    direction = -1.0 if excess(0.0) > 0 else 1.0
    near, far = 0.0, 1.0
    while direction * excess(direction * far) < 0:
        if far >= _FARTHEST:
            return direction * math.inf
        near, far = far, min(2 * far, _FARTHEST)
    return place(brentq(excess, direction * near, direction * far, xtol=1e-13, disp=False))


def _total(distribution: "Distribution", weights: ArrayLike) -> tuple[Floats, "Distribution"]:
    """Return the weights (p,), and the distribution of the weighted sum."""
    row = checks.vector("weights", weights, distribution.dim)
    if not row.any():
        raise InputError("weights are all zero; give at least one coordinate a weight.")
    if np.count_nonzero(row) == 1 and row.sum() == 1:
        return row, distribution.marginal(np.flatnonzero(row))
    return row, distribution.affine(row)


def value_at_risk(distribution: "Distribution", level: float, weights: ArrayLike) -> float:
    """Return the quantile of the weighted sum."""
    level = checks.parameter("level", level, 0, 1)
    return float(_quantile(_total(distribution, weights)[1], level))


def tail_expectation(distribution: "Distribution", level: float, weights: ArrayLike) -> float:
    """Return the mean of the weighted sum beyond its quantile."""
    total = _total(distribution, weights)[1]
    return float(total.truncate(value_at_risk(total, level, 1.0)).mean()[0])


def tail_allocation(distribution: "Distribution", level: float, weights: ArrayLike) -> Floats:
    """Return the weighted mean of each coordinate when the sum is beyond its quantile."""
    row, total = _total(distribution, weights)
    if np.count_nonzero(row) == 1:
        return np.where(row != 0, tail_expectation(total, level, 1.0), 0.0)
    return row * distribution._mean_in_tail(row, value_at_risk(total, level, 1.0))
