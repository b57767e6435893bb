"""The adaptive trapezoid rule for a smooth integrand with one peak, held as its logarithm.

The rule's error falls as ``exp(-2 pi^2 / bend)``, where the bend is minus the second difference of
the log-integrand. So the values alone show whether a grid is fine enough, as well as wide enough,
and they do so for a cliff as for a bell. `digits` is minus the natural log of the error allowed.
"""

import math

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined, kernel
from censura.kernels.lanes import (
    WIDTH,
    Lanes,
    at_least,
    at_most,
    counting_from,
    load,
    splat,
    store,
    total,
    where,
)
from censura.kernels.special.gaussian import exp

PADDING = WIDTH + 3
"""Arrays that are read by lanes have this many finite numbers beyond their end."""
ALIASING = 2 * math.pi**2
MOST_ROUNDS = 12
_SPARE_DIGITS = 2.0
_CAUTION = 0.8
"""Beside a cliff the error falls a little more slowly than the bends at the nodes suggest."""
_GAUSS_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


@inlined
def _reach(values: Floats, end: int, inward: int, count: int, floor: float) -> float:
    """The steps beyond an end at which a concave log-integrand is below `floor`; < 0 within it."""
    if values[end] > floor:
        fall = max(values[end + inward] - values[end], 1e-300)
        return min((values[end] - floor + _SPARE_DIGITS) / fall, 2.0 * count)
    inside = 0
    while values[end + inward * (inside + 1)] < floor - _SPARE_DIGITS:
        inside += 1
    return -inside


@helper
def revise(values: Floats, count: int, digits: float) -> tuple[float, float, float, float]:
    """The peak, and a better grid: its start and length in steps, and its step. Zero if none."""
    peak = values[0]
    for k in range(count):
        peak = max(peak, values[k])
    if not math.isfinite(peak):
        return peak, 0.0, 0.0, 0.0
    floor, stiffness = peak - digits - 1e-14 * abs(peak), 1e-3
    for k in range(1, count - 1):
        bend = 2 * values[k] - values[k - 1] - values[k + 1]
        stiffness = max(stiffness, bend * max(values[k] - floor, 0.0) / ALIASING)
    if stiffness <= 1 and max(values[0], values[count - 1]) <= floor:
        return peak, 0.0, 0.0, 0.0
    before, after = _reach(values, 0, 1, count, floor), _reach(values, count - 1, -1, count, floor)
    length = count - 1 + before + after
    if max(values[0], values[count - 1]) == peak:
        # The peak is still to be found, which needs a longer grid but no more nodes.
        return peak, -before, length, length / (count - 1)
    return peak, -before, length, min(max(0.85 / math.sqrt(stiffness), 0.1), 1.5)


@inlined
def _bend(values: Floats) -> Lanes:
    """The bends at values[1:]."""
    return 2.0 * load(values[1:], 0) - load(values, 0) - load(values[2:], 0)


@helper
def log_sum(values: Floats, count: int, peak: float) -> tuple[float, float]:
    """The log of the sum of a grid's integrand, and the rule's relative error."""
    mass, error = splat(0.0), splat(0.0)
    for k in range(0, count - 2, WIDTH):
        height = where(counting_from(k) < count - 2.0, load(values[k + 1 :], 0) - peak, -1e3)
        mass += exp(height)
        error += exp(height - _CAUTION * ALIASING / at_least(_bend(values[k:]), 1e-3))
    ends = math.exp(values[0] - peak) + math.exp(values[count - 1] - peak)
    whole = total(mass) + ends
    return peak + math.log(whole), 3 * (total(error) + ends) / whole


@inlined
def _between(left: Lanes, right: Lanes, first: Lanes, second: Lanes, t: Lanes) -> Lanes:
    """The cubic through two neighbouring values that have these bends."""
    bulge = (2.0 - t) * at_most(first, 8.0) + (1.0 + t) * at_most(second, 8.0)
    return left + t * (right - left + (1.0 - t) * bulge * (1 / 6))


@helper
def invert(values: Floats, count: int, peak: float, levels: Floats, work: Floats) -> None:
    """Replace probabilities by their quantiles, in steps from the grid's start.

    The log-density is interpolated by cubics, between the second node and the last but one.
    """
    gaps = count - 3
    for k in range(0, gaps, WIDTH):
        left, right = load(values[k + 1 :], 0) - peak, load(values[k + 2 :], 0) - peak
        first, second, mass = _bend(values[k:]), _bend(values[k + 1 :]), splat(0.0)
        for node in range(3):
            height = _between(left, right, first, second, splat(_GAUSS_NODES[node]))
            mass += _GAUSS_WEIGHTS[node] * exp(height)
        store(work[WIDTH + k :], 0, mass)
    masses, whole = work[WIDTH:], 0.0
    for k in range(gaps):
        whole += masses[k]
    for draw in range(len(levels)):
        rest, k = levels[draw] * whole, 0
        while k < gaps - 1 and rest > masses[k]:
            rest -= masses[k]
            k += 1
        low, high = values[k + 1], values[k + 2]
        first, second = splat(2 * low - values[k] - high), splat(2 * high - low - values[k + 3])
        middles = (counting_from(0.0) + 0.5) * (1 / WIDTH)
        slices = exp(_between(splat(low - peak), splat(high - peak), first, second, middles))
        store(work, 0, slices)
        rest, part = rest * total(slices) / masses[k], 0
        while part < WIDTH - 1 and rest > work[part]:
            rest -= work[part]
            part += 1
        levels[draw] = k + 1 + (part + min(rest / work[part], 1.0)) / WIDTH


@kernel
def judge_grids(
    values: Floats,
    counts: Integers,
    digits: Floats,
    most: int,
    grids: Floats,
    levels: Floats,
    work: Floats,
) -> None:
    """Judge grids whose values lie end to end. One that already has `most` nodes is accepted.

    A row of `grids` holds the start and the step. Both are revised, with the count; or else the
    count becomes zero, the row's other two entries get the log-integral and its error, and the
    probabilities in that row of `levels` become quantiles.
    """
    first = 0
    for row in range(len(counts)):
        own, count, step = values[first:], counts[row], grids[row, 1]
        first += count
        peak, start, length, spacing = revise(own, count, digits[row])
        if spacing > 0 and count < most:
            counts[row] = min(max(math.ceil(length / spacing) + 1, 8), most)
            grids[row, 0] += start * step
            grids[row, 1] = step * length / (counts[row] - 1)
            continue
        value, error = log_sum(own, count, peak)
        counts[row], grids[row, 2], grids[row, 3] = 0, value + math.log(step), error
        if levels.shape[1]:
            invert(own, count, peak, levels[row], work)
            for draw in range(levels.shape[1]):
                levels[row, draw] = grids[row, 0] + step * levels[row, draw]
