"""Concordant and discordant pairs of intervals, counted in n log n steps."""

import numpy as np

from censura.kernels.compilation import helper, kernel


@helper
def _add(tree: np.ndarray, position: int) -> None:
    position += 1
    while position < len(tree):
        tree[position] += 1
        position += position & -position


@helper
def _count_below(tree: np.ndarray, position: int) -> int:
    total = 0
    while position > 0:
        total += tree[position]
        position -= position & -position
    return total


@kernel
def concordance(
    by_end: np.ndarray, by_start: np.ndarray, before: np.ndarray, start: np.ndarray, end: np.ndarray
) -> int:
    """Kendall's S: among pairs in a known order in x, those rising in y less those falling.

    Row `by_start[k]` is known to follow, in x, the rows `by_end[:before[k]]`; `before` does not
    decrease. In y, a row is known to lie below another if its `end` is less than the other's
    `start`, which are ranks from 0. Two Fenwick trees count the starts and ends passed so far.
    """
    starts, ends = np.zeros(end.max() + 2, np.int64), np.zeros(end.max() + 2, np.int64)
    passed = total = 0
    for k in range(len(by_start)):
        while passed < before[k]:
            _add(starts, start[by_end[passed]])
            _add(ends, end[by_end[passed]])
            passed += 1
        row = by_start[k]
        total += _count_below(ends, start[row]) - passed + _count_below(starts, end[row] + 1)
    return total
