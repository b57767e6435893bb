"""Lay response cells out as blocks, with one selection cell more in each if the family is skew.

A skew block is a symmetric one whose extra cell is censored to (0, inf), with the joint scale
``[[Sigma, Delta], [Delta', 1]]``. Its log-likelihood is that block's, plus log 2.
"""

import itertools
from typing import NamedTuple

import numpy as np

from censura.data.censored import Censored
from censura.engines.runs import offsets, pairs, positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes.layout import Blocks


class Grouping(NamedTuple):
    """How a model's cells form blocks, and which blocks share a scale matrix."""

    sizes: Integers
    """The cells in each block."""
    matrix: Integers
    """Which matrix each block has."""
    first: Integers
    """The first block that has each matrix."""
    cells: Integers | None = None
    """The flat response cell at each place, unless they are in order already."""


def group(rows: Integers, sizes: Integers, columns: int, signature: list[Floats]) -> Grouping:
    """Blocks of `sizes` successive `rows`. Those with equal signatures share a matrix."""
    in_order = np.array_equal(rows, np.arange(len(rows)))
    cells = None if in_order else (rows[:, None] * columns + np.arange(columns)).ravel()
    if len(sizes) == 1 or (len(sizes) == len(rows) and not signature):
        first, matrix = np.zeros(1, dtype=np.int64), np.zeros(len(sizes), dtype=np.int64)
    else:
        table = np.ascontiguousarray(np.column_stack([np.zeros(len(rows)), *signature])[rows])
        known: dict[bytes, int] = {}
        keys = (table[start:stop].tobytes() for start, stop in itertools.pairwise(offsets(sizes)))
        matrix = np.array([known.setdefault(key, len(known)) for key in keys])
        first = np.unique(matrix, return_index=True)[1]
    return Grouping(sizes * columns, matrix, first, cells)


class Layout(NamedTuple):
    blocks: Blocks
    """With the selection cells."""
    place: Integers | slice
    """Where in `blocks` each flat response cell lies."""
    indices: dict[str, Integers]
    """For a skew family, the gathers that build the joint location and scale."""


def lay_out(response: Censored, grouping: Grouping, skew: bool) -> Layout:
    sizes, matrix, first, cells = grouping
    matrix_sizes = sizes[first]
    n_cells = response.lower.size
    place: Integers | slice = slice(None) if cells is None else np.argsort(cells)
    indices = {}
    if skew:
        block, within = positions(sizes)
        joint_place = np.arange(n_cells) + block
        place = joint_place[place]
        indices["cell_delta"] = offsets(matrix_sizes)[matrix][block] + within
        indices["joint_cell"] = np.full(n_cells + len(sizes), n_cells)
        indices["joint_cell"][joint_place] = np.arange(n_cells)
        indices["joint_entry"] = _joint_entries(matrix_sizes)
    start = offsets(sizes + skew)
    lower, upper = np.zeros(start[-1]), np.full(start[-1], np.inf)
    lower[place], upper[place] = response.lower.ravel(), response.upper.ravel()
    scale_start = offsets((matrix_sizes + skew) ** 2)[matrix]
    return Layout(Blocks(lower, upper, start, scale_start), place, indices)


def _joint_entries(sizes: Integers) -> Integers:
    """Index the joint scales into the scales, the skewness vectors and a one, end to end."""
    matrix, row, column = pairs(sizes + 1)
    size, scale_start, delta_start = sizes[matrix], offsets(sizes**2), offsets(sizes)
    return np.select(
        [np.maximum(row, column) < size, row != column],
        [
            scale_start[matrix] + row * size + column,
            scale_start[-1] + delta_start[matrix] + np.minimum(row, column),
        ],
        scale_start[-1] + delta_start[-1],
    )
