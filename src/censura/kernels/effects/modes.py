"""The joint mode of each outermost group's hidden variables, and the normal law that fits there.

The log-density is concave in (s, z), so damped Newton steps reach its one maximum. The variables
form a tree, and eliminating them from the leaves upward solves each step in linear time.
"""

import math
from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, kernel
from censura.kernels.effects.cells import Cells, fill_bounds, log_probability, weighted_dot
from censura.kernels.effects.trapezoid import PADDING
from censura.kernels.lanes import WIDTH, at_least, at_most, counting_from, load, store, total, where

_MOST_STEPS = 100
_SETTLED = 1e-4


class Tree(NamedTuple):
    """One vertex for each scalar variable, sorted by axis. The roots hold s; the leaves end it."""

    axis: Integers
    parent: Integers
    root: Integers


class Laplace(NamedTuple):
    """By vertex: given the path x above it, it is about N(offset + slopes @ x, sd^2)."""

    offset: Floats
    slopes: Floats
    sd: Floats
    mode: Floats
    """The path down to it at the joint mode."""


@helper
def _expand_leaf(
    cells: Cells, leaf: int, path: Floats, work: Floats, gradient: Floats, precision: Floats
) -> float:
    """A leaf's log-likelihood. Its gradient and the lower half of minus its Hessian are stored."""
    first, last, axes = cells.edges[2 * leaf + 1], cells.edges[2 * leaf + 2], len(path)
    bounds, pulls, bends, twists, value = work[0], work[1], work[2], work[3], 0.0
    fill_bounds(cells, first, last, path, axes, bounds)
    widening = stiffening = 0.0
    for k in range(0, last - first, WIDTH):
        count = where(
            counting_from(first + k) < 1.0 * last, load(cells.copies[first + k :], 0), 0.0
        )
        bound, width = load(bounds[k:], 0), load(cells.width[first + k :], 0)
        log_p, d_bound, d_span = log_probability(bound, path[0] * width)
        width = where(d_span > 0.0, width, 0.0)
        lower, opening = bound - path[0] * width, width * d_span
        bend = at_most(at_least(d_bound * (bound + d_bound) + path[0] * opening, 0.0), 1.0)
        store(pulls[k:], 0, count * d_bound)
        store(bends[k:], 0, count * bend)
        store(twists[k:], 0, count * opening * (lower + d_bound))
        value += total(count * log_p)
        widening += total(count * opening)
        stiffening += total(count * opening * (opening - width * lower))
    for j in range(axes):
        row, pull = cells.loadings[j, first:], 0.0
        for k in range(axes):
            pull += cells.gram[leaf, j, k] * path[k]
        value -= 0.5 * pull * path[j]
        gradient[j] = weighted_dot(pulls, row, work[4], last - first) - pull
        for k in range(j + 1):
            curved = weighted_dot(bends, row, cells.loadings[k, first:], last - first)
            precision[j, k] = cells.gram[leaf, j, k] + curved
        if widening > 0:
            precision[j, 0] += (1 + (j == 0)) * weighted_dot(twists, row, work[4], last - first)
    gradient[0] += widening
    precision[0, 0] += stiffening
    return value


@helper
def _eliminate(
    k: int, gradient: Floats, precision: Floats, up: Floats, up_precision: Floats
) -> None:
    """Maximise over axis k, and add what is left to the parent's gradient and precision."""
    for i in range(k):
        slope = precision[k, i] / precision[k, k]
        up[i] += gradient[i] - slope * gradient[k]
        for j in range(i + 1):
            up_precision[i, j] += precision[i, j] - slope * precision[k, j]


@kernel
def fill_gram(cells: Cells) -> None:
    """Reduce each leaf's observed cells to their sufficient statistics."""
    for leaf in range(len(cells.gram)):
        first, size = cells.edges[2 * leaf], cells.edges[2 * leaf + 1] - cells.edges[2 * leaf]
        for j in range(len(cells.loadings)):
            for k in range(j + 1):
                cells.gram[leaf, j, k] = cells.gram[leaf, k, j] = weighted_dot(
                    cells.copies[first:], cells.loadings[j, first:], cells.loadings[k, first:], size
                )


@kernel
def find_modes(cells: Cells, tree: Tree, nu: float, observed: Floats, out: Laplace) -> None:
    """Climb from `out.mode`. `observed` counts each root's observed cells."""
    paths, roots = out.mode, len(observed)
    vertices, axes = paths.shape
    first_leaf = vertices - len(cells.gram)
    work = np.ones((5, len(cells.copies) + PADDING))
    gradient, precision = np.zeros((vertices, axes)), np.zeros((vertices, axes, axes))
    step, best, value = np.zeros((vertices, axes)), np.zeros(roots), np.zeros(roots)
    gain, settled = np.zeros(roots), np.zeros(roots)
    for number in range(_MOST_STEPS):
        for v in range(vertices - 1, -1, -1):
            root, k, x = tree.root[v], tree.axis[v], paths[v, tree.axis[v]]
            if settled[root]:
                continue
            if v >= first_leaf:
                leaf = v - first_leaf
                value[root] += _expand_leaf(cells, leaf, paths[v], work, gradient[v], precision[v])
            if k:
                value[root] -= 0.5 * x * x
                gradient[v, k] -= x
                precision[v, k, k] = max(precision[v, k, k], 0.0) + 1.0
                up = tree.parent[v]
                _eliminate(k, gradient[v], precision[v], gradient[up], precision[up])
            elif math.isinf(nu):
                precision[v, 0, 0] = math.inf
            else:
                power = nu + observed[v]
                value[v] += power * math.log(x) - 0.5 * nu * (x * x - 1)
                gradient[v, 0] += power / x - nu * x
                precision[v, 0, 0] = max(precision[v, 0, 0], 0.0) + power / (x * x) + nu
            gain[root] += gradient[v, k] ** 2 / precision[v, k, k]
        for v in range(vertices):
            root, k, up = tree.root[v], tree.axis[v], tree.parent[v]
            if settled[root]:
                continue
            if number and not value[root] >= best[root]:
                for j in range(k + 1):
                    step[v, j] *= 0.5
                    paths[v, j] -= step[v, j]
            else:
                move, above = gradient[v, k] / precision[v, k, k], 0.0
                for j in range(k):
                    out.slopes[v, j] = -precision[v, k, j] / precision[v, k, k]
                    step[v, j], paths[v, j] = step[up, j], paths[up, j]
                    move += out.slopes[v, j] * step[v, j]
                    above += out.slopes[v, j] * paths[v, j]
                step[v, k] = move if k else max(move, -0.9 * paths[v, 0])
                paths[v, k] += step[v, k]
                out.offset[v], out.sd[v] = paths[v, k] - above, 1 / math.sqrt(precision[v, k, k])
            for j in range(k + 1):
                gradient[v, j] = 0.0
                for i in range(j + 1):
                    precision[v, j, i] = 0.0
        climbing = 0
        for root in range(roots):
            if number == 0 or value[root] >= best[root]:
                best[root], settled[root] = value[root], settled[root] or not gain[root] > _SETTLED
            value[root] = gain[root] = 0.0
            climbing += not settled[root]
        if not climbing:
            break
