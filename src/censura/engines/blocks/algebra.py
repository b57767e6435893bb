"""Linear algebra on block-diagonal matrices in the kernel's flat layout."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from censura.kernels.arrays import Floats, Integers


class _Batch(NamedTuple):
    """The blocks of one size."""

    blocks: Integers
    cells: Integers
    """(blocks, size)."""
    entries: Integers | slice
    """Where their distinct matrices lie in the flat array."""
    matrix: Integers
    """Which of those matrices each block has."""


class BlockAlgebra:
    """Batched operations. Matrices are flat and may be shared; vectors hold one entry a cell.

    In every sum over blocks, each counts as many times as its weight.
    """

    def __init__(
        self, start: Integers, scale_start: Integers, weights: Floats | None = None
    ) -> None:
        self.layout = start, scale_start
        self.sizes, self.weighted = np.diff(start), weights is not None
        self.weights = np.ones(len(self.sizes)) if weights is None else weights
        self._batches = []
        for size in np.unique(self.sizes):
            blocks = np.flatnonzero(self.sizes == size)
            corners, matrix = np.unique(scale_start[blocks], return_inverse=True)
            entries: Integers | slice = slice(corners[0], corners[0] + size * size)
            if len(corners) > 1:
                entries = (corners[:, None] + np.arange(size * size)).ravel()
            cells = start[blocks, None] + np.arange(size)
            self._batches.append(_Batch(blocks, cells, entries, matrix))
        self.multiplicity = np.zeros((scale_start + self.sizes**2).max())
        """For each flat entry, the total weight of the blocks that share it."""
        for batch in self._batches:
            counts = np.bincount(batch.matrix, self.weights[batch.blocks])
            self.multiplicity[batch.entries] = np.repeat(counts, batch.cells.shape[1] ** 2)

    @staticmethod
    def _stack(flat: Floats, batch: _Batch) -> Floats:
        size = batch.cells.shape[1]
        return flat[batch.entries].reshape(-1, size, size)

    def by_cell(self, by_block: Floats) -> Floats:
        return np.repeat(by_block, self.sizes, axis=0)

    def weigh(self, cells: Floats) -> Floats:
        return cells * self.by_cell(self.weights) if self.weighted else cells

    def multiply(self, matrices: Floats, vectors: Floats) -> Floats:
        out = np.empty(len(vectors))
        for batch in self._batches:
            stack, rows = self._stack(matrices, batch), vectors[batch.cells]
            if len(stack) == 1:
                out[batch.cells] = rows @ stack[0].T
            else:
                out[batch.cells] = np.einsum("bij,bj->bi", stack[batch.matrix], rows)
        return out

    def outer(self, left: Floats, right: Floats) -> Floats:
        """Each block's outer product, summed over the blocks that share a matrix."""
        out, left = np.empty(len(self.multiplicity)), self.weigh(left)
        for batch in self._batches:
            a, b = left[batch.cells], right[batch.cells]
            if isinstance(batch.entries, slice):
                sums = a.T @ b
            elif a.shape[1] == 1:
                sums = np.bincount(batch.matrix, (a * b)[:, 0]).astype(float)
            else:
                sums = np.zeros_like(self._stack(out, batch))
                np.add.at(sums, batch.matrix, a[:, :, None] * b[:, None, :])
            out[batch.entries] = sums.ravel()
        return out

    def sandwich(self, bread: Floats, filling: Floats) -> Floats:
        out = np.empty(len(bread))
        for batch in self._batches:
            outside = self._stack(bread, batch)
            out[batch.entries] = (outside @ self._stack(filling, batch) @ outside).ravel()
        return out

    def cholesky(self, matrices: Floats, inverted: bool = False) -> Floats:
        out = np.empty(len(matrices))
        for batch in self._batches:
            factors = np.linalg.cholesky(self._stack(matrices, batch))
            out[batch.entries] = (np.linalg.inv(factors) if inverted else factors).ravel()
        return out

    def invert(self, matrices: Floats) -> tuple[Floats, float]:
        """The inverses, and the log-determinant summed over blocks. They must be definite."""
        out, log_determinant = np.empty(len(matrices)), 0.0
        for batch in self._batches:
            stack = self._stack(matrices, batch)
            factors = np.linalg.cholesky(stack)
            log_roots = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
            log_determinant += 2 * log_roots[batch.matrix] @ self.weights[batch.blocks]
            if len(stack) == 1:
                root = lapack.dtrtri(factors[0].T)[0]
                out[batch.entries] = (root @ root.T).ravel()
            else:
                out[batch.entries] = np.linalg.inv(stack).ravel()
        return out, log_determinant
