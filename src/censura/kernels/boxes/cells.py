"""Blocks of one cell with a common variance: the Tobit model, spared the work of matrices."""

import math

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes.layout import Blocks, Evaluation
from censura.kernels.compilation import inlined, kernel
from censura.kernels.lanes import WIDTH, load, store, where
from censura.kernels.special.gaussian import DENSITY_AT_ZERO, exp, log, scaled_tail
from censura.kernels.special.univariate import log_density, log_interval, standard_law

_BOUND, _D_LOC, _LOG_P, _HAZARD = range(4)


@inlined
def _normal_tails(
    queue: Floats, cells: Integers, count: int, slopes: bool, out: Evaluation, weights: Floats
) -> float:
    """Score the queued one-sided cells together, and return their summed stretch."""
    bound = load(queue, _BOUND)
    half_square, negative = -0.5 * bound * bound, bound < 0.0
    bell, tail = exp(half_square), scaled_tail(bound)
    mantissa = where(negative, tail, 1.0 - bell * tail)
    store(queue, _LOG_P, log(mantissa) + where(negative, half_square, 0.0))
    store(queue, _HAZARD, where(negative, 1.0, bell) * DENSITY_AT_ZERO / mantissa)
    stretch = 0.0
    for k in range(count):
        out.loglik[cells[k]] = queue[_LOG_P, k]
        if slopes:
            out.d_loc[cells[k]] = queue[_D_LOC, k] * queue[_HAZARD, k]
            times = weights[cells[k]] if len(weights) else 1.0
            stretch += times * queue[_HAZARD, k] * queue[_BOUND, k]
    return stretch


@kernel
def evaluate_cells(
    blocks: Blocks,
    sequence: Integers,
    loc: Floats,
    variance: float,
    nu: float,
    slopes: bool,
    out: Evaluation,
    weights: Floats,
) -> None:
    """As `evaluate_blocks`. A cell's stretch is minus its derivative in the log of the sd."""
    if not variance > 0:
        for cell in sequence:
            out.loglik[cell] = -math.inf
        return
    law, inverse, log_sd = standard_law(nu), 1.0 / math.sqrt(variance), 0.5 * math.log(variance)
    queue, waiting = np.zeros((4, WIDTH)), np.zeros(WIDTH, dtype=np.int64)
    count, total_stretch = 0, 0.0
    for cell in sequence:
        lower, upper = blocks.lower[cell], blocks.upper[cell]
        sign = -1.0 if abs(lower) < abs(upper) else 1.0
        bound = sign * ((lower if sign < 0 else upper) - loc[cell]) * inverse
        # Every cell enters the queue but only a normal tail stays, which spares a hard branch.
        queued = math.isinf(nu) & (math.isinf(lower) != math.isinf(upper))
        queue[_BOUND, count], queue[_D_LOC, count], waiting[count] = bound, -sign * inverse, cell
        count += queued
        value, d_bound, d_nu, stretch = 0.0, 0.0, 0.0, 0.0
        if queued | (lower == upper):
            value, d_bound, d_nu = log_density(bound, law)
            value, stretch = value - log_sd, (d_bound * bound + 1.0) * (lower == upper)
        elif not (math.isinf(lower) and math.isinf(upper)):
            value, d_bound, d_span, d_nu = log_interval(bound, (upper - lower) * inverse, law)
            stretch = d_bound * bound + d_span
        out.loglik[cell] = value
        if slopes:
            out.d_loc[cell], out.d_nu[cell] = -sign * d_bound * inverse, d_nu
            out.weight[cell] = 1.0 + stretch / nu
            total_stretch += stretch * weights[cell] if len(weights) else stretch
        if count == WIDTH:
            total_stretch += _normal_tails(queue, waiting, count, slopes, out, weights)
            count = 0
    total_stretch += _normal_tails(queue, waiting, count, slopes, out, weights)
    if slopes:
        out.d_scale[0] -= 0.5 * total_stretch / variance
