"""Vecchia's precision matrix, and its gradient in the correlations.

A clique is a location's neighbours and then itself. Its row of `slots` places the lower triangle
of its correlation matrix, row by row, among the entries that correlations and precision share.
Regressing the last member on the others leaves a residual ``a'u`` of variance d, and the clique
adds ``a a' / d`` to the precision.
"""

import math

import numpy as np

from censura.kernels.arrays import Floats
from censura.kernels.compilation import helper, kernel


@helper
def _solve_transposed(factor: Floats, x: Floats, size: int) -> None:
    for i in range(size - 1, -1, -1):
        x[i] /= factor[i, i]
        for j in range(i):
            x[j] -= factor[i, j] * x[i]


@helper
def _regress(correlations: Floats, slots: np.ndarray, factor: Floats, a: Floats) -> float:
    """Fill the Cholesky factor and `a`, and return d, which is NaN if the matrix is singular."""
    last = len(a) - 1
    for j in range(last + 1):
        for i in range(j, last + 1):
            rest = correlations[slots[i * (i + 1) // 2 + j]]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    for j in range(last):
        a[j] = -factor[last, j]
    a[last] = 1.0
    _solve_transposed(factor, a, last)
    return factor[last, last] ** 2  # type: ignore[no-any-return]


@kernel
def precision(correlations: Floats, slots: np.ndarray, size: int) -> tuple[Floats, float]:
    """The cliques' share of the precision's entries, and of its log-determinant."""
    entries, logdet = np.zeros(len(correlations)), 0.0
    factor, a = np.empty((size, size)), np.empty(size)
    for clique in slots:
        d = _regress(correlations, clique, factor, a)
        logdet -= math.log(d)
        for i in range(size):
            scaled = a[i] / d
            for j in range(i + 1):
                entries[clique[i * (i + 1) // 2 + j]] += scaled * a[j]
    return entries, logdet


@kernel
def pull_back(
    correlations: Floats, slots: np.ndarray, size: int, by_entry: Floats, by_logdet: float
) -> Floats:
    """The gradient in the correlations, from those in the results of `precision`.

    With G the symmetric gradient on a clique, and v the neighbours' part of G a solved against
    their correlations, a change dC moves the total by ``r' dC a`` for the r below.
    """
    gradient, last = np.zeros(len(correlations)), size - 1
    factor, a, r = np.empty((size, size)), np.empty(size), np.empty(size)
    for clique in slots:
        d = _regress(correlations, clique, factor, a)
        for i in range(size):
            r[i] = 0.0
            for j in range(i + 1):
                half = 0.5 * by_entry[clique[i * (i + 1) // 2 + j]]
                r[i] += half * a[j]
                r[j] += half * a[i]
        along = by_logdet
        for i in range(size):
            along += a[i] * r[i] / d
        for i in range(last):
            for j in range(i):
                r[i] -= factor[i, j] * r[j]
            r[i] /= factor[i, i]
        _solve_transposed(factor, r, last)
        r[last] = 0.0
        for i in range(size):
            r[i] = -(2 * r[i] + along * a[i]) / d
            for j in range(i):
                gradient[clique[i * (i + 1) // 2 + j]] += r[i] * a[j] + r[j] * a[i]
            gradient[clique[i * (i + 3) // 2]] += r[i] * a[i]
    return gradient
