"""The Cholesky factor's reverse derivative, step by step and in panels."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from censura.kernels.boxes.cholesky import factorize, pull_back


@numba.njit
def pulled_back(matrix, gradient, size):
    factorize(matrix, size)
    pull_back(matrix, gradient, size)


@pytest.mark.parametrize("size", [1, 7, 32, 33, 48, 49, 101])
def test_the_gradient_in_a_corner_is_that_of_numpys_factor(size):
    rng = np.random.default_rng(size)
    rows, gradient, step = rng.normal(size=(3, size + 3, size + 3))
    matrix, gradient, step = rows @ rows.T + np.eye(size + 3), np.tril(gradient), step + step.T
    corner = slice(size), slice(size)
    above, below = (np.linalg.cholesky((matrix + h * step)[corner]) for h in (1e-6, -1e-6))
    expected = np.sum(gradient[corner] * (above - below)) / 2e-6

    pulled_back(matrix, gradient, size)
    lower = np.tril(gradient[corner])
    assert_allclose(np.sum((lower + np.tril(lower, -1).T) * step[corner]), expected, rtol=1e-6)
