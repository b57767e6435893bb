"""Log-probabilities of ordinary boxes to a modest tolerance, planned and refined in one call.

It declines what single precision cannot hold: slivers, far tails and tight tolerances.
"""

import math

import numpy as np

from censura.kernels.arrays import Floats, Integers, any_int
from censura.kernels.boxes.arrangement import arrange_blocks
from censura.kernels.boxes.conditioning import condition, factor_block
from censura.kernels.boxes.layout import CENSORED, OBSERVED, Blocks, Plan
from censura.kernels.boxes.quick.rule import Batch, empty_batch, shifted_rules
from censura.kernels.boxes.radial import Radial, radial_proposal
from censura.kernels.boxes.standard_box import BOUND, StandardBox, empty_box, zeros
from censura.kernels.compilation import helper, inlined, kernel
from censura.kernels.special.gamma import log_density_constant

LEAST_TOLERANCE, LEVELS = 1e-4, 10
_LEAST_PROBABILITY = 1e-40
# An error from eight shifts is itself uncertain by a quarter, and we stop when it looks small.
# The first rule, which no earlier one vouches for, needs twice this margin.
_MARGIN = 1.5
# What rounding may add to a log for each cell, which no shift reveals.
_ROUNDING = 2e-7
_LARGEST_TERM = 100.0


@inlined
def _well_scaled(box: StandardBox, dim: int) -> bool:
    """Whether no limit is a small difference of large numbers, as with correlations near 1."""
    largest = 0.0
    for k in range(dim):
        largest = max(largest, abs(box.cells[BOUND, k]))
        for j in range(k):
            largest = max(largest, abs(box.unit[k, j]))
    return largest < _LARGEST_TERM


@helper
def _to_tolerance(
    box: StandardBox, dim: int, radial: Radial, rules: Floats, tol: float, stream: int, batch: Batch
) -> tuple[float, float]:
    """Return log P and its standard error from the first rule that suffices, or NaN."""
    # In few dimensions a few points make most of the error, and the shifts can all miss them.
    aim = tol / _MARGIN * min(1.0, (dim / 8) ** 2)
    level, margin = 1, 2.0
    while level < len(rules):
        mass, spread = shifted_rules(box, dim, radial, rules[level], stream * LEVELS + level, batch)
        if not mass > _LEAST_PROBABILITY:
            break
        error = spread / mass + dim * _ROUNDING
        if margin * error <= aim:
            return math.log(mass), error
        # Errors fall like 1 / points, and each level has twice the points of the last.
        level += max(1, math.ceil(math.log2(error / aim)))
        margin = 1.0
    return math.nan, math.nan


@kernel
def quick_logprobs(
    lower: Floats,
    upper: Floats,
    loc: Floats,
    scale: Floats,
    nu: float,
    tol: float,
    rules: Floats,
    first_stream: int,
) -> Floats:
    """The logs and their errors (2, boxes), for boxes (boxes, d) under one law; NaN if declined.

    Boxes of under three censored cells are declined too, since quadrature is all but exact there.
    """
    rows, dim = lower.shape
    out, factor, white = zeros(any_int(2), rows), zeros(dim, dim), zeros(any_int(1), dim)
    box, batch = empty_box(dim), empty_batch(dim)
    # A plan for one block at a time. In NumPy, making it would cost more than the integral.
    whole = np.empty(dim + 5, np.int64)
    start, zero, largest, order = whole[:2], whole[2:3], whole[3:5], whole[5:]
    start[0], start[1], zero[0], largest[0], largest[1] = 0, dim, 0, dim, dim
    counts, pull = np.empty((1, 3), np.int64), zeros(any_int(1), any_int(3))
    plan = Plan(order, counts, zero, np.empty(dim), pull, rules, largest)
    for row in range(rows):
        out[0, row] = out[1, row] = math.nan
        blocks = Blocks(lower[row], upper[row], start, zero)
        observed, censored = _sort_cells(blocks, order)
        counts[0, OBSERVED], counts[0, CENSORED] = observed, censored
        if censored < 3:
            continue
        arrange_blocks(blocks, plan, loc, scale, nu, censored > 0)
        if not factor_block(blocks, plan, scale, zero[0], observed + censored, factor):
            continue
        distance, _ = condition(blocks, plan, loc, nu, zero[0], factor, white, box)
        if not _well_scaled(box, censored):
            continue
        radial = radial_proposal(nu + observed, pull[0, 0], pull[0, 1], pull[0, 2])
        log_p, out[1, row] = _to_tolerance(
            box, censored, radial, rules, tol, first_stream + row, batch
        )
        out[0, row] = log_p + _log_density(distance, factor, observed, nu)
    return out


@inlined
def _sort_cells(block: Blocks, order: Integers) -> tuple[int, int]:
    """List the observed cells and then the censored in `order`, and count them."""
    observed = 0
    for cell in range(len(order)):
        if block.lower[cell] == block.upper[cell]:
            order[observed] = cell
            observed += 1
    seen = observed
    for cell in range(len(order)):
        low, high = block.lower[cell], block.upper[cell]
        if low != high and not (math.isinf(low) and math.isinf(high)):
            order[seen] = cell
            seen += 1
    return observed, seen - observed


@inlined
def _log_density(distance: float, factor: Floats, observed: int, nu: float) -> float:
    if not observed:
        return 0.0
    value = log_density_constant(nu, float(observed))[0]
    for i in range(observed):
        value -= math.log(factor[i, i])
    return value - 0.5 * (
        distance if math.isinf(nu) else (nu + observed) * math.log1p(distance / nu)
    )
