"""Condition a block on its observed cells, which leaves a standard box."""

import math

import numpy as np

from censura.kernels.arrays import Floats
from censura.kernels.boxes.cholesky import factorize
from censura.kernels.boxes.layout import CENSORED, OBSERVED, Blocks, Plan
from censura.kernels.boxes.standard_box import BOUND, SIGN, SPAN, TILT, StandardBox
from censura.kernels.compilation import helper, inlined


@inlined
def shares_factor(blocks: Blocks, plan: Plan, block: int, other: int) -> bool:
    """Whether two blocks take the same cells of the same scale matrix, in the same order."""
    if other < 0 or blocks.scale_start[block] != blocks.scale_start[other]:
        return False
    seen = plan.counts[block, OBSERVED] + plan.counts[block, CENSORED]
    if seen != plan.counts[other, OBSERVED] + plan.counts[other, CENSORED]:
        return False
    first, other_first = blocks.start[block], blocks.start[other]
    for k in range(seen):  # noqa: SIM110
        if plan.order[first + k] != plan.order[other_first + k]:
            return False
    return True


@helper
def factor_block(
    blocks: Blocks, plan: Plan, scale: Floats, block: int, count: int, factor: Floats
) -> bool:
    """Factorise the scale of the block's first `count` cells, in the plan's order."""
    first = blocks.start[block]
    size = blocks.start[block + 1] - first
    for i in range(count):
        row = blocks.scale_start[block] + size * plan.order[first + i]
        for j in range(i + 1):
            factor[i, j] = scale[np.uint64(row + plan.order[np.uint64(first + j)])]
    return factorize(factor, count)


@inlined
def condition(
    blocks: Blocks,
    plan: Plan,
    loc: Floats,
    nu: float,
    block: int,
    factor: Floats,
    white: Floats,
    box: StandardBox,
) -> tuple[float, float]:
    """Whiten the observed cells into `white[0]`, and put the censored ones into `box`.

    Returns the observed cells' squared Mahalanobis distance d, and sqrt(E[u | observed]), which is
    sqrt((nu + observed) / (nu + d)). The box is then t with nu + observed degrees of freedom.
    """
    first, observed = blocks.start[block], plan.counts[block, OBSERVED]
    distance = 0.0
    for i in range(observed):
        cell = first + plan.order[first + i]
        rest = blocks.lower[cell] - loc[cell]
        for j in range(i):
            rest -= factor[i, j] * white[0, j]
        white[0, i] = rest / factor[i, i]
        distance += white[0, i] * white[0, i]
    radius = 1.0 if math.isinf(nu) else math.sqrt((nu + observed) / (nu + distance))
    for k in range(plan.counts[block, CENSORED]):
        i = observed + k
        cell = first + plan.order[first + i]
        lower, upper = blocks.lower[cell], blocks.upper[cell]
        # Measuring from the smaller end keeps its digits beside a huge or infinite one.
        sign = -1.0 if abs(lower) < abs(upper) else 1.0
        rest = (lower if sign < 0 else upper) - loc[cell]
        for j in range(observed):
            rest -= factor[i, j] * white[0, j]
        inverse = 1.0 / factor[i, i]
        box.cells[SIGN, k] = sign
        box.cells[BOUND, k] = sign * rest * radius * inverse
        box.cells[SPAN, k] = (upper - lower) * radius * inverse
        box.cells[TILT, k] = plan.tilt[first + i]
        for j in range(k + 1):
            box.unit[k, j] = sign * box.cells[SIGN, j] * factor[i, observed + j] * inverse
    return distance, radius
