"""The Cholesky factor of a matrix's leading corner, in place, and its reverse-mode derivative."""

import math

from censura.kernels.arrays import Floats
from censura.kernels.compilation import helper
from censura.kernels.lapack import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER, potrf, trmm, trsm

_LAPACK_FROM = 33
"""LAPACK reads by columns, so to it the lower triangle of these matrices is the upper."""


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


@helper
def pull_back(factor: Floats, gradient: Floats, size: int) -> None:
    """Turn a gradient in the factor into the symmetric gradient in the matrix (lower triangle).

    That is L^-T M L^-1 / 2, where M mirrors the lower triangle of L' gradient.
    """
    if size >= _LAPACK_FROM:
        stride = factor.shape[1]
        rest = (PLAIN, size, size, 1.0, factor, stride, gradient, stride)
        trmm((RIGHT, UPPER, TRANSPOSED) + rest)  # noqa: RUF005
        for i in range(size):
            for j in range(i + 1):
                gradient[i, j] = gradient[j, i] = 0.5 * gradient[i, j]
        trsm((LEFT, UPPER, PLAIN) + rest)  # noqa: RUF005
        trsm((RIGHT, UPPER, TRANSPOSED) + rest)  # noqa: RUF005
        return
    for i in range(size - 1, -1, -1):
        for j in range(i, -1, -1):
            step = gradient[i, j] / factor[j, j]
            gradient[i, j] = 0.5 * step
            if j < i:
                gradient[j, j] -= step * factor[i, j]
            for k in range(j):
                gradient[i, k] -= step * factor[j, k]
                if j < i:
                    gradient[j, k] -= step * factor[i, k]
