"""The lattice rule of `integration` for the value alone, with its cells drawn in single precision.

Eight shifts of the rule advance together, a batch of points at a time. The loops over a batch are
short and keep to one precision, so that their vectors are full and overlap in time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censura.kernels.arrays import Floats
from censura.kernels.boxes.lattice import periodize, uniform
from censura.kernels.boxes.radial import Radial, draw_radius
from censura.kernels.boxes.standard_box import BOUND, SPAN, TILT, StandardBox
from censura.kernels.compilation import allocating, helper, inlined
from censura.kernels.lanes import WIDTH, counting_from, load, splat, store, total, where
from censura.kernels.special.gaussian import exp
from censura.kernels.special.single_precision import depth, quantile, single, tail

Singles = NDArray[np.float32]
Phases = NDArray[np.int32]

SHIFTS, _BATCH = 8, 256
# Where each quantity lies among the singles. The cells' points follow.
_RADIUS, _LOW, _HIGH, _BELOW, _ABOVE, _MASS, _FRAGILE, _CELLS = range(0, 8 * _BATCH, _BATCH)
# The same for the doubles. A point's weight is mantissa * exp(exponent).
_MANTISSA, _EXPONENT, _SPARE, _DOUBLES = range(0, 4 * _BATCH, _BATCH)
_MOST_FRAGILE_SHARE = 1e-3


class Batch(NamedTuple):
    """Scratch space. Place i of a batch holds point i // SHIFTS of shift i % SHIFTS."""

    singles: Singles
    doubles: Floats
    phases: Phases
    """The first batch's coordinates, in units of 2^-32, so that overflow wraps them around."""


@allocating
def empty_batch(dim: int) -> Batch:
    phases = np.empty((dim + 1) * _BATCH, np.int32)
    return Batch(np.empty(_CELLS + dim * _BATCH, np.float32), np.empty(_DOUBLES), phases)


@inlined
def _shift(phases: Phases, step: int, seed: int, axis: int) -> None:
    for i in range(SHIFTS):
        phases[i] = int(uniform(seed, axis * SHIFTS + i) * 2.0**32)
    for i in range(SHIFTS, _BATCH):
        phases[i] = phases[i - SHIFTS] + step


@inlined
def _draw_radii(
    radial: Radial, smoothness: int, advance: int, remaining: int, batch: Batch
) -> None:
    """Begin a batch. Its places from `remaining` on are past the rule's end, and weigh nothing."""
    singles, doubles, phases = batch
    for i in range(_BATCH):
        doubles[_SPARE + i] = np.int32(phases[i] + advance) * 2.0**-32
    for part in range(_BATCH // WIDTH):
        radius, mantissa, exponent = splat(1.0), splat(1.0), splat(0.0)
        if not math.isinf(radial.shape):
            chance, jacobian = periodize(load(doubles, _SPARE // WIDTH + part), smoothness)
            radius, mantissa, exponent, _, _ = draw_radius(chance, radial)
            mantissa *= jacobian
        mantissa = where(counting_from(part * WIDTH) < remaining, mantissa, 0.0)
        store(doubles, _MANTISSA // WIDTH + part, mantissa)
        store(doubles, _EXPONENT // WIDTH + part, exponent)
        store(doubles, _SPARE // WIDTH + part, radius)
    for i in range(_BATCH):
        singles[_RADIUS + i], singles[_FRAGILE + i] = max(doubles[_SPARE + i], 1e-30), 0


@inlined
def _limit_cell(box: StandardBox, k: int, singles: Singles) -> None:
    """Find a cell's limits given the cells before it, and the normal tails beyond them."""
    bound, span = single(box.cells[BOUND, k]), single(box.cells[SPAN, k])
    tilt = single(box.cells[TILT, k])
    for i in range(_BATCH):
        singles[_HIGH + i] = singles[_RADIUS + i] * bound - tilt
    for j in range(k):
        slope, earlier = single(box.unit[k, j]), singles[_CELLS + j * _BATCH :]
        for i in range(_BATCH):
            singles[_HIGH + i] -= slope * earlier[i]
    for i in range(_BATCH):
        singles[_LOW + i] = singles[_HIGH + i] - singles[_RADIUS + i] * span
        singles[_ABOVE + i], singles[_BELOW + i] = tail(singles[_HIGH + i]), 0
    if span < np.inf:
        for i in range(_BATCH):
            singles[_BELOW + i] = tail(singles[_LOW + i])


@inlined
def _weigh_cell(phases: Phases, advance: int, singles: Singles, doubles: Floats) -> None:
    """Multiply in a cell's probability, and split it at each point's lattice coordinate."""
    one = single(1)
    for i in range(_BATCH):
        low, high = singles[_LOW + i], singles[_HIGH + i]
        past_low, past_high = singles[_BELOW + i], singles[_ABOVE + i]
        below = one - past_low if low > 0 else past_low
        above = one - past_high if high < 0 else past_high
        mass = past_low - above if low > 0 else (past_high if high < 0 else one - above) - below
        singles[_MASS + i] = mass = max(mass, single(1e-25))
        share = abs(single(np.int32(phases[i] + advance))) * single(2.0**-31)
        singles[_BELOW + i] = below + share * mass
        singles[_ABOVE + i] = above + (one - share) * mass
        lost_digits = mass < single(1e-3) * min(past_low, past_high) + single(1e-9)
        singles[_FRAGILE + i] = max(singles[_FRAGILE + i], single(lost_digits))
    for i in range(_BATCH):
        doubles[_MANTISSA + i] *= singles[_MASS + i]


@inlined
def _draw_cell(tilt: single, points: Singles, singles: Singles, doubles: Floats) -> None:
    for i in range(_BATCH):
        singles[_MASS + i] = depth(singles[_BELOW + i], singles[_ABOVE + i])
    for i in range(_BATCH):
        points[i] = tilt + quantile(singles[_BELOW + i], singles[_ABOVE + i], singles[_MASS + i])
    for i in range(_BATCH):
        doubles[_EXPONENT + i] -= tilt * (points[i] - 0.5 * tilt)


@helper
def shifted_rules(
    box: StandardBox, dim: int, radial: Radial, rule: Floats, seed: int, batch: Batch
) -> tuple[float, float]:
    """Return the probability and its standard error, or NaN if it rests on lost digits.

    The radius, if there is one, takes the lattice's first and best coordinate.
    """
    singles, doubles, phases = batch
    size, mixed = int(rule[0]), not math.isinf(radial.shape)
    for axis in range(dim + mixed):
        _shift(phases[axis * _BATCH :], int(rule[1 + axis] * 2.0**32), seed, axis)
    # The radius's weight can spike at its ends, which matters in few dimensions or heavy tails.
    smoothness = int(dim < 8 or radial.shape < 2)
    mass, fragile = splat(0.0), splat(0.0)
    for first in range(0, size, _BATCH // SHIFTS):
        advance = first * int(rule[1] * 2.0**32)
        _draw_radii(radial, smoothness, advance, SHIFTS * (size - first), batch)
        for k in range(dim):
            _limit_cell(box, k, singles)
            advance = first * int(rule[1 + k + mixed] * 2.0**32)
            _weigh_cell(phases[(k + mixed) * _BATCH :], advance, singles, doubles)
            if k < dim - 1:
                points = singles[_CELLS + k * _BATCH :]
                _draw_cell(single(box.cells[TILT, k]), points, singles, doubles)
        for i in range(_BATCH):
            doubles[_SPARE + i] = singles[_FRAGILE + i]
        for part in range(_BATCH // WIDTH):
            weight = load(doubles, _MANTISSA // WIDTH + part)
            weight *= exp(load(doubles, _EXPONENT // WIDTH + part))
            mass += weight
            fragile += weight * load(doubles, _SPARE // WIDTH + part)
    if not total(fragile) < _MOST_FRAGILE_SHARE * total(mass):
        return math.nan, math.nan
    store(doubles, 0, mass / size)
    mean, squares = total(mass) / (size * SHIFTS), 0.0
    for shift in range(SHIFTS):
        gap = -mean
        for lane in range(shift, WIDTH, SHIFTS):
            gap += doubles[lane]
        squares += gap * gap
    return mean, math.sqrt(squares / (SHIFTS * (SHIFTS - 1)))
