from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from censura import Censored
from censura.engines.sparse.factor import Factor, Pattern
from censura.engines.sparse.propagation import Propagation
from censura.engines.sparse.sites import Cells, NormalSites
from censura.engines.sparse.system import LatentSystem
from censura.parts import tape


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 120), st.floats(0, 0.15), st.integers(0, 99))
def test_factor_agrees_with_dense_algebra(size, density, seed):
    rng = np.random.default_rng(seed)
    root = sparse.random(size, size, density / 2, random_state=seed).toarray()
    matrix = root @ root.T + np.eye(size)
    rows, columns = np.nonzero(np.tril(matrix))
    pattern = Pattern(size, rows, columns)
    entries = np.bincount(pattern.locate(rows, columns), matrix[rows, columns], pattern.length)
    assert Factor.of(pattern, -entries) is None
    factor, inverse = Factor.of(pattern, entries), np.linalg.inv(matrix)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    assert factor.inverse_at(rows, columns) == pytest.approx(inverse[rows, columns])
    sides = rng.normal(size=(size, 3))
    assert factor.solve(sides) == pytest.approx(inverse @ sides)
    assert factor.draws(np.eye(size)) @ factor.draws(np.eye(size)).T == pytest.approx(inverse)
    picks, loadings = rng.integers(size, size=(70, 3)), rng.normal(size=(70, 3))
    blocks = inverse[picks[:, :, None], picks[:, None]]
    expected = np.einsum("ij,ijk,ik->i", loadings, blocks, loadings)
    assert factor.variances(picks, loadings) == pytest.approx(expected)


@dataclass
class Chain:
    """A stationary autoregression, with a standard deviation and a correlation of its own."""

    name: str
    size: int
    columns: np.ndarray

    @property
    def links(self):
        each = np.arange(self.size)
        return np.append(each, each[1:]), np.append(each, each[:-1])

    def loadings(self, values):
        return values[self.name][0] * np.ones(self.columns.shape)

    def precision(self, values):
        rho, inner = values[self.name][1], np.r_[0, np.ones(self.size - 2), 0]
        entries = tape.concatenate([1 + rho * rho * inner, -rho * np.ones(self.size - 1)])
        return entries / (1 - rho * rho), -(self.size - 1) * tape.log(1 - rho * rho)

    def covariance(self, values):
        sd, rho = values[self.name]
        return sd**2 * rho ** np.abs(self.columns - self.columns.T)


POINT = np.array([0.9, 0.5, 0.7, -0.3, 0.2, 0.6])


def crossed_chains(cells=60):
    rng = np.random.default_rng(1)
    chains = [Chain(n, k, rng.integers(k, size=(cells, 1))) for n, k in (("a", 12), ("b", 5))]
    covariance = sum(one.covariance({"a": POINT[:2], "b": POINT[2:4]}) for one in chains)
    covariance += np.diag(POINT[5] * np.linspace(0.5, 1.5, cells))
    return chains, covariance, rng.multivariate_normal(np.full(cells, POINT[4]), covariance)


def objective(chains, response, weights=None, shares=None):
    propagation = Propagation(LatentSystem(chains), weights)
    shares = np.linspace(0.5, 1.5, len(response)) if shares is None else shares

    def loglik(x):
        sites = NormalSites(Cells(response), x[5] * shares)
        return propagation.loglik({"a": x[:2], "b": x[2:4]}, x[4] * np.ones(len(shares)), sites)

    return loglik


def test_exact_with_one_censored_cell_and_one_missing():
    chains, covariance, y = crossed_chains()
    lower, upper = np.r_[0.5, -np.inf, y[2:]], np.r_[np.inf, np.inf, y[2:]]
    slopes = np.linalg.solve(covariance[2:, 2:], covariance[2:, 0])
    sd = np.sqrt(covariance[0, 0] - slopes @ covariance[2:, 0])
    expected = stats.multivariate_normal.logpdf(y[2:] - POINT[4], cov=covariance[2:, 2:])
    expected += stats.norm.logsf(0.5, POINT[4] + slopes @ (y[2:] - POINT[4]), sd)
    assert objective(chains, Censored(lower, upper))(POINT) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("share", [0, 0.5, 0.95])
@pytest.mark.parametrize("sd", [0, 0.9, 8])
def test_gradient(share, sd):
    chains, _, y = crossed_chains()
    limit = np.quantile(y, share)
    response = Censored.left(np.maximum(y, limit), y < limit)
    loglik, point = objective(chains, response, np.arange(60) % 3 + 1.0), np.r_[sd, POINT[1:]]
    differences = [(loglik(point + h) - loglik(point - h)) / 2e-5 for h in 1e-5 * np.eye(6)]
    assert tape.value_and_gradient(loglik, point)[1] == pytest.approx(differences, abs=1e-6)


def test_whole_weights_are_repeated_cells():
    chains, _, y = crossed_chains()
    response, counts = Censored.left(np.maximum(y, 0), y < 0), np.arange(60) % 3
    rows = np.repeat(np.arange(60), counts)
    copies = [Chain(one.name, one.size, one.columns[rows]) for one in chains]
    repeated = objective(copies, response[rows], shares=np.linspace(0.5, 1.5, 60)[rows])
    assert objective(chains, response, counts * 1.0)(POINT) == pytest.approx(repeated(POINT))
