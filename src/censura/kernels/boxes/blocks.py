"""Each block's log-likelihood, with its exact gradient in location, scale and nu."""

import math

import numpy as np

from censura.kernels.arrays import Floats, any_int
from censura.kernels.boxes.cholesky import pull_back
from censura.kernels.boxes.conditioning import condition, factor_block, shares_factor
from censura.kernels.boxes.integration import integrate
from censura.kernels.boxes.layout import CENSORED, LEVEL, OBSERVED, Blocks, Evaluation, Plan
from censura.kernels.boxes.radial import radial_proposal
from censura.kernels.boxes.standard_box import (
    BOUND,
    D_BOUND,
    D_SPAN,
    SIGN,
    SPAN,
    StandardBox,
    empty_box,
    zeros,
)
from censura.kernels.compilation import helper, inlined, kernel
from censura.kernels.special.gamma import log_density_constant
from censura.kernels.special.univariate import Law, log_interval, standard_law

BLOCK_STREAMS = 1 << 32
"""Block b under seed s takes its lattice shift from stream s * BLOCK_STREAMS + b."""


@inlined
def _add_gradient(
    blocks: Blocks,
    plan: Plan,
    block: int,
    factor: Floats,
    d_factor: Floats,
    white: Floats,
    box: StandardBox,
    radius: float,
    pull: float,
    times: float,
    d_loc: Floats,
) -> None:
    """Reverse `condition`, given `pull`, twice the derivative in the squared distance.

    The gradient in the factor counts so many `times`.
    """
    first, observed = blocks.start[block], plan.counts[block, OBSERVED]
    for j in range(observed):
        white[1, j] = pull * white[0, j]
    for k in range(plan.counts[block, CENSORED]):
        i = observed + k
        inverse, sign = 1.0 / factor[i, i], box.cells[SIGN, k]
        stretch = box.cells[D_BOUND, k] * box.cells[BOUND, k] + box.cells[D_SPAN, k]
        for j in range(k):
            d_factor[i, observed + j] += (
                times * box.d_unit[k, j] * sign * box.cells[SIGN, j] * inverse
            )
            stretch += box.d_unit[k, j] * box.unit[k, j]
        d_factor[i, i] -= times * stretch * inverse
        d_centre = -sign * box.cells[D_BOUND, k] * radius * inverse
        d_loc[first + plan.order[first + i]] = d_centre
        for j in range(observed):
            d_factor[i, j] += times * d_centre * white[0, j]
            white[1, j] += d_centre * factor[i, j]
    for i in range(observed - 1, -1, -1):
        inverse = 1.0 / factor[i, i]
        d_centre = -white[1, i] * inverse
        d_loc[first + plan.order[first + i]] = d_centre
        d_factor[i, i] += times * (d_centre * white[0, i] - inverse)
        for j in range(i):
            d_factor[i, j] += times * d_centre * white[0, j]
            white[1, j] += d_centre * factor[i, j]


@helper
def _flush_scale_gradient(
    blocks: Blocks,
    plan: Plan,
    block: int,
    factor: Floats,
    d_factor: Floats,
    d_scale: Floats,
    scale_offset: int,
) -> None:
    """Move the gradient that a run of blocks left in their shared factor into `d_scale`."""
    first, corner = blocks.start[block], blocks.scale_start[block] - scale_offset
    size = blocks.start[block + 1] - first
    seen = plan.counts[block, OBSERVED] + plan.counts[block, CENSORED]
    pull_back(factor, d_factor, seen)
    for i in range(seen):
        # Unsigned numbers spare Numba its tests for negative indices.
        row = plan.order[first + i]
        for j in range(i):
            column, slope = plan.order[np.uint64(first + j)], d_factor[i, j]
            d_scale[np.uint64(corner + row * size + column)] += slope
            d_scale[np.uint64(corner + column * size + row)] += slope
            d_factor[i, j] = 0.0
        d_scale[corner + row * size + row] += d_factor[i, i]
        d_factor[i, i] = 0.0


@helper
def _constants(known: Floats, nu: float, observed: int) -> tuple[float, float, Law]:
    """`log_density_constant` of so many observed cells, and the law of the rest, found once."""
    row = known[observed]
    if not row[0]:
        row[0], row[1], row[2] = standard_law(nu + observed)
        row[3], row[4] = log_density_constant(nu, float(observed))
    return row[3], row[4], Law(row[0], row[1], row[2])


@kernel
def evaluate_blocks(
    blocks: Blocks,
    plan: Plan,
    loc: Floats,
    scale: Floats,
    nu: float,
    seed: int,
    slopes: bool,
    out: Evaluation,
    scale_offset: int,
    weights: Floats,
) -> None:
    """Evaluate the blocks of `plan.sequence` into `out`, whose arrays start as zeros.

    `nu` is infinite for the normal. Only `out.loglik` is filled unless `slopes`. `out.d_scale` may
    be a window that begins at `scale_offset`. A scale that is not positive definite scores -inf.
    Unless empty, `weights` multiply each block's share of `out.d_scale`, and nothing else.
    """
    size = plan.largest[0]
    factor, d_factor, white = zeros(size, size), zeros(size, size), zeros(any_int(2), size)
    box = empty_box(plan.largest[1])
    mixed = not math.isinf(nu)
    law, constant, constant_nu = standard_law(nu), 0.0, 0.0
    known = zeros(size + 1, any_int(5))
    previous, counted, valid, log_volume = -1, 0, False, 0.0
    for block in plan.sequence:
        observed, censored = plan.counts[block, OBSERVED], plan.counts[block, CENSORED]
        shared = shares_factor(blocks, plan, block, previous)
        if not shared:
            if valid and slopes:
                _flush_scale_gradient(
                    blocks, plan, previous, factor, d_factor, out.d_scale, scale_offset
                )
            valid = factor_block(blocks, plan, scale, block, observed + censored, factor)
        previous = block
        if not valid:
            out.loglik[block] = -math.inf
            continue
        if observed != counted or not shared:
            log_volume = 0.0
            for i in range(observed):
                log_volume += math.log(factor[i, i])
        if observed != counted:
            (constant, constant_nu, law), counted = _constants(known, nu, observed), observed

        distance, radius = condition(blocks, plan, loc, nu, block, factor, white, box)
        log_p, d_nu = 0.0, 0.0
        if censored == 1:
            log_p, box.cells[D_BOUND, 0], box.cells[D_SPAN, 0], d_nu = log_interval(
                box.cells[BOUND, 0], box.cells[SPAN, 0], law
            )
        elif censored > 1:
            tilt, level = plan.radial, plan.counts[block, LEVEL]
            radial = radial_proposal(law.nu, tilt[block, 0], tilt[block, 1], tilt[block, 2])
            stream = seed * BLOCK_STREAMS + block
            log_p, d_nu = integrate(box, censored, radial, plan.rules, level, stream, slopes)
        growth = math.log1p(distance / nu) if mixed else 0.0
        energy = law.nu * growth if mixed else distance
        out.loglik[block] = constant - log_volume - 0.5 * energy + log_p
        if not slopes:
            continue

        weight = radius * radius
        if mixed:
            d_log_radius = 0.0
            for k in range(censored):
                d_log_radius += box.cells[D_BOUND, k] * box.cells[BOUND, k] + box.cells[D_SPAN, k]
            d_nu += constant_nu + 0.5 * (weight * distance / nu - growth)
            out.d_nu[block] = d_nu + 0.5 * d_log_radius * (1.0 - weight) / law.nu
            weight *= 1.0 + d_log_radius / law.nu
        out.weight[block] = weight
        times = weights[block] if len(weights) else 1.0
        _add_gradient(
            blocks, plan, block, factor, d_factor, white, box, radius, -weight, times, out.d_loc
        )
    if valid and slopes:
        _flush_scale_gradient(blocks, plan, previous, factor, d_factor, out.d_scale, scale_offset)
