"""Differentiable lower-triangular square roots of covariance matrices, which may be singular."""

import numpy as np

from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.tape import Tensor

TINY = 1e-80
"""Added to a variance before its root is taken, so that the gradient stays finite at zero."""


def _factors(matrices: Floats) -> tuple[Floats, Floats]:
    """The standard deviations as columns, and Cholesky's factors of the correlations."""
    sds = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)) + TINY)[..., None]
    roots, vectors = np.linalg.eigh(matrices / sds / sds.mT)
    regular = vectors * np.maximum(roots, 1e-13)[..., None, :] @ vectors.mT
    return sds, np.linalg.cholesky(regular)


def cholesky(matrix: Tensor) -> Tensor:
    """Of one matrix, for a function that depends on the factor itself, as a fixed rule does."""
    lower = np.multiply(*_factors(tape.plain(matrix)))

    def pullback(gradient: Floats) -> Floats:
        inverse, inner = np.linalg.inv(lower), np.tril(lower.T @ gradient)
        return 0.5 * inverse.T @ (inner + np.tril(inner, -1).T) @ inverse

    return tape.record(lower, (matrix, pullback))


def covariance_root(matrices: Tensor) -> Tensor:
    """Along the last axes, for a function that depends on the root R through ``R R'`` alone.

    That gradient needs one inverse where `cholesky`'s needs two, so it is steadier near a boundary.
    """
    sds, lower = _factors(tape.plain(matrices))

    def pullback(gradient: Floats) -> Floats:
        half = gradient @ np.linalg.inv(lower) / sds.mT
        return (half + half.mT) / 4

    return tape.record(sds * lower, (matrices, pullback))
