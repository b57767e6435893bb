"""The terms of ``fit(penalized=True)``. Each is at most zero, and free of the data's units."""

import numpy as np

from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.tape import Tensor

_FAR = 10.0


def for_distance(squared: Tensor) -> Tensor:
    """A normal prior with an sd of 10 near zero, whose pull never passes a tenth further out."""
    return 1 - tape.sqrt(1 + squared / _FAR**2)


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """With the log-determinant. Both are NaN for a singular matrix, from which optimisers turn."""
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan), np.nan
    root = np.linalg.inv(factor)
    return root.T @ root, 2 * np.log(np.diag(factor)).sum()


def for_effects(scale: Tensor, typical: Floats) -> Tensor:
    """``-log|I + typical / scale| / 4``: a barrier at zero, which fades as the scale grows."""
    matrix = tape.plain(scale)
    (inverse, size), (other, wider) = _inverse(matrix), _inverse(matrix + typical)
    return tape.record((size - wider) / 4, (scale, lambda g: g * (inverse - other) / 4))


def for_variances(variances: Tensor, typical: Floats, scarcity: float) -> Tensor:
    """For errors, whose likelihood can grow without limit as a variance falls."""
    return -0.5 * scarcity**3 * (typical / variances).sum()


def for_correlations(scale: Tensor, scarcity: float) -> Tensor:
    """``-s^3 trace(R^-1 - I) / 2``, of the scale's correlation matrix R.

    It outgrows a likelihood that is itself infinite at a singular R, as when responses outnumber
    rows. A lower power of s would bias high correlations that are seldom detected.
    """
    matrix, weight = tape.plain(scale), -0.5 * scarcity**3
    inverse, variances = _inverse(matrix)[0], np.diag(matrix)
    slopes = np.diag(np.diag(inverse)) - (inverse * variances) @ inverse
    trace = variances @ np.diag(inverse) - len(matrix)
    return tape.record(weight * trace, (scale, lambda g: g * weight * slopes))
