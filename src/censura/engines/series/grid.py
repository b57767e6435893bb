"""Quadrature rules for the unobserved cells of a series.

A cell's rule covers the range that the guide gives it. It is the midpoint rule where that range
is free at both ends and Gauss-Legendre where a bound cuts it. Under t innovations the nodes are
spread by tan, to reach the heavy tails.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from censura.engines.series.law import Guide, Series, SeriesLaw
from censura.kernels.arrays import Floats, Integers
from censura.kernels.lanes import WIDTH

_REACH = 7.0  # in sds; it leaves room for other parameters near those of the plan


class Rules(NamedTuple):
    """For each unobserved cell, `size` nodes y = centre + width tan(x), with x from low to high.

    `cut` says that a bound ends the range, and no weight may pass `heaviest`.
    """

    centre: Floats
    width: Floats
    low: Floats
    high: Floats
    cut: np.ndarray
    size: Integers
    heaviest: Floats


def choose_rules(series: Series, law: SeriesLaw, guide: Guide, levels: Integers) -> Rules:
    """The rules at each run's level. A higher level is both wider and finer."""
    unobserved, run = series.unobserved, series.run_of_cell[series.unobserved]
    lower, upper, level = series.lower[unobserved], series.upper[unobserved], levels[run]
    mean, sd = guide.cavity[unobserved, 0] + law.location[unobserved], guide.cavity[unobserved, 1]
    centre = np.clip(mean, lower, upper)
    depth, gap = _REACH + 0.75 * level, np.abs(centre - mean)
    reach = (depth * sd) ** 2 / (np.hypot(gap, depth * sd) + gap)
    # The sd of an error given all the others is the finest detail that the nodes must resolve.
    detail = np.sqrt(law.sigma2 / (1 + law.phi @ law.phi))
    width, growth = 100 * reach, 1.5
    if np.isfinite(law.nu):
        # A jump may fall on any step of its run, which gives the cells between a second mode.
        jump = np.maximum.reduceat(np.abs(guide.cavity[:, 2]), series.spans[:, 0])[run]
        heavier = 1 / (1 / law.nu + 0.1)
        tail = np.sqrt(heavier * np.expm1(np.minimum((depth - 2.5) ** 2 / heavier, 25.0)))
        reach = np.maximum(depth, tail) * sd + 2 * jump
        # What coarse rules miss here is a far excursion, so levels mostly widen the dense part.
        width, growth = (4 * sd + 0.5 * jump) * 1.7**level, 1.15
    low = np.arctan(np.maximum(lower - centre, -reach) / width)
    high = np.arctan(np.minimum(upper - centre, reach) / width)
    cut = (centre - reach < lower) | (centre + reach > upper)
    needed = (high - low) * width / detail * np.where(cut, 1.2, 0.9)
    rows = np.maximum(np.ceil(needed * growth**level / WIDTH), 1 + level)
    # Sparse nodes that happen to line up along a persistent series would gain mass at every step.
    persistence = np.clip(np.abs(law.phi).sum(), 1e-6, 1.0)
    chained = np.diff(np.flatnonzero(unobserved), prepend=-np.inf) <= series.order
    heaviest = np.where(chained, 5 * np.sqrt(law.sigma2) / persistence**4, np.inf)
    count = WIDTH * np.minimum(rows, 1e4).astype(np.int64)
    return Rules(centre, width, low, high, cut, count, heaviest)


@cache
def _unit_rule(count: int, cut: bool) -> tuple[Floats, Floats]:
    if not cut:
        return (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
    points, weights = roots_legendre(count)
    return (points + 1) / 2, weights / 2


def write_rules(rules: Rules, chosen: np.ndarray, offsets: Integers, nodes: Floats) -> None:
    """Write the nodes of each chosen cell at its offset, and their log weights after them."""
    kinds = np.where(chosen, 2 * rules.size + rules.cut, -1)
    for kind in np.unique(kinds[chosen]):
        count, cells = int(kind // 2), np.flatnonzero(kinds == kind)[:, None]
        points, weights = _unit_rule(count, bool(kind % 2))
        length, width = rules.high[cells] - rules.low[cells], rules.width[cells]
        x, places = rules.low[cells] + length * points, offsets[cells] + np.arange(count)
        nodes[places] = rules.centre[cells] + width * np.tan(x)
        spacing = width * length * weights / np.cos(x) ** 2
        nodes[places + count] = np.log(np.minimum(spacing, rules.heaviest[cells]))
