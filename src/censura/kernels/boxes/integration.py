"""The log-probability of a standard box by a lattice rule, with that rule's exact gradient."""

import math

from censura.kernels.arrays import Floats
from censura.kernels.boxes.lattice import periodize, smoothness, uniform
from censura.kernels.boxes.radial import Radial, draw_radius
from censura.kernels.boxes.separation import sweep, sweep_back
from censura.kernels.boxes.standard_box import CELL_ROWS, D_BOUND, D_SPAN, UNIFORM, StandardBox
from censura.kernels.compilation import helper, inlined
from censura.kernels.lanes import (
    WIDTH,
    Lanes,
    counting_from,
    largest,
    load,
    splat,
    store,
    total,
    where,
)
from censura.kernels.special.gaussian import exp


@inlined
def place_points(
    box: StandardBox, drawn: int, mixed: bool, rules: Floats, level: int, seed: int, first: int
) -> Lanes:
    """Lay out the lattice points from number `first` on, and return their weights.

    The radius, if `mixed`, takes the best coordinate and the row after the drawn cells.
    """
    dims = drawn + mixed
    size, index = rules[level, 0], counting_from(first)
    order = smoothness(dims, size)
    if dims == 1:
        size = math.ceil(size / WIDTH) * WIDTH
    weight = where(index < size, 1.0, 0.0)
    for axis in range(dims):
        step = 1.0 / size if dims == 1 else rules[level, axis + 1]
        mapped, jacobian = periodize(index * step + uniform(seed, axis), order)
        cell = drawn if axis < mixed else axis - mixed
        store(box.lanes, CELL_ROWS * cell + UNIFORM, mapped)
        weight *= jacobian
    return weight


@helper
def weigh_points(
    box: StandardBox, dim: int, drawn: int, radial: Radial
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Turn the uniform numbers in hand into points. The results are as for `draw_radius`."""
    radius, mantissa, exponent = splat(1.0), splat(1.0), splat(0.0)
    radius_nu, weight_nu = splat(0.0), splat(0.0)
    if not math.isinf(radial.shape):
        chance = load(box.lanes, CELL_ROWS * drawn + UNIFORM)
        radius, mantissa, exponent, radius_nu, weight_nu = draw_radius(chance, radial)
    mantissa, exponent = sweep(box, dim, drawn, radius, mantissa, exponent)
    return radius, mantissa, exponent, radius_nu, weight_nu


@helper
def _rescale_gradient(box: StandardBox, dim: int, factor: float) -> None:
    for k in range(dim):
        box.cells[D_BOUND, k] *= factor
        box.cells[D_SPAN, k] *= factor
        for j in range(k):
            box.d_unit[k, j] *= factor


@helper
def integrate(
    box: StandardBox, dim: int, radial: Radial, rules: Floats, level: int, seed: int, slopes: bool
) -> tuple[float, float]:
    """Return log P and its derivative in nu; with `slopes`, leave the others in `box`."""
    for k in range(dim):
        box.cells[D_BOUND, k] = box.cells[D_SPAN, k] = 0.0
        for j in range(k):
            box.d_unit[k, j] = 0.0
    mixed = not math.isinf(radial.shape)
    reference, volume, mass, d_nu = -math.inf, splat(0.0), splat(0.0), splat(0.0)
    for first in range(0, int(rules[level, 0]), WIDTH):
        share = place_points(box, dim - 1, mixed, rules, level, seed, first)
        radius, mantissa, exponent, radius_nu, weight_nu = weigh_points(box, dim, dim - 1, radial)
        peak = largest(exponent)
        if peak > reference + 100.0:
            if first > 0:
                shrink = math.exp(reference - peak)
                _rescale_gradient(box, dim, shrink)
                mass, d_nu = mass * shrink, d_nu * shrink
            reference = peak
        weight = share * mantissa * exp(exponent - reference)
        volume += share
        mass += weight
        if slopes:
            d_nu += weight * weight_nu + radius_nu * sweep_back(box, dim, radius, weight)
    whole = total(mass)
    _rescale_gradient(box, dim, 1.0 / whole)
    return reference + math.log(whole / total(volume)), total(d_nu) / whole
