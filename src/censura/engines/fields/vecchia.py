"""Vecchia's approximation: each location of a field depends only on a few earlier ones."""

import numpy as np
from scipy import linalg, sparse

from censura.engines.fields.neighbors import earlier_neighbors
from censura.kernels.arrays import Floats, Integers
from censura.kernels.fields import vecchia
from censura.parts import tape
from censura.parts.tape import Tensor

_CLIQUES_AT_ONCE = 4096


class Vecchia:
    """The sparse precision of a field of unit variance at ordered `points`.

    The first ``neighbors + 1`` points have their exact joint law. Correlations go in, and the
    precision comes out, on one pattern: the lower triangle's `rows` and `columns`, row by row.
    """

    def __init__(self, points: Floats, neighbors: int) -> None:
        self.count, self.size = len(points), min(neighbors + 1, len(points))
        near, own = earlier_neighbors(points, self.size - 1), np.arange(self.count)
        self.cliques = np.column_stack([near, own[self.size :]])
        members = np.append(own[: self.size], self.cliques)
        starts = np.arange(0, len(members) + 1, self.size)
        incidence = sparse.csr_array((np.ones(len(members), dtype=bool), members, starts))
        pattern = sparse.tril(incidence.T @ incidence, format="csr")
        pattern.sort_indices()
        self.rows: Integers = np.repeat(own, np.diff(pattern.indptr))
        self.columns: Integers = pattern.indices.astype(np.int64)
        self._head = left, right = np.tril_indices(self.size)
        keys = self.rows * self.count + self.columns
        self._slots = np.empty((len(self.cliques), len(left)), dtype=np.int32)
        for start in range(0, len(self.cliques), _CLIQUES_AT_ONCE):
            some = slice(start, start + _CLIQUES_AT_ONCE)
            one, other = self.cliques[some, left], self.cliques[some, right]
            wanted = np.maximum(one, other) * self.count + np.minimum(one, other)
            self._slots[some] = np.searchsorted(keys, wanted)

    def _symmetric(self, entries: Floats) -> Floats:
        """The leading block of a lower triangle, plus its transpose, which doubles the diagonal."""
        lower = np.zeros((self.size, self.size))
        lower[self._head] = entries[: len(self._head[0])]
        return lower + lower.T

    def precision(self, correlations: Tensor) -> tuple[Tensor, Tensor]:
        """The precision's entries and its log-determinant, which are NaN if it is singular."""
        given, head = tape.plain(correlations), slice(len(self._head[0]))
        entries, logdet = vecchia.precision(given, self._slots, self.size)
        halved = 1 - np.eye(self.size) / 2
        factor, failed = linalg.lapack.dpotrf(self._symmetric(given) * halved, lower=True)
        inverse = linalg.cho_solve((factor, True), np.eye(self.size), check_finite=False)
        entries[head] += inverse[self._head]
        logdet -= np.nan if failed else 2 * np.log(np.diag(factor)).sum()

        def back(by_result: Floats) -> Floats:
            by_entry, by_logdet = by_result[:-1], float(by_result[-1])
            gradient = vecchia.pull_back(given, self._slots, self.size, by_entry, by_logdet)
            full = inverse @ self._symmetric(by_entry) @ inverse + 2 * by_logdet * inverse
            gradient[head] -= (full * halved)[self._head]
            return gradient

        both = tape.record(np.append(entries, logdet), (correlations, back))
        return both[:-1], both[-1]
