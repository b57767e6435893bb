"""Kendall's S for censored values, its variance, and the slopes at which it takes given values.

A pair counts only if its order is known in both variables. Neither of <1 and 0.4 is known to be
the larger, which is why a limit that falls over the years makes no trend.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from censura.data.censored import Censored
from censura.summaries.nonparametric import rank_bounds

# Up to this many pairs are listed. Beyond it a compiled kernel counts them without a list.
MOST_LISTED = 500_000


class Order:
    """What is known of the order of (n,) values."""

    def __init__(self, values: Censored) -> None:
        self.values, self.count = values, len(values)
        _, self.start, self.end = rank_bounds(values)
        self.below = np.searchsorted(np.sort(self.end), self.start)
        self.above = self.count - np.searchsorted(np.sort(self.start), self.end, side="right")
        self.known_pairs = int(self.below.sum())

    @cached_property
    def ties(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums over t(t-1)(2t+5), t(t-1)(t-2) and t(t-1) for three kinds of tie; the sizes.

        The kinds are equal detects, equal censored cells, and pairs of unknown order.
        """
        span = 3 * (2 * self.count + 1)
        cells, sizes = np.unique(self.start * span + self.end, return_counts=True)
        t, exact = sizes.astype(float), cells // span == cells % span
        terms = t * (t - 1) * np.array([2 * t + 5, t - 2, np.ones(len(t))])
        detects, censored = terms[:, exact].sum(axis=1), terms[:, ~exact].sum(axis=1)
        unknown = self.count * (self.count - 1) / 2 - self.known_pairs - detects[2] / 2
        return np.array([detects, censored, [18 * unknown, 0, 2 * unknown]]), t[~exact]


def permutation_variance(x: Order, y: Order) -> float:
    """The exact variance of S when the cells of y are shuffled among the rows (Daniels)."""
    n = x.count
    triples = [((o.below - o.above).astype(float) ** 2).sum() - 2 * o.known_pairs for o in (x, y)]
    pairs = 2.0 * x.known_pairs * y.known_pairs / (n * (n - 1))
    return pairs + (triples[0] * triples[1] / (n * (n - 1) * (n - 2)) if n > 2 else 0)


def tie_variance(x: Order, y: Order) -> float:
    """The customary variance: Kendall's, with each pair of unknown order as one more tie."""
    n, ((a, a_limits), (b, b_limits)) = x.count, (x.ties, y.ties)
    variance = (n * (n - 1) * (2 * n + 5) - a[:, 0].sum() - b[:, 0].sum()) / 18
    variance += a[:, 1] @ b[:, 1] / (9 * n * (n - 1) * max(n - 2, 1))
    variance += a[:, 2] @ b[:, 2] / (2 * n * (n - 1))
    return variance + (a_limits - 1).sum() + (b_limits - 1).sum()


def _pairs(x: Order) -> tuple[np.ndarray, ...]:
    """The rows of each pair whose order in x is known, the earlier first."""
    return np.nonzero(x.end[:, None] < x.start)


class _Counter:
    """S for one x and many y, by the kernel."""

    def __init__(self, x: Order) -> None:
        by_start = np.argsort(x.start)
        self.plan = np.argsort(x.end), by_start, x.below[by_start]

    def __call__(self, start: np.ndarray, end: np.ndarray) -> int:
        from censura.kernels.concordance import concordance

        ranks = np.unique(np.append(start, end), return_inverse=True)[1]
        return concordance(*self.plan, ranks[: len(start)], ranks[len(start) :])


def kendall_s(x: Order, y: Order) -> int:
    if x.count**2 > 2 * MOST_LISTED:
        return _Counter(x)(y.start, y.end)
    i, j = _pairs(x)
    return int((y.end[i] < y.start[j]).sum() - (y.end[j] < y.start[i]).sum())


def slopes(strata: Sequence[tuple[Order, Order]], levels: np.ndarray) -> np.ndarray:
    """For each level, the slope b at which S of x and y - b x, summed over strata, falls past it.

    S falls in steps of 1 as b rises, so a level is a whole number and a half. Its slope is
    infinite if S never reaches it.
    """
    if sum(x.count**2 for x, _ in strata) > 2 * MOST_LISTED:
        return _searched_slopes(strata, levels)
    parts, pairs = [], 0
    for x, y in strata:
        (i, j), at, lower, upper = _pairs(x), x.values.filled(), y.values.lower, y.values.upper
        run = at[j] - at[i]
        i, j, run = i[run > 0], j[run > 0], run[run > 0]
        # A pair stops being concordant at its least slope, and turns discordant at its greatest.
        parts += [(lower[j] - upper[i]) / run, (upper[j] - lower[i]) / run]
        pairs += len(run)
    steps = np.sort(np.concatenate([[-np.inf, np.inf], *parts]))
    return steps[np.ceil(pairs - levels).astype(int).clip(0, len(steps) - 1)]


def _searched_slopes(strata: Sequence[tuple[Order, Order]], levels: np.ndarray) -> np.ndarray:
    from scipy.optimize import brentq

    places = [x.values.filled() for x, _ in strata]
    parts = [
        (_Counter(x), at - np.median(at), y.values)
        for (x, y), at in zip(strata, places, strict=True)
    ]
    distinct = np.unique(np.concatenate(places))
    bounds = np.concatenate([np.append(y.lower, y.upper) for *_, y in parts])
    bounds = np.unique(bounds[np.isfinite(bounds)])
    # The search runs over asinh(b / unit), so that it is as quick for any size of slope.
    unit = np.diff(bounds).min() / np.ptp(distinct)
    reach = np.arcsinh(2 * np.ptp(bounds) / np.diff(distinct).min() / unit)

    @cache
    def s_at(position: float) -> int:
        b = unit * np.sinh(position)
        return sum(count(y.lower - b * at, y.upper - b * at) for count, at, y in parts)

    def solve(level: float) -> float:
        if not s_at(reach) < level < s_at(-reach):
            return np.inf if level < s_at(reach) else -np.inf
        # Tied values put many steps at a slope of exactly 0.
        if s_at(1e-3) < level < s_at(-1e-3):
            return 0.0
        position = brentq(lambda p: s_at(p) - level, -reach, reach, xtol=1e-11, maxiter=300)
        return unit * np.sinh(position)

    return np.array([solve(level) for level in levels])
