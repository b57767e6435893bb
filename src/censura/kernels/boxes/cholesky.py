"""The Cholesky factor of a matrix's leading corner, in place, and its reverse-mode derivative."""

import math

from censura.kernels.arrays import Floats
from censura.kernels.compilation import helper, inlined
from censura.kernels.lapack import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER, gemm, potrf, symm, trsm

_LAPACK_FROM = 33
"""LAPACK reads by columns, so to it the lower triangle of these matrices is the upper."""
_PANEL = 24


@helper
def factorize(matrix: Floats, size: int) -> bool:
    """Replace the lower triangle by its factor. False if it is not positive definite."""
    if size >= _LAPACK_FROM:
        failed = potrf((UPPER, size, matrix, matrix.shape[1], 0))
        return failed == 0 and math.isfinite(matrix[size - 1, size - 1])
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif 0.0 < rest < math.inf:
                matrix[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@inlined
def _pull_back_corner(factor: Floats, gradient: Floats, start: int, stop: int) -> None:
    """Undo `factorize` step by step, on the square between two places of the diagonal."""
    for i in range(stop - 1, start - 1, -1):
        for j in range(i, start - 1, -1):
            step = gradient[i, j] / factor[j, j]
            gradient[i, j] = 0.5 * step
            if j < i:
                gradient[j, j] -= step * factor[i, j]
            for k in range(start, j):
                gradient[i, k] -= step * factor[j, k]
                if j < i:
                    gradient[j, k] -= step * factor[i, k]


@helper
def _pull_back_panel(factor: Floats, gradient: Floats, size: int, start: int, stop: int) -> None:
    """Undo the columns from `start` to `stop` of a blocked factorisation, the later ones done."""
    n, width, under = factor.shape[1], stop - start, size - stop
    strip, d_strip = factor[start:], gradient[start:]
    if under:
        rest, d_rest, d_panel = factor[stop:], gradient[stop:], gradient[stop:, start:]
        trsm((LEFT, UPPER, PLAIN, PLAIN, width, under, 1.0, strip[:, start:], n, d_panel, n))
        gemm((PLAIN, PLAIN, start, under, width, -1.0, strip, n, d_panel, n, 1.0, d_rest, n))
        gemm((PLAIN, TRANSPOSED, stop, width, under, -1.0, rest, n, d_panel, n, 1.0, d_strip, n))
        for i in range(under):
            for j in range(width):
                d_panel[i, j] *= 0.5
    _pull_back_corner(factor, gradient, start, stop)
    symm((RIGHT, UPPER, start, width, -2.0, d_strip[:, start:], n, strip, n, 1.0, d_strip, n))


@helper
def pull_back(factor: Floats, gradient: Floats, size: int) -> None:
    """Turn a gradient in the factor into the symmetric gradient in the matrix (lower triangle).

    That is L^-T M L^-1 / 2, where M mirrors the lower triangle of L' gradient. Running the
    factorisation backwards takes under a quarter of that formula's work.
    """
    if size < _LAPACK_FROM:
        _pull_back_corner(factor, gradient, 0, size)
        return
    for stop in range(size, 0, -_PANEL):
        _pull_back_panel(factor, gradient, size, max(stop - _PANEL, 0), stop)
