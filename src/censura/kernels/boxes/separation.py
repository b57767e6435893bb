"""Separation of variables: draw each cell of a standard box given those before it.

A point's weight is the product of the conditional probabilities, times the tilt's likelihood ratio.
`sweep_back` differentiates that exact computation in reverse.
"""

import math

from censura.kernels.arrays import Floats
from censura.kernels.boxes.standard_box import (
    BOUND,
    CELL_ROWS,
    D_BOUND,
    D_SPAN,
    LOG_P_BOUND,
    LOG_P_WIDTH,
    POINT_BOUND,
    POINT_WIDTH,
    SPAN,
    TILT,
    UNIFORM,
    StandardBox,
)
from censura.kernels.compilation import inlined
from censura.kernels.lanes import (
    Lanes,
    absolute,
    any_lane,
    at_least,
    load,
    splat,
    store,
    total,
    where,
)
from censura.kernels.special.gaussian import DENSITY_AT_ZERO, exp, log_of, quantile, scaled_tail


@inlined
def _below(bound: Lanes, lanes: Floats, row: int, draw: bool) -> tuple[Lanes, Lanes, Lanes]:
    """P(Z < bound) as mantissa and exponent, and a draw from that tail."""
    half_square = -0.5 * bound * bound
    bell, tail = exp(half_square), scaled_tail(bound)
    negative = bound < 0.0
    mantissa = where(negative, tail, 1.0 - bell * tail)
    exponent = where(negative, half_square, 0.0)
    store(lanes, row + LOG_P_BOUND, where(negative, 1.0, bell) * DENSITY_AT_ZERO / mantissa)
    point = splat(0.0)
    if draw:
        uniform = load(lanes, row + UNIFORM)
        share = uniform * mantissa
        point = quantile(share * where(negative, bell, 1.0), share, exponent)
        store(lanes, row + POINT_BOUND, uniform * exp(0.5 * point * point + half_square))
    return mantissa, exponent, point


@inlined
def _between(
    bound: Lanes, width: Lanes, lanes: Floats, row: int, draw: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """P(bound - width < Z < bound) as mantissa and exponent, and a draw from that interval."""
    middle = bound - 0.5 * width
    sliver = width * (1.0 + absolute(middle)) < 1e-4
    mirrored = middle > 0.0
    side = where(mirrored, -1.0, 1.0)
    high = where(mirrored, width - bound, bound)
    low = where(mirrored, 0.0 - bound, bound - width)
    negative = high < 0.0
    bell, tail = exp(-0.5 * high * high), scaled_tail(high)
    exponent = where(negative, -0.5 * high * high, 0.0)
    at_high, at_low = where(negative, 1.0, bell), exp(-0.5 * low * low - exponent)
    beneath = at_low * scaled_tail(low)
    mass = at_least(where(negative, tail, 1.0 - bell * tail) - beneath, 1e-100)
    hazard = DENSITY_AT_ZERO / mass
    by_bound = side * (at_high - at_low) * hazard
    by_width = width * where(mirrored, at_high, at_low) * hazard
    store(lanes, row + LOG_P_BOUND, where(sliver, 0.0 - middle, by_bound))
    store(lanes, row + LOG_P_WIDTH, where(sliver, 1.0 + 0.5 * middle * width, by_width))
    point = splat(0.0)
    if draw:
        uniform = load(lanes, row + UNIFORM)
        level = where(mirrored, 1.0 - uniform, uniform)
        share = beneath + level * mass
        point = quantile(share * where(negative, bell, 1.0), share, exponent)
        stretch = exp(0.5 * point * point + exponent)
        by_high, by_low = level * at_high * stretch, (1.0 - level) * at_low * stretch
        inward = where(sliver, 1.0 - uniform, where(mirrored, by_high, by_low))
        store(lanes, row + POINT_BOUND, where(sliver, 1.0, by_high + by_low))
        store(lanes, row + POINT_WIDTH, 0.0 - width * inward)
        point = where(sliver, bound - width * inward, side * point)
    mantissa = where(sliver, width * DENSITY_AT_ZERO, mass)
    return mantissa, where(sliver, -0.5 * middle * middle, exponent), point


@inlined
def sweep(
    box: StandardBox, dim: int, drawn: int, radius: Lanes, mantissa: Lanes, exponent: Lanes
) -> tuple[Lanes, Lanes]:
    """Draw the first `drawn` cells into `box.points`, and multiply the weights in.

    The uniform numbers wait in `box.lanes`. A probability needs no draw of the last cell.
    """
    cells, unit, _, points, lanes = box
    for k in range(dim):
        tilt = cells[TILT, k]
        bound = radius * cells[BOUND, k] - tilt
        for j in range(k):
            bound -= unit[k, j] * load(points, j)
        if math.isinf(cells[SPAN, k]):
            factor, power, point = _below(bound, lanes, CELL_ROWS * k, k < drawn)
        else:
            width = radius * cells[SPAN, k]
            factor, power, point = _between(bound, width, lanes, CELL_ROWS * k, k < drawn)
        store(points, k, point + tilt)
        exponent += power - tilt * (point + 0.5 * tilt)
        mantissa *= factor
        if any_lane(mantissa < 1e-60):
            exponent, mantissa = log_of(mantissa, exponent), splat(1.0)
    return mantissa, exponent


@inlined
def sweep_back(box: StandardBox, dim: int, radius: Lanes, weight: Lanes) -> Lanes:
    """Add the weighted gradients of the points in hand; return that in log(radius)."""
    cells, unit, d_unit, points, lanes = box
    d_log_radius = splat(0.0)
    for k in range(dim - 1, -1, -1):
        row = CELL_ROWS * k
        d_bound = weight * load(lanes, row + LOG_P_BOUND)
        d_point = weight * -cells[TILT, k]
        if k < dim - 1:
            for j in range(k + 1, dim):
                d_point -= unit[j, k] * load(lanes, CELL_ROWS * j + LOG_P_BOUND)
            d_bound += d_point * load(lanes, row + POINT_BOUND)
        store(lanes, row + LOG_P_BOUND, d_bound)
        if not math.isinf(cells[SPAN, k]):
            d_width = weight * load(lanes, row + LOG_P_WIDTH)
            if k < dim - 1:
                d_width += d_point * load(lanes, row + POINT_WIDTH)
            cells[D_SPAN, k] += total(d_width)
            d_log_radius += d_width
        for j in range(k):
            d_unit[k, j] -= total(d_bound * load(points, j))
        cells[D_BOUND, k] += total(d_bound * radius)
        d_log_radius += d_bound * radius * cells[BOUND, k]
    return d_log_radius
