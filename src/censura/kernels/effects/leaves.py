"""The integral over a leaf's last effect, with the nodes of the rule on the lanes."""

import math
from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined, kernel
from censura.kernels.effects.cells import Cells, fill_bounds, log_probability
from censura.kernels.effects.trapezoid import MOST_ROUNDS, PADDING, invert, log_sum, revise
from censura.kernels.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    counting_from,
    load,
    splat,
    store,
    total,
    where,
)
from censura.kernels.special.gaussian import DENSITY_AT_ZERO, exp

MOST_NODES = 4096 * WIDTH
_CERTAIN = 8.3
_LOG_DENSITY_AT_ZERO = math.log(DENSITY_AT_ZERO)


class Rules(NamedTuple):
    """One grid for each of some pairs of a leaf and a path."""

    leaf: Integers
    path: Floats
    """Its last axis holds the grid's first node."""
    step: Floats
    """Zero if all the mass is on the first node."""
    nodes: Integers
    log_integral: Floats


class Moments(NamedTuple):
    """Expectations given the data, from which the gradient and the E-step follow."""

    path: Floats
    """(leaves, axes, axes): E[x x']."""
    loadings: Floats
    """(axes, cells): the derivatives of one cell's log-likelihood, which are -E[error x]."""
    width: Floats
    """Those in the log of the width."""


@inlined
def _quadratic(gram: Floats, path: Floats) -> tuple[float, float, float]:
    """The prior and the observed cells, as a polynomial in a move of the last axis."""
    last = len(path) - 1
    constant, linear = -0.5 * path[last] ** 2, -path[last]
    for j in range(last + 1):
        linear -= gram[last, j] * path[j]
        for k in range(last + 1):
            constant -= 0.5 * gram[j, k] * path[j] * path[k]
    return constant + _LOG_DENSITY_AT_ZERO, linear, -0.5 * (1.0 + gram[last, last])


@helper
def _censored(
    cells: Cells, first: int, last: int, bounds: Floats, s: float, z: Lanes, slopes: Floats
) -> Lanes:
    """The censored cells' log-likelihood at the nodes z. Two rows a cell go to any `slopes`."""
    value, axis, keep = splat(0.0), len(cells.loadings) - 1, len(slopes) > 0
    for cell in range(first, last):
        bound, span = bounds[cell - first] + cells.loadings[axis, cell] * z, s * cells.width[cell]
        d_bound, d_span = splat(0.0), splat(0.0)
        if span < math.inf or any_lane(bound < _CERTAIN):
            log_p, d_bound, d_span = log_probability(bound, splat(span))
            value += cells.copies[cell] * log_p
        if keep:
            store(slopes, 2 * (cell - first), d_bound)
            if span < math.inf:
                store(slopes, 2 * (cell - first) + 1, d_span * span)
    return value


@kernel
def integrate_leaves(
    cells: Cells, rules: Rules, digits: Floats, errors: Floats, levels: Floats
) -> None:
    """Adapt the rules in place. Each row of `levels` turns from probabilities to quantiles."""
    axis = len(cells.loadings) - 1
    bounds, none = np.empty(len(cells.copies) + PADDING), np.empty((0, WIDTH))
    values, work = np.empty(MOST_NODES + PADDING), np.empty(MOST_NODES + 2 * PADDING)
    for row in range(len(rules.leaf)):
        leaf, path = rules.leaf[row], rules.path[row]
        first, last = cells.edges[2 * leaf + 1], cells.edges[2 * leaf + 2]
        fill_bounds(cells, first, last, path, axis, bounds)
        step, count, peak, constant = rules.step[row], rules.nodes[row], 0.0, 0.0
        for number in range(MOST_ROUNDS):
            constant, linear, square = _quadratic(cells.gram[leaf], path)
            for k in range(0, count, WIDTH):
                move = step * counting_from(k)
                value = _censored(cells, first, last, bounds, path[0], path[axis] + move, none)
                store(values[k:], 0, value + move * (linear + square * move))
            store(values[count:], 0, 0.0)
            peak, shift, length, spacing = revise(values, count, digits[row])
            if not spacing > 0 or count == MOST_NODES or number == MOST_ROUNDS - 1:
                break
            count = min(WIDTH * math.ceil((length / spacing + 0.99) / WIDTH), MOST_NODES)
            path[axis], step = path[axis] + shift * step, step * length / (count - 1)
        summed, errors[row] = log_sum(values, count, peak)
        rules.log_integral[row] = constant + summed + math.log(step)
        rules.step[row], rules.nodes[row] = step, count
        if levels.shape[1]:
            invert(values, count, peak, levels[row], work)
            for draw in range(levels.shape[1]):
                levels[row, draw] = path[axis] + step * levels[row, draw]


@kernel
def add_moments(cells: Cells, rules: Rules, shares: Floats, out: Moments) -> None:
    """Add the expectations under these rules, in these shares."""
    axis, most = len(cells.loadings) - 1, 0
    for leaf in rules.leaf:
        most = max(most, cells.edges[2 * leaf + 2] - cells.edges[2 * leaf + 1])
    bounds, slopes = np.empty(most + PADDING), np.empty((2 * most, WIDTH))
    for row in range(len(rules.leaf)):
        leaf, path, step = rules.leaf[row], rules.path[row], rules.step[row]
        first, last = cells.edges[2 * leaf + 1], cells.edges[2 * leaf + 2]
        fill_bounds(cells, first, last, path, axis, bounds)
        constant, linear, square = _quadratic(cells.gram[leaf], path)
        # The weights' own sum stands for the share, so that their rounding cancels in a residual.
        mass = mean = second = 0.0
        for k in range(0, rules.nodes[row], WIDTH):
            move = step * counting_from(k)
            z = path[axis] + move
            value = _censored(cells, first, last, bounds, path[0], z, slopes)
            value += move * (linear + square * move) + (constant - rules.log_integral[row])
            weight = shares[row] * where(splat(step) > 0.0, step * exp(value), 1 / WIDTH)
            moment = weight * z
            mass, mean = mass + total(weight), mean + total(moment)
            second += total(moment * z)
            for cell in range(first, last):
                d_bound = load(slopes, 2 * (cell - first))
                pull = total(weight * d_bound)
                for j in range(axis):
                    out.loadings[j, cell] += pull * path[j]
                out.loadings[axis, cell] += total(moment * d_bound)
                if cells.width[cell] < math.inf:
                    out.width[cell] += total(weight * load(slopes, 2 * (cell - first) + 1))
        out.path[leaf, axis, axis] += second
        for j in range(axis):
            out.path[leaf, j, axis] += mean * path[j]
            out.path[leaf, axis, j] += mean * path[j]
            for k in range(axis):
                out.path[leaf, j, k] += mass * path[j] * path[k]


@kernel
def fill_observed(cells: Cells, out: Moments) -> None:
    """The observed cells' derivatives, which need only the moments of their leaf's path."""
    for leaf in range(len(cells.gram)):
        for j in range(len(cells.loadings)):
            for k in range(len(cells.loadings)):
                moment = out.path[leaf, j, k]
                for cell in range(cells.edges[2 * leaf], cells.edges[2 * leaf + 1]):
                    out.loadings[j, cell] -= moment * cells.loadings[k, cell]
