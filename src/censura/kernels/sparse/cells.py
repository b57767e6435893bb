"""Passes over cells, each of which loads on a few latent variables.

Cells of one `kind` load on the same variables. `places[kind]` says where the factor keeps each pair
of them, by rows of a lower triangle.
"""

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import kernel


@kernel
def add_precisions(
    places: Integers, kind: Integers, loadings: Floats, precision: Floats, entries: Floats
) -> None:
    """Add ``A' diag(precision) A`` to a matrix."""
    for cell in range(len(kind)):
        pair = 0
        for j in range(loadings.shape[1]):
            scaled = precision[cell] * loadings[cell, j]
            for k in range(j + 1):
                entries[np.uint64(places[kind[cell], pair + k])] += scaled * loadings[cell, k]
            pair += j + 1


@kernel
def cell_covariances(places: Integers, kind: Integers, loadings: Floats, inverse: Floats) -> Floats:
    """The covariance of each cell's ``a'u`` with each of the variables that it loads on."""
    result = np.empty(loadings.shape)
    for cell in range(len(kind)):
        pair = 0
        for j in range(loadings.shape[1]):
            total, loading = 0.0, loadings[cell, j]
            for k in range(j):
                entry = inverse[np.uint64(places[kind[cell], pair + k])]
                total += entry * loadings[cell, k]
                result[cell, k] += entry * loading
            result[cell, j] = total + inverse[places[kind[cell], pair + j]] * loading
            pair += j + 1
    return result
