"""Lay response cells out as blocks, with one selection cell more in each if the family is skew.

A skew block is a symmetric one whose extra cell is censored to (0, inf), with the joint scale
``[[Sigma, Delta], [Delta', 1]]``. Its log-likelihood is that block's, plus log 2.
"""

from typing import NamedTuple

import numpy as np

from censura.data.censored import Censored
from censura.kernels.arrays import Integers
from censura.kernels.boxes.layout import Blocks


class Grouping(NamedTuple):
    """How a model's cells form blocks, and which blocks share a scale matrix."""

    sizes: Integers
    """The cells in each block."""
    matrix: Integers
    """Which matrix each block has."""
    matrix_sizes: Integers
    cells: Integers | None = None
    """The flat response cell at each place, unless they are in order already."""


def by_rows(response: Censored) -> Grouping:
    """Each row is a block, and all share one matrix."""
    rows, dim = response.shape
    return Grouping(np.full(rows, dim), np.zeros(rows, dtype=np.int64), np.array([dim]))


class Layout(NamedTuple):
    blocks: Blocks
    """With the selection cells."""
    place: Integers | slice
    """Where in `blocks` each flat response cell lies."""
    indices: dict[str, Integers]
    """For a skew family, the gathers that build the joint location and scale."""


def offsets(sizes: Integers) -> Integers:
    """Where each of some runs starts, and then where the last ends."""
    return np.concatenate([[0], np.cumsum(sizes)])


def positions(sizes: Integers) -> tuple[Integers, Integers]:
    """For each item of some runs, its run and its position within it."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) - offsets(sizes)[run]


def pairs(sizes: Integers) -> tuple[Integers, Integers, Integers]:
    """For each entry of some flattened square matrices, its matrix, row and column."""
    matrix, entry = positions(sizes**2)
    return matrix, *np.divmod(entry, sizes[matrix])


def lay_out(response: Censored, grouping: Grouping, skew: bool) -> Layout:
    sizes, matrix, matrix_sizes, cells = grouping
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
