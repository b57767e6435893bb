"""Sparse Cholesky factors: the pattern, analysed once, and what a factor can do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from censura.kernels.arrays import Floats, Integers
from censura.kernels.sparse import cholesky
from censura.kernels.sparse.cholesky import Supernodes

_PADDING = 1.2
"""A supernode may store this many entries for each true one: wide panels are far quicker."""
_BATCH = 64


class Pattern:
    """Where the factor of a symmetric matrix keeps each entry, given those that are not zero."""

    def __init__(self, size: int, rows: Integers, columns: Integers) -> None:
        lower, self.order = _analyse(size, rows, columns)
        self.size, self.rank = size, np.argsort(self.order)
        self.nodes = _supernodes(lower)
        self.length = int(self.nodes.start[-1])
        self.diagonal = self.locate(np.arange(size), np.arange(size))

    def locate(self, rows: Integers, columns: Integers) -> Integers:
        """The places of these entries, each of which must be in the pattern."""
        nodes, one, other = self.nodes, self.rank[rows], self.rank[columns]
        row, column = np.maximum(one, other), np.minimum(one, other)
        node, heights = nodes.node[column], np.diff(nodes.row_start)
        keys = np.repeat(np.arange(len(heights)) * self.size, heights) + nodes.rows
        found = np.searchsorted(keys, node * self.size + row)
        if not np.array_equal(keys[found], node * self.size + row):
            raise IndexError("An entry lies outside the factor's pattern.")
        top = nodes.start[node] + (column - nodes.first[node]) * heights[node]
        return top + found - nodes.row_start[node]


def _analyse(size: int, rows: Integers, columns: Integers) -> tuple[sparse.csc_matrix, Integers]:
    """The factor's pattern below the diagonal, under qdldl's minimum-degree order."""
    apart = rows != columns
    pairs = np.minimum(rows, columns)[apart], np.maximum(rows, columns)[apart]
    links = sparse.csc_matrix((np.ones(len(pairs[0])), pairs), shape=(size, size))
    links.data[:] = 1.0
    # A graph's Laplacian, made definite: nothing cancels in its factor, and nothing underflows.
    degrees = np.asarray((links + links.T).sum(axis=0)).ravel()
    laplacian = sparse.diags(degrees + 1e-3, format="csc") - links
    lower, _, order = qdldl.Solver(laplacian, upper=True).factors()
    return lower.tocsc().sorted_indices(), np.asarray(order, dtype=np.int64)


def _supernodes(lower: sparse.csc_matrix) -> Supernodes:
    """Join each column to the next, if that is its parent and few zeros would be stored."""
    size, counts = lower.shape[0], np.diff(lower.indptr)
    parents = np.where(counts > 0, np.append(lower.indices, -1)[lower.indptr[:-1]], -1).tolist()
    starts: list[int] = []
    true = 0
    for column, count in enumerate(counts.tolist()):
        true += count + 1
        width = column + 1 - starts[-1] if starts else 0
        stored = width * (count + (width + 1) / 2)
        if not column or parents[column - 1] != column or stored > _PADDING * true + 16:
            starts.append(column)
            true = count + 1
    first = np.array([*starts, size])
    widths, last = np.diff(first), first[1:] - 1
    node = np.repeat(np.arange(len(widths)), widths)
    heights = widths + counts[last]
    owners = np.concatenate([node, np.repeat(np.arange(len(widths)), counts[last])])
    rows = np.concatenate([np.arange(size), lower[:, last].indices])
    return Supernodes(
        first,
        np.append(0, np.cumsum(heights)),
        np.append(0, np.cumsum(heights * widths)),
        rows[np.argsort(owners, kind="stable")],
        node,
        int(counts[last].max()),
    )


@dataclass(eq=False)
class Factor:
    """The Cholesky factor of a precision matrix H. Vectors are (variables,) or (variables, k)."""

    pattern: Pattern
    entries: Floats

    @classmethod
    def of(cls, pattern: Pattern, entries: Floats) -> "Factor | None":
        """Factor a matrix in place. None if it is not positive definite."""
        definite = cholesky.factorize(pattern.nodes, entries)
        finite = definite and np.isfinite(entries[pattern.diagonal]).all()
        return cls(pattern, entries) if finite else None

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.entries[self.pattern.diagonal]).sum())

    @cached_property
    def inverse(self) -> Floats:
        """The entries of H's inverse that lie on the pattern."""
        entries = self.entries.copy()
        cholesky.select_inverse(self.pattern.nodes, entries)
        return entries

    def inverse_at(self, rows: Integers, columns: Integers) -> Floats:
        return self.inverse[self.pattern.locate(rows, columns)]

    def whiten(self, sides: Floats) -> Floats:
        """W such that ``W'W = sides' H^-1 sides``: the transpose of `draws`."""
        work = np.ascontiguousarray(sides[self.pattern.order])
        cholesky.solve_lower(self.pattern.nodes, self.entries, work.reshape(len(work), -1))
        return work

    def draws(self, normals: Floats) -> Floats:
        """Turn standard normal vectors into those of precision H."""
        work = np.array(normals, order="C")
        cholesky.solve_upper(self.pattern.nodes, self.entries, work.reshape(len(work), -1))
        return work[self.pattern.rank]

    def solve(self, sides: Floats) -> Floats:
        return self.draws(self.whiten(sides))

    def variances(self, columns: Integers, loadings: Floats) -> Floats:
        """``a' H^-1 a`` for any rows a, given as their variables and loadings, (rows, width)."""
        ranks, result = self.pattern.rank[columns], np.empty(len(columns))
        # Rows that start in one branch of the elimination tree touch the same few supernodes.
        order = np.argsort(ranks.min(axis=1), kind="stable")
        for start in range(0, len(order), _BATCH):
            rows = order[start : start + _BATCH]
            work = np.zeros((self.pattern.size, len(rows)))
            np.add.at(work, (ranks[rows], np.arange(len(rows))[:, None]), loadings[rows])
            cholesky.solve_lower(self.pattern.nodes, self.entries, work)
            result[rows] = np.einsum("ij,ij->j", work, work)
        return result
