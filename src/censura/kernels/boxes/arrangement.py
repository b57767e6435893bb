"""Choose the order in which each block's censored cells are integrated, and their tilt."""

import math

from censura.kernels.arrays import Floats, Integers, any_int
from censura.kernels.boxes.conditioning import condition, factor_block
from censura.kernels.boxes.layout import CENSORED, OBSERVED, Blocks, Plan
from censura.kernels.boxes.standard_box import BOUND, SPAN, TILT, StandardBox, empty_box, zeros
from censura.kernels.boxes.tilting import TILT_ROWS, find_tilt
from censura.kernels.compilation import helper, kernel
from censura.kernels.special.univariate import truncated_normal


@helper
def _reorder(box: StandardBox, dim: int, order: Integers, first: int) -> None:
    """Genz and Bretz's order: next comes the least likely cell, given the means of those before.

    Gram-Schmidt on the rows of `box.unit` gives each conditional variance. It spoils `box`.
    """
    rows, cells = box.unit, box.cells
    for k in range(dim):
        for j in range(k + 1, dim):
            rows[k, j] = 0.0
    for k in range(dim - 1):
        best, least, best_mean, best_length = k, math.inf, 0.0, 1.0
        for i in range(k, dim):
            length = 0.0
            for j in range(dim):
                length += rows[i, j] * rows[i, j]
            length = math.sqrt(length)
            log_p, mean, _ = truncated_normal(cells[BOUND, i] / length, cells[SPAN, i] / length)
            if log_p < least - 1e-9:
                best, least, best_mean, best_length = i, log_p, mean, length
        order[first + k], order[first + best] = order[first + best], order[first + k]
        cells[BOUND, best], cells[SPAN, best] = cells[BOUND, k], cells[SPAN, k]
        for j in range(dim):
            direction = rows[best, j] / best_length
            rows[best, j] = rows[k, j]
            rows[k, j] = direction
        for i in range(k + 1, dim):
            overlap = 0.0
            for j in range(dim):
                overlap += rows[i, j] * rows[k, j]
            cells[BOUND, i] -= overlap * best_mean
            for j in range(dim):
                rows[i, j] -= overlap * rows[k, j]


@kernel
def arrange_blocks(
    blocks: Blocks, plan: Plan, loc: Floats, scale: Floats, nu: float, reorder: bool
) -> None:
    """Write into `plan` the tilt, and if asked the order, of the blocks in its sequence."""
    size = plan.largest[0]
    factor, white = zeros(size, size), zeros(any_int(1), size)
    box, work = empty_box(plan.largest[1]), zeros(any_int(TILT_ROWS), plan.largest[1])
    for block in plan.sequence:
        observed, censored = plan.counts[block, OBSERVED], plan.counts[block, CENSORED]
        first = blocks.start[block] + observed
        ordered = not reorder or censored < 2
        while censored and factor_block(blocks, plan, scale, block, observed + censored, factor):
            condition(blocks, plan, loc, nu, block, factor, white, box)
            if not ordered:
                _reorder(box, censored, plan.order, first)
                ordered = True
                continue
            radial = find_tilt(box, censored, nu + observed, work)
            plan.radial[block, 0], plan.radial[block, 1], plan.radial[block, 2] = radial
            for k in range(censored):
                plan.tilt[first + k] = box.cells[TILT, k]
            break
