"""Index arithmetic on runs of items that lie end to end."""

import numpy as np

from censura.kernels.arrays import Floats, Integers

NUMBERS_AT_ONCE = 4_000_000
"""Work on large arrays goes in batches of about this size."""


def offsets(sizes: Integers) -> Integers:
    """Where each of some runs starts, and then where the last ends."""
    return np.concatenate([[0], np.cumsum(sizes)])


def positions(sizes: Integers) -> tuple[Integers, Integers]:
    """For each item of some runs, its run and its position within it."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) - offsets(sizes)[run]


def sums_by(group: Integers, amounts: np.ndarray, groups: int = 0) -> Floats:
    """The sum of the amounts in each group."""
    return np.bincount(group, amounts, groups)  # type: ignore[return-value]


def pairs(sizes: Integers) -> tuple[Integers, Integers, Integers]:
    """For each entry of some flattened square matrices, its matrix, row and column."""
    matrix, entry = positions(sizes**2)
    return matrix, *np.divmod(entry, sizes[matrix])
