"""The product of a scale matrix's symmetric square root with a vector, and its Jacobian."""

import math

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, kernel


@helper
def _diagonalize(matrix: Floats, vectors: Floats) -> None:
    """Jacobi's rotations, which keep small eigenvalues exact when coordinates differ in units."""
    dim = len(matrix)
    for _ in range(50):
        turned = False
        for p in range(dim):
            for q in range(p):
                if not abs(matrix[p, q]) > 1e-17 * math.sqrt(abs(matrix[p, p] * matrix[q, q])):
                    continue
                turned, ratio = True, 0.5 * (matrix[q, q] - matrix[p, p]) / matrix[p, q]
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                for side in (matrix, vectors):
                    for k in range(dim):
                        a, b = side[k, p], side[k, q]
                        side[k, p], side[k, q] = cosine * a - sine * b, sine * a + cosine * b
                for k in range(dim):
                    a, b = matrix[p, k], matrix[q, k]
                    matrix[p, k], matrix[q, k] = cosine * a - sine * b, sine * a + cosine * b
                matrix[p, q] = matrix[q, p] = 0.0
        if not turned:
            return


@kernel
def root_products(_: Integers, __: Floats, x: Floats) -> tuple[Floats, Floats]:
    """S^(1/2) v for each row (v, S), in the form of `censura.kernels.program.packed`.

    With S = V diag(s^2) V', a change dS moves the root by V [(V' dS V)_ij / (s_i + s_j)] V'.
    """
    rows, dim = len(x), int(math.sqrt(x.shape[1]))
    values, slopes = np.zeros((rows, dim)), np.zeros((rows, dim, x.shape[1]))
    work, sides = np.zeros((3, dim, dim)), np.zeros((2, dim))
    matrix, vectors, pulled, roots, turned = work[0], work[1], work[2], sides[0], sides[1]
    for row in range(rows):
        for i in range(dim):
            for j in range(dim):
                matrix[i, j] = 0.5 * (x[row, dim * (i + 1) + j] + x[row, dim * (j + 1) + i])
                vectors[i, j] = i == j
        _diagonalize(matrix, vectors)
        for j in range(dim):
            roots[j], turned[j] = math.sqrt(matrix[j, j]), 0.0
            for k in range(dim):
                turned[j] += vectors[k, j] * x[row, k]
        for i in range(dim):
            for k in range(dim):
                pulled[i, k] = 0.0
                for j in range(dim):
                    pulled[i, k] += turned[j] * vectors[k, j] / (roots[i] + roots[j])
        for a in range(dim):
            for i in range(dim):
                values[row, a] += vectors[a, i] * roots[i] * turned[i]
                for k in range(dim):
                    both = vectors[a, i] * vectors[k, i]
                    slopes[row, a, k] += both * roots[i]
                    for j in range(dim):
                        slopes[row, a, dim * (k + 1) + j] += 0.5 * both * pulled[i, j]
                        slopes[row, a, dim * (j + 1) + k] += 0.5 * both * pulled[i, j]
    return values, slopes
