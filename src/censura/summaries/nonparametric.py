"""Estimates of a distribution from censored values, with no model for its shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from censura.data.censored import Censored


class Masses(NamedTuple):
    """A distribution: `probability` on each of the disjoint, increasing sets in `support`."""

    support: Censored
    probability: np.ndarray

    def moments(self) -> tuple[float, float]:
        """The mean and variance, with mass beyond a limit put at it, and an interval's midway."""
        points = self.support.filled()
        mean = self.probability @ points
        return mean, self.probability @ (points - mean) ** 2

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """NaN beyond the outermost limit; the middle of a flat in the distribution function."""
        support = self.support
        known = np.where(support.is_left | support.is_right, np.nan, support.filled())
        ends = np.searchsorted(np.cumsum(self.probability), np.add.outer(levels, [-1e-9, 1e-9]))
        return known[ends.clip(max=len(known) - 1)].mean(axis=1)


def distribution(values: Censored) -> tuple[Masses, str]:
    """The nonparametric maximum-likelihood estimate for (n,) values, none missing, and its name."""
    if not is_one_sided(values):
        return turnbull(values), "Turnbull"
    return kaplan_meier(values), "empirical" if values.is_observed.all() else "Kaplan-Meier"


def is_one_sided(values: Censored) -> bool:
    return not (values.is_interval.any() or (values.is_left.any() and values.is_right.any()))


def opened_at_zero(values: Censored) -> Censored:
    """Among positive values with no other intervals, (0, L] is the non-detect <L."""
    from_zero = values.is_interval
    if not from_zero.any() or values.lower[from_zero].any() or (values.filled() <= 0).any():
        return values
    return Censored(np.where(from_zero, -np.inf, values.lower), values.upper)


def rank_bounds(values: Censored) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct bounds, and for each cell the ranks of its start and its end.

    A cell is known to lie below another if its end is less than the other's start. Limits are
    open, and an interval is (lower, upper].
    """
    points = np.unique([values.lower, values.upper])
    # Three ranks to a point put "just below it" and "just above it" in order with it.
    starts = 3 * np.searchsorted(points, values.lower) + ~values.is_observed
    ends = 3 * np.searchsorted(points, values.upper) - values.is_left
    return points, starts, ends


def product_limit(detects: np.ndarray, at_or_below: np.ndarray) -> np.ndarray:
    """Kaplan-Meier's distribution function just below each of some increasing points (last axis).

    At each point there are `detects`, among the values known to be `at_or_below` it.
    """
    return np.cumprod(1 - (detects / np.maximum(at_or_below, 1))[..., ::-1], axis=-1)[..., ::-1]


def kaplan_meier(values: Censored) -> Masses:
    """The product-limit estimate for (n,) values censored on one side only."""
    if values.is_right.any():
        support, probability = kaplan_meier(-values)
        return Masses(-support[::-1], probability[::-1])
    points, places = np.unique(values.upper, return_inverse=True)
    below = product_limit(np.bincount(places, values.is_observed), np.bincount(places).cumsum())
    probability = np.diff(below, prepend=0.0, append=1.0)
    lower, upper, kept = np.append(-np.inf, points), np.append(points[0], points), probability > 0
    return Masses(Censored(lower[kept], upper[kept]), probability[kept])


def turnbull(values: Censored) -> Masses:
    """The estimate for (n,) values with any censoring, which maximises sum_i log P(cell i)."""
    points, starts, ends = rank_bounds(values)
    # Mass can lie only where a start is followed directly by an end.
    all_starts, all_ends = np.unique(starts), np.unique(ends)
    nearest = all_starts[np.searchsorted(all_starts, all_ends, side="right") - 1]
    innermost = nearest > np.append(-2, all_ends[:-1])
    low, high = nearest[innermost], all_ends[innermost]
    spans = np.searchsorted(low, starts) * (len(low) + 1) + np.searchsorted(high, ends, "right")
    spans, counts = np.unique(spans, return_counts=True)
    probability = _maximise(*np.divmod(spans, len(low) + 1), counts / counts.sum(), len(low))
    support = Censored(points[low // 3], points[(high + 1) // 3])
    return Masses(support[probability > 1e-12], probability[probability > 1e-12])


def _maximise(first: np.ndarray, stop: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Maximise sum_i w_i log(F[stop_i] - F[first_i]) over distribution functions F.

    Turnbull's EM step alternates with a diagonal Newton step, projected by isotonic regression
    (the iterative convex minorant), since EM alone crawls where masses tend to zero.
    """
    from scipy.optimize import isotonic_regression

    def scatter(at_first: np.ndarray, at_stop: np.ndarray) -> np.ndarray:
        return np.bincount(first, at_first, size + 1) + np.bincount(stop, at_stop, size + 1)

    def loglik(cdf: np.ndarray) -> float:
        chance = cdf[stop] - cdf[first]
        return float(weights @ np.log(chance)) if chance.min() > 0 else -np.inf

    cdf = np.linspace(0.0, 1.0, size + 1)
    for _ in range(2000):
        ratio = weights / (cdf[stop] - cdf[first])
        gradient = np.cumsum(scatter(ratio, -ratio))[:-1]
        # The log-likelihood per cell is within max(gradient) - 1 of its maximum.
        if gradient.max() < 1 + 1e-8:
            break
        cdf = np.append(0.0, np.cumsum(np.diff(cdf) * gradient))
        cdf /= cdf[-1]
        chance = cdf[stop] - cdf[first]
        ratio = weights / chance
        curvature = scatter(ratio / chance, ratio / chance)[1:-1]
        newton = cdf[1:-1] + scatter(-ratio, ratio)[1:-1] / curvature
        target = np.r_[0.0, isotonic_regression(newton, weights=curvature).x.clip(0, 1), 1.0]
        current = loglik(cdf)
        for step in (1.0, 0.5, 0.25, 0.125, 0.0625):
            if loglik(trial := cdf + step * (target - cdf)) > current:
                cdf = trial
                break
    return np.diff(cdf)
