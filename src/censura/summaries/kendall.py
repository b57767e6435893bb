"""Kendall's S for censored values, its variance, and the slopes at which it takes given values.

A pair counts only if both rows are of one season, and their order is known in both variables.
Neither of <1 and 0.4 is known to be the larger, so a limit that falls over time makes no trend.
"""

from functools import cache

import numpy as np

from censura.data.censored import Censored
from censura.summaries.nonparametric import rank_bounds

# The pairs of up to this many rows are listed. Beyond it a compiled kernel counts them.
MOST_LISTED = 1000


class Order:
    """What is known of the order of (n,) values within `seasons`, which are numbered from 0."""

    def __init__(self, values: Censored, seasons: np.ndarray) -> None:
        self.values, self.seasons, self.sizes = values, seasons, np.bincount(seasons)
        points, start, end = rank_bounds(values)
        # Each season's ranks follow the last one's, so that one sort serves them all.
        self.span = 3 * len(points)
        self.start, self.end = start + self.span * seasons, end + self.span * seasons
        stops = self.sizes.cumsum()[seasons]
        self.preceding = np.searchsorted(np.sort(self.end), self.start)
        below = self.preceding - (stops - self.sizes[seasons])
        self.scores = below - (stops - np.searchsorted(np.sort(self.start), self.end, "right"))
        self.all_pairs = self.sizes * (self.sizes - 1) / 2
        self.known_pairs = np.bincount(seasons, below)

    def ties(self) -> tuple[np.ndarray, float]:
        """The sums of t(t-1)(2t+5), t(t-1)(t-2) and t(t-1), as (sum, kind of tie, season).

        The kinds are equal detects, equal censored cells, and pairs of unknown order. The second
        result is the sum of t - 1 over the equal censored cells.
        """
        cells, t = np.unique(self.start * self.span + (self.end - self.start), return_counts=True)
        censored, count = cells % self.span > 0, len(self.sizes)
        places = censored * count + cells // self.span**2
        terms = t * (t - 1.0) * np.array([2 * t + 5, t - 2, np.ones(len(t))])
        sums = np.reshape([np.bincount(places, row, 3 * count) for row in terms], (3, 3, count))
        sums[:, 2] = np.outer([18, 0, 2], self.all_pairs - self.known_pairs - sums[2, 0] / 2)
        return sums, (t - 1) @ censored

    def pairs(self) -> tuple[np.ndarray, ...]:
        """The rows of each pair whose order is known, the lower first."""
        return np.nonzero(
            (self.end[:, None] < self.start) & (self.seasons[:, None] == self.seasons)
        )


def _divisors(order: Order) -> tuple[np.ndarray, np.ndarray]:
    """Each season's numbers of ordered pairs and triples, or 1 where it has none."""
    pairs = 2 * order.all_pairs
    return np.maximum(pairs, 1), np.maximum(pairs * (order.sizes - 2), 1)


def permutation_variance(x: Order, y: Order) -> float:
    """The exact variance of S when the cells of y are shuffled within seasons (Daniels)."""
    a, b = (np.bincount(o.seasons, o.scores**2) - 2 * o.known_pairs for o in (x, y))
    pairs, triples = _divisors(x)
    return float((2 * x.known_pairs * y.known_pairs / pairs + a * b / triples).sum())


def tie_variance(x: Order, y: Order) -> float:
    """The customary variance: Kendall's, with each pair of unknown order as one more tie."""
    (a, a_repeats), (b, b_repeats), (pairs, triples) = x.ties(), y.ties(), _divisors(x)
    untied = (x.all_pairs @ (2 * x.sizes + 5)) / 9
    crossed = a[1] * b[1] / (9 * triples) + a[2] * b[2] / (2 * pairs)
    return float(untied - (a[0] + b[0]).sum() / 18 + crossed.sum() + a_repeats + b_repeats)


class _Counter:
    """S for one x and many y, by the kernel."""

    def __init__(self, x: Order) -> None:
        by_start = np.argsort(x.start)
        self.plan = np.argsort(x.end), by_start, x.preceding[by_start]
        count = len(x.seasons)
        self.offsets = 2 * count * np.tile(x.seasons, 2)
        # With seasons ranked one after another, every pair from two of them is concordant.
        self.across_seasons = count * (count - 1) // 2 - int(x.all_pairs.sum())

    def __call__(self, start: np.ndarray, end: np.ndarray) -> int:
        from censura.kernels.concordance import concordance

        ranks = np.unique(np.append(start, end), return_inverse=True)[1]
        if self.across_seasons:
            ranks = np.unique(ranks + self.offsets, return_inverse=True)[1]
        return concordance(*self.plan, *np.split(ranks, 2)) - self.across_seasons


def kendall_s(x: Order, y: Order) -> int:
    if len(x.values) > MOST_LISTED:
        return _Counter(x)(y.start, y.end)
    i, j = x.pairs()
    return int((y.end[i] < y.start[j]).sum() - (y.end[j] < y.start[i]).sum())


def slopes(x: Order, y: Censored, levels: np.ndarray) -> np.ndarray:
    """For each level, the slope b at which S of x and y - b x falls past it.

    S falls in steps of 1 as b rises, so a level is a whole number and a half. Its slope is
    infinite if S never reaches it.
    """
    if len(y) > MOST_LISTED:
        return _searched_slopes(x, y, levels)
    (i, j), at = x.pairs(), x.values.filled()
    run = at[j] - at[i]
    # A pair stops being concordant at its least slope, and turns discordant at its greatest.
    least, greatest = (y.lower[j] - y.upper[i]) / run, (y.upper[j] - y.lower[i]) / run
    steps = np.sort(np.concatenate([[-np.inf, np.inf], least, greatest]))
    return steps[np.ceil(len(run) - levels).astype(int).clip(0, len(steps) - 1)]


def _searched_slopes(x: Order, y: Censored, levels: np.ndarray) -> np.ndarray:
    from scipy.optimize import brentq

    count, at = _Counter(x), x.values.filled() - np.median(x.values.filled())
    places, bounds = np.unique(at), np.unique([y.lower, y.upper])
    bounds = bounds[np.isfinite(bounds)]
    # The search runs over asinh(b / unit), so that it is as quick for any size of slope.
    gaps = np.diff(bounds) if len(bounds) > 1 else np.ones(1)
    unit = np.median(gaps) / np.ptp(places)
    reach = np.arcsinh(2 * gaps.sum() / np.diff(places).min() / unit)

    @cache
    def s_at(position: float) -> int:
        shift = unit * np.sinh(position) * at
        return count(y.lower - shift, y.upper - shift)

    def solve(level: float) -> float:
        if not s_at(reach) < level < s_at(-reach):
            return np.inf if level < s_at(reach) else -np.inf
        # Tied values put many steps at a slope of exactly 0.
        if s_at(1e-6) < level < s_at(-1e-6):
            return 0.0
        position = brentq(lambda p: s_at(p) - level, -reach, reach, xtol=1e-11, maxiter=300)
        return unit * np.sinh(position)

    return np.array([solve(level) for level in levels])
