"""Points from the law of each block's cells given what was seen: weighted, or as random draws."""

import math

from censura.kernels.arrays import Floats, Integers, any_int
from censura.kernels.boxes.blocks import BLOCK_STREAMS
from censura.kernels.boxes.conditioning import condition, factor_block
from censura.kernels.boxes.integration import place_points, weigh_points
from censura.kernels.boxes.lattice import uniform
from censura.kernels.boxes.layout import CENSORED, LEVEL, OBSERVED, Blocks, Plan
from censura.kernels.boxes.radial import Radial, radial_proposal
from censura.kernels.boxes.standard_box import (
    CELL_ROWS,
    SIGN,
    UNIFORM,
    StandardBox,
    empty_box,
    zeros,
)
from censura.kernels.compilation import helper, kernel
from censura.kernels.lanes import WIDTH, at_least, at_most, load, splat, store, total
from censura.kernels.special.gaussian import log_of, plain_quantile

_PILOT = 4 * WIDTH
_LONGEST_THINNING = 64


@helper
def _prepare(
    blocks: Blocks,
    plan: Plan,
    loc: Floats,
    scale: Floats,
    nu: float,
    block: int,
    factor: Floats,
    white: Floats,
    box: StandardBox,
) -> tuple[float, float, Radial]:
    """Condition the block, and leave each cell's mean given the observed ones in `white[1]`."""
    first, observed = blocks.start[block], plan.counts[block, OBSERVED]
    size = blocks.start[block + 1] - first
    valid = factor_block(blocks, plan, scale, block, size, factor)
    distance, radius = condition(blocks, plan, loc, nu, block, factor, white, box)
    for i in range(observed, size):
        white[1, i] = loc[first + plan.order[first + i]] if valid else math.nan
        for j in range(observed):
            white[1, i] += factor[i, j] * white[0, j]
    tilt = plan.radial
    radial = radial_proposal(nu + observed, tilt[block, 0], tilt[block, 1], tilt[block, 2])
    return distance, radius, radial


@helper
def _write_cells(
    blocks: Blocks,
    plan: Plan,
    block: int,
    factor: Floats,
    white: Floats,
    noise: Floats,
    out: Floats,
    row: int,
    column: int,
) -> None:
    """Colour `noise`, one row for each unobserved cell, into lanes of `out` from `row` on."""
    first, observed = blocks.start[block], plan.counts[block, OBSERVED]
    stride = out.shape[1] // WIDTH
    for i in range(blocks.start[block + 1] - first):
        cell = plan.order[first + i]
        value = splat(white[1, i])
        for j in range(observed, i + 1):
            value += factor[i, j] * load(noise, j - observed)
        # This also sets the observed cells, and undoes rounding at the limits.
        value = at_most(at_least(value, blocks.lower[first + cell]), blocks.upper[first + cell])
        store(out, (row + cell) * stride + column, value)


@kernel
def weighted_points(
    blocks: Blocks,
    plan: Plan,
    loc: Floats,
    scale: Floats,
    nu: float,
    seed: int,
    values: Floats,
    mixing: Floats,
    log_weight: Floats,
    leftover: Floats,
) -> None:
    """Lattice points for the blocks of the sequence, in its order; all use one rule.

    `values` is (cells, points), `mixing` and `log_weight` are (blocks, points), and the points are
    padded to whole lanes. A missing cell gets its mean given the rest, and in `leftover` the
    variance that remains, times u.
    """
    size = plan.largest[0]
    factor, white = zeros(size, size), zeros(any_int(2), size)
    box, noise = empty_box(plan.largest[1]), zeros(size, any_int(WIDTH))
    row, stride = any_int(0), values.shape[1] // WIDTH
    for index in range(len(plan.sequence)):
        block = plan.sequence[index]
        first, observed = blocks.start[block], plan.counts[block, OBSERVED]
        censored = plan.counts[block, CENSORED]
        cells = blocks.start[block + 1] - first
        _, base, radial = _prepare(blocks, plan, loc, scale, nu, block, factor, white, box)
        for i in range(observed + censored, cells):
            store(noise, i - observed, 0.0)
            for j in range(observed + censored, i + 1):
                leftover[row + plan.order[first + i]] += factor[i, j] * factor[i, j]
        level, stream = plan.counts[block, LEVEL], seed * BLOCK_STREAMS + block
        for column in range(stride):
            share = place_points(
                box, censored, not math.isinf(nu), plan.rules, level, stream, column * WIDTH
            )
            radius, mantissa, exponent, _, _ = weigh_points(box, censored, censored, radial)
            radius *= base
            for k in range(censored):
                store(noise, k, load(box.points, k) * box.cells[SIGN, k] / radius)
            _write_cells(blocks, plan, block, factor, white, noise, values, row, column)
            store(mixing, index * stride + column, radius * radius)
            store(log_weight, index * stride + column, log_of(share * mantissa, exponent))
        row += cells


@helper
def _propose(
    box: StandardBox, dim: int, radial: Radial, stream: int, used: int, batch: Floats
) -> int:
    """Fill `batch` with random proposals: rows of z, then the radius and the log-weight."""
    for k in range(dim + 1):
        for lane in range(WIDTH):
            box.lanes[CELL_ROWS * k + UNIFORM, lane] = uniform(stream, used + k * WIDTH + lane)
    radius, mantissa, exponent, _, _ = weigh_points(box, dim, dim, radial)
    for k in range(dim):
        store(batch, k, load(box.points, k) * box.cells[SIGN, k])
    store(batch, dim, radius)
    store(batch, dim + 1, log_of(mantissa, exponent))
    return used + (dim + 1) * WIDTH


@helper
def _start_chain(
    box: StandardBox, dim: int, radial: Radial, stream: int, batch: Floats, state: Floats
) -> tuple[int, int]:
    """Resample a start from pilot proposals; return the numbers used and a safe thinning."""
    used, peak, mass, squares = any_int(0), -math.inf, 0.0, 0.0
    for _ in range(_PILOT // WIDTH):
        used = _propose(box, dim, radial, stream, used, batch)
        for lane in range(WIDTH):
            top = max(peak, batch[dim + 1, lane])
            shrink, weight = math.exp(peak - top), math.exp(batch[dim + 1, lane] - top)
            peak, mass, squares = top, mass * shrink + weight, squares * shrink**2 + weight**2
            if uniform(stream, used + lane) * mass <= weight:
                for k in range(dim + 2):
                    state[0, k] = batch[k, lane]
        used += WIDTH
    # Enough proposals that the chain stands still between two draws under 1 time in 50.
    refusal = 1.0 - mass * mass / (squares * _PILOT)
    steps = -4.0 / math.log(0.6 * math.sqrt(refusal) + 0.4 * refusal**2) if refusal > 1e-9 else 1.0
    return used, int(min(math.ceil(steps), _LONGEST_THINNING))


@kernel
def draw_blocks(
    blocks: Blocks,
    plan: Plan,
    loc: Floats,
    scale: Floats,
    nu: float,
    seed: int,
    thinning_cap: int,
    values: Floats,
    weights: Floats,
) -> None:
    """Draw all unobserved cells into `values` (cells, draws); the draws fill whole lanes.

    An independence Metropolis chain corrects the tilted proposals. `weights` (blocks, draws) gets
    E[u | cells], which serves every expectation that u enters linearly, with less noise than u.
    """
    size, most = plan.largest[0], plan.largest[1]
    factor, white = zeros(size, size), zeros(any_int(2), size)
    box, noise = empty_box(most), zeros(size + 1, any_int(WIDTH))
    batch, state = zeros(most + 2, any_int(WIDTH)), zeros(any_int(1), most + 2)
    stride = values.shape[1] // WIDTH
    for block in plan.sequence:
        first, observed = blocks.start[block], plan.counts[block, OBSERVED]
        dim = plan.counts[block, CENSORED]
        unobserved = blocks.start[block + 1] - first - observed
        distance, base, radial = _prepare(blocks, plan, loc, scale, nu, block, factor, white, box)
        stream, used, thinning, next_lane = seed * BLOCK_STREAMS + block, 0, 0, WIDTH
        if unobserved:
            used, thinning = _start_chain(box, dim, radial, stream, batch, state)
        for column in range(stride):
            for lane in range(WIDTH if unobserved else 0):
                for _ in range(min(thinning, thinning_cap)):
                    if next_lane == WIDTH:
                        used, next_lane = _propose(box, dim, radial, stream, used, batch), 0
                    gain = batch[dim + 1, next_lane] - state[0, dim + 1]
                    if gain >= 0 or uniform(stream, used) < math.exp(gain):
                        for k in range(dim + 2):
                            state[0, k] = batch[k, next_lane]
                    used, next_lane = used + 1, next_lane + 1
                for k in range(unobserved):
                    noise[k, lane] = state[0, k] if k < dim else uniform(stream, used + k)
                noise[size, lane] = 1.0 / (base * state[0, dim])
                used += unobserved
            complete = splat(distance)
            for k in range(unobserved):
                z = load(noise, k) if k < dim else plain_quantile(load(noise, k))
                z *= load(noise, size)
                store(noise, k, z)
                complete += z * z
            _write_cells(blocks, plan, block, factor, white, noise, values, first, column)
            weight = (1.0 + (observed + unobserved) / nu) / (1.0 + complete / nu)
            store(weights, block * stride + column, weight)


@kernel
def add_scatter(
    start: Integers, scale_start: Integers, deviations: Floats, weights: Floats, out: Floats
) -> None:
    """Add each block's sum over draws of weight * deviation * deviation' to its matrix in `out`."""
    stride = deviations.shape[1] // WIDTH
    for block in range(len(scale_start)):
        first, corner = start[block], scale_start[block]
        size = start[block + 1] - first
        for i in range(size):
            for j in range(i + 1):
                products = splat(0.0)
                for column in range(stride):
                    left = load(deviations, (first + i) * stride + column)
                    right = load(deviations, (first + j) * stride + column)
                    products += load(weights, block * stride + column) * left * right
                out[corner + i * size + j] += total(products)
                if j < i:
                    out[corner + j * size + i] += total(products)
