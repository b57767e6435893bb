"""Rejection sampling from a standard box, with the minimax tilt as the proposal.

A proposal's log-weight is a sum of log interval probabilities, each concave in its bound and
width, less tilt @ z. Replace each by a tangent, and choose the tilt so that z drops out: what
remains, ``ceiling + slope * (radius - 1)``, bounds the log-weight. That holds for any tangents, so
draws are exact even where the search for the saddle point stopped short.
"""

import math

from censura.kernels.arrays import Floats, any_int
from censura.kernels.boxes.conditioning import condition, factor_block
from censura.kernels.boxes.lattice import uniform
from censura.kernels.boxes.layout import Blocks, Plan
from censura.kernels.boxes.separation import sweep
from censura.kernels.boxes.standard_box import (
    BOUND,
    CELL_ROWS,
    SIGN,
    SPAN,
    TILT,
    UNIFORM,
    StandardBox,
    empty_box,
    zeros,
)
from censura.kernels.compilation import kernel
from censura.kernels.lanes import WIDTH, load, splat, store, total
from censura.kernels.special.gaussian import exp, log_of
from censura.kernels.special.univariate import log_interval, standard_law


@kernel
def envelope(blocks: Blocks, plan: Plan, scale: Floats) -> tuple[StandardBox, float, float]:
    """Return the box, the ceiling and the slope for one centred block."""
    dim, block = plan.largest[0], plan.sequence[0]
    factor, work, box = zeros(dim, dim), zeros(any_int(4), dim), empty_box(dim)
    position, offset, theta, centre = work[0], work[1], work[2], work[3]
    factor_block(blocks, plan, scale, block, dim, factor)
    condition(blocks, plan, centre, math.inf, block, factor, work, box)
    cells, normal, ceiling, slope = box.cells, standard_law(math.inf), 0.0, 0.0
    for k in range(dim):
        theta[k] = cells[TILT, k]
        for j in range(k):
            theta[k] += box.unit[k, j] * position[j]
        bound = cells[BOUND, k] - theta[k]
        log_p, d_bound, d_log_width, _ = log_interval(bound, cells[SPAN, k], normal)
        offset[k], position[k] = -d_bound, cells[TILT, k] - d_bound
        ceiling += log_p
        slope += d_bound * cells[BOUND, k] + d_log_width
    for k in range(dim):
        tilt = 0.0
        for j in range(k + 1, dim):
            tilt += box.unit[j, k] * offset[j]
        cells[TILT, k] = tilt
        ceiling += 0.5 * tilt * tilt + offset[k] * (tilt - theta[k])
    return box, ceiling, slope


@kernel
def accept_draws(
    box: StandardBox, ceiling: float, slope: float, radii: Floats, seed: int, out: Floats
) -> tuple[int, float]:
    """Propose once for each of `radii` (rows, WIDTH), until `out` (draws, dim + 1) is full.

    A row of `out` gets the whitened point and its radius. Returns the number accepted, and the
    sum of the chances of acceptance, which measures a tiny rate better than that number.
    """
    dim, found, chances = len(box.unit), 0, 0.0
    chance = zeros(any_int(1), any_int(WIDTH))
    for row in range(len(radii)):
        used = row * (dim + 1) * WIDTH
        for k in range(dim + 1):
            for lane in range(WIDTH):
                number = uniform(seed, used + k * WIDTH + lane)
                box.lanes[CELL_ROWS * k + UNIFORM, lane] = number
        radius = load(radii, row)
        mantissa, exponent = sweep(box, dim, dim, radius, splat(1.0), splat(0.0))
        store(chance, 0, exp(log_of(mantissa, exponent) - ceiling - slope * (radius - 1.0)))
        chances += total(load(chance, 0))
        for lane in range(WIDTH):
            if box.lanes[CELL_ROWS * dim + UNIFORM, lane] < chance[0, lane]:
                for k in range(dim):
                    out[found, k] = box.points[k, lane] * box.cells[SIGN, k]
                out[found, dim] = radii[row, lane]
                found += 1
                if found == len(out):
                    return found, chances
    return found, chances
