"""Estimates of a distribution from censored values, with no model for its shape."""

from typing import NamedTuple

import numpy as np

from censura.data.censored import Censored


class Masses(NamedTuple):
    """A distribution: `probability` on each of the disjoint, increasing sets in `support`."""

    support: Censored
    probability: np.ndarray


def kaplan_meier(values: Censored) -> Masses:
    """The product-limit estimate for (n,) values censored on one side only."""
    from scipy import stats

    if values.is_left.any():
        support, probability = kaplan_meier(-values)
        return Masses(-support[::-1], probability[::-1])
    exact = values.is_observed
    sample = stats.CensoredData(uncensored=values.lower[exact], right=values.lower[~exact])
    survival = stats.ecdf(sample).sf
    points = survival.quantiles
    probability = -np.diff(survival.probabilities, prepend=1.0, append=0.0)
    support = Censored(np.append(points, points[-1]), np.append(points, np.inf))
    return Masses(support[probability > 0], probability[probability > 0])


def turnbull(values: Censored) -> Masses:
    """The maximum-likelihood estimate for (n,) values with any censoring.

    It maximises sum_i log P(cell i). Limits are open, and an interval is (lower, upper].
    """
    points = np.unique([values.lower, values.upper])
    # Three ranks to a point put "just below it" and "just above it" in order with it.
    starts = 3 * np.searchsorted(points, values.lower) + ~values.is_observed
    ends = 3 * np.searchsorted(points, values.upper) - values.is_left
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
