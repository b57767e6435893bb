"""Whiten a large field's rows, each given the nearest of the rows before it."""

import numpy as np
from scipy import linalg

from censura.engines.fields.neighbors import distances_within, earlier_neighbors
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.kernels.arrays import Floats
from censura.parts.fields.field import Field
from censura.parts.parameters import Values


def innovations(field: Field, noise: Floats, errors: Floats, values: Values, count: int) -> Floats:
    """Each is exactly standard normal, and they are independent as far as `count` neighbours go."""
    points, size = field.geometry.stretched(field.sites, values), min(count + 1, len(errors))

    def covariances(sets: np.ndarray) -> Floats:
        near = field.at_distances(distances_within(points[sets]), values)
        return np.asarray(values["sigma2"] * near + noise[sets][:, None] * np.eye(size))

    head = np.linalg.cholesky(covariances(np.arange(size)[None])[0])
    scores = [linalg.solve_triangular(head, errors[:size], lower=True)]
    cliques = np.column_stack([earlier_neighbors(points, size - 1), np.arange(size, len(errors))])
    for sets in np.array_split(cliques, 1 + cliques.size * size * 4 // NUMBERS_AT_ONCE):
        last = np.linalg.solve(covariances(sets), np.eye(size)[-1])
        scores.append((last * errors[sets]).sum(axis=1) / np.sqrt(last[:, -1]))
    return np.concatenate(scores)
