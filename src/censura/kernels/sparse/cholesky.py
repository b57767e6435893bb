"""The numbers of a sparse Cholesky factor, and of the inverse on the factor's pattern.

Neighbouring columns with one pattern form a supernode, stored as a dense column-major panel, so
LAPACK does the arithmetic. Only lower triangles are read.
"""

from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined, kernel
from censura.kernels.lapack import (
    LEFT,
    LOWER,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    gemm,
    potrf,
    potri,
    symm,
    syrk,
    trsm,
)


class Supernodes(NamedTuple):
    """Node s has the columns from `first[s]`, `rows` from `row_start[s]`, entries from `start[s]`.

    A node's rows begin with its own columns. `node` is each column's, and `reach` is the most rows
    that any node has beyond its own.
    """

    first: Integers
    row_start: Integers
    start: Integers
    rows: Integers
    node: Integers
    reach: int


@inlined
def _extent(nodes: Supernodes, s: int) -> tuple[int, int]:
    """A panel's width and height."""
    return nodes.first[s + 1] - nodes.first[s], nodes.row_start[s + 1] - nodes.row_start[s]


@helper
def _exchange(
    nodes: Supernodes, below: Integers, entries: Floats, square: Floats, at: Integers, read: bool
) -> None:
    """Read the entries among the rows `below` into `square`, or subtract it from them."""
    count, j = len(below), 0
    while j < count:
        target = nodes.node[below[j]]
        first, base = nodes.first[target], nodes.row_start[target]
        width, height = _extent(nodes, target)
        place, stop = width, j
        for i in range(j, count):
            if below[i] < first + width:
                at[i], stop = below[i] - first, i + 1
            else:
                while nodes.rows[base + place] != below[i]:
                    place += 1
                at[i] = place
        for k in range(j, stop):
            column, own = entries[nodes.start[target] + at[k] * height :], square[k * count :]
            for i in range(np.uint64(k), np.uint64(count)):
                if read:
                    own[i] = column[np.uint64(at[i])]
                else:
                    column[np.uint64(at[i])] -= own[i]
        j = stop


@kernel
def factorize(nodes: Supernodes, entries: Floats) -> bool:
    """Overwrite a matrix with its factor. False if it is not positive definite."""
    square, at = np.empty(nodes.reach**2), np.empty(nodes.reach, np.int64)
    for s in range(len(nodes.first) - 1):
        width, height = _extent(nodes, s)
        panel, count = entries[nodes.start[s] :], height - width
        if potrf((LOWER, width, panel, height, 0)):
            return False
        if count:
            tail = panel[width:]
            trsm((RIGHT, LOWER, TRANSPOSED, PLAIN, count, width, 1.0, panel, height, tail, height))
            syrk((LOWER, PLAIN, count, width, 1.0, tail, height, 0.0, square, count))
            below = nodes.rows[nodes.row_start[s] + width : nodes.row_start[s + 1]]
            _exchange(nodes, below, entries, square, at, count < 0)
    return True


@kernel
def select_inverse(nodes: Supernodes, entries: Floats) -> None:
    """Overwrite a factor with its matrix's inverse, by Takahashi's recursion from the last node."""
    square, at = np.empty(nodes.reach**2), np.empty(nodes.reach, np.int64)
    for s in range(len(nodes.first) - 2, -1, -1):
        width, height = _extent(nodes, s)
        panel, count = entries[nodes.start[s] :], height - width
        tail, slopes = panel[width:], np.empty(count * width)
        for j in range(width):
            for i in range(count):
                slopes[j * count + i] = tail[j * height + i]
        if count:
            trsm((RIGHT, LOWER, PLAIN, PLAIN, count, width, 1.0, panel, height, slopes, count))
        potri((LOWER, width, panel, height, 0))
        if count:
            below = nodes.rows[nodes.row_start[s] + width : nodes.row_start[s + 1]]
            _exchange(nodes, below, entries, square, at, count > 0)
            symm((LEFT, LOWER, count, width, -1.0, square, count, slopes, count, 0.0, tail, height))
            sizes = (TRANSPOSED, PLAIN, width, width, count)
            gemm(sizes + (-1.0, slopes, count, tail, height, 1.0, panel, height))  # noqa: RUF005


@kernel
def solve_lower(nodes: Supernodes, factor: Floats, sides: Floats) -> None:
    """Overwrite `sides`, (variables, k), with ``L^-1 sides``. Stretches of zeros cost little."""
    k = sides.shape[1]
    work = np.empty((nodes.reach, k))
    for s in range(len(nodes.first) - 1):
        width, height = _extent(nodes, s)
        panel, count = factor[nodes.start[s] :], height - width
        own = sides[nodes.first[s] : nodes.first[s + 1]]
        if not own.any():
            continue
        trsm((RIGHT, LOWER, TRANSPOSED, PLAIN, k, width, 1.0, panel, height, own, k))
        gemm((PLAIN, TRANSPOSED, k, count, width, 1.0, own, k, panel[width:], height, 0.0, work, k))
        for i in range(count):
            row = nodes.rows[nodes.row_start[s] + width + i]
            for j in range(k):
                sides[row, j] -= work[i, j]


@kernel
def solve_upper(nodes: Supernodes, factor: Floats, sides: Floats) -> None:
    """Overwrite `sides`, (variables, k), with ``L'^-1 sides``."""
    k = sides.shape[1]
    work = np.empty((nodes.reach, k))
    for s in range(len(nodes.first) - 2, -1, -1):
        width, height = _extent(nodes, s)
        panel, count = factor[nodes.start[s] :], height - width
        own = sides[nodes.first[s] : nodes.first[s + 1]]
        for i in range(count):
            row = nodes.rows[nodes.row_start[s] + width + i]
            for j in range(k):
                work[i, j] = sides[row, j]
        gemm((PLAIN, PLAIN, k, width, count, -1.0, work, k, panel[width:], height, 1.0, own, k))
        trsm((RIGHT, LOWER, PLAIN, PLAIN, k, width, 1.0, panel, height, own, k))
