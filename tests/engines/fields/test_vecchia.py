import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from censura.engines.fields.neighbors import earlier_neighbors, max_min
from censura.engines.fields.vecchia import Vecchia
from censura.parts import tape

POINTS = np.random.default_rng(0).uniform(size=(40, 2))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 150), st.integers(1, 4), st.integers(1, 12))
def test_the_order_and_the_neighbors_are_those_of_brute_force(count, dim, neighbors):
    points = np.random.default_rng(count).normal(size=(count, dim)) ** 3
    order = max_min(points)
    apart = cdist(points[order], points[order])
    assert sorted(order) == list(range(count))
    assert all(apart[k:, :k].min(axis=1).argmax() == 0 for k in range(1, count))
    expected = [np.argsort(apart[k, :k])[:neighbors] for k in range(neighbors + 1, count)]
    assert earlier_neighbors(points[order], neighbors).tolist() == np.array(expected).tolist()


@pytest.mark.parametrize("neighbors", [5, 39, 100])
def test_the_precision_is_that_of_the_regressions_on_neighbors(neighbors):
    vecchia, matrix = Vecchia(POINTS, neighbors), np.exp(-3 * cdist(POINTS, POINTS))
    root = np.zeros((40, 40))
    for k in range(40):
        clique = np.append(np.argsort(-matrix[k, :k])[:neighbors], k)
        last = np.linalg.inv(matrix[np.ix_(clique, clique)])[-1]
        root[k, clique] = last / np.sqrt(last[-1])
    entries, logdet = vecchia.precision(matrix[vecchia.rows, vecchia.columns])
    found = np.zeros((40, 40))
    found[vecchia.rows, vecchia.columns] = entries
    assert found == pytest.approx(np.tril(root.T @ root), abs=1e-9)
    assert logdet == pytest.approx(np.linalg.slogdet(root.T @ root)[1])


@pytest.mark.parametrize("neighbors", [5, 39])
def test_the_gradient_matches_differences(neighbors):
    vecchia = Vecchia(POINTS, neighbors)
    lags = cdist(POINTS, POINTS)[vecchia.rows, vecchia.columns]
    weights = np.random.default_rng(1).normal(size=len(lags))

    def total(x):
        entries, logdet = vecchia.precision(tape.exp(-(x[0] * lags)) * x[1])
        return (entries * weights).sum() + 3 * logdet

    x = np.array([3.0, 1.2])
    differences = [(total(x + h) - total(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert tape.value_and_gradient(total, x)[1] == pytest.approx(differences, rel=1e-6)
