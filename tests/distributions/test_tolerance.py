"""`logprob` meets its tolerance, and reports its error truly, by whichever route it takes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from censura.distributions import StudentT

INF = np.inf


def one_factor(loadings, nu, loc=0.0):
    return StudentT(loc, np.outer(loadings, loadings) + np.diag(1 - loadings**2), nu)


def exact(loadings, nu, lower, upper):
    """Given the factor and the radius the cells are independent, which leaves a double integral."""
    factor = np.linspace(-12, 12, 481)[:, None, None]
    radius, log_weight = np.ones(1), 0.0
    if np.isfinite(nu):
        radius = np.exp(np.arange(-14, 2.5, 0.1))
        log_weight = stats.chi.logpdf(radius, nu, scale=nu**-0.5) + np.log(0.1 * radius)
    spread = np.sqrt(1 - loadings**2)
    low, high = ((radius[:, None] * end - loadings * factor) / spread for end in (lower, upper))
    side = np.where(low > 0, -1, 1)
    cells = side * (special.ndtr(side * high) - special.ndtr(side * low))
    cells = np.where(lower == upper, stats.norm.pdf(low) * radius[:, None] / spread, cells)
    weights = 0.05 * stats.norm.pdf(factor[:, 0]) * np.exp(log_weight)
    return np.log((weights * cells.prod(axis=2)).sum())


def random_box(rng, dim):
    """Cells that are left-, right- or interval-censored, observed or missing."""
    kind, limit = rng.choice(5, dim, p=[0.3, 0.3, 0.2, 0.1, 0.1]), rng.normal(size=dim)
    lower = np.choose(kind, [-INF, limit, limit - rng.exponential(size=dim), limit, -INF])
    return lower, np.choose(kind, [limit, INF, limit, limit, INF])


@pytest.mark.parametrize(
    ("dim", "nu", "tol"), [(4, 1.5, 1e-3), (10, 5, 1e-3), (10, 5, 1e-4), (25, INF, 1e-3)]
)
def test_errors_are_within_tol_and_as_large_as_reported(dim, nu, tol):
    rng, gaps, errors = np.random.default_rng(dim), [], []
    for _ in range(8):
        loadings, box = rng.uniform(-0.9, 0.9, dim), random_box(rng, dim)
        # Each row has lattice shifts of its own.
        copies = (np.tile(end, (20, 1)) for end in box)
        values, error = one_factor(loadings, nu).logprob(*copies, tol, return_error=True)
        gaps.append(values - exact(loadings, nu, *box))
        errors.append(error)
    assert np.sqrt(np.mean(np.square(gaps), axis=1)).max() < tol
    assert np.max(errors) <= tol
    assert 0.7 < np.linalg.norm(gaps) / np.linalg.norm(errors) < 1.5


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    nu=st.sampled_from([1, 4, 30, INF]),
    offset=st.sampled_from([0, 3, -7]),
    narrowing=st.sampled_from([1, 1e-2, 1e-4, 1e-7]),
)
def test_tails_and_slivers_keep_their_tolerance(seed, nu, offset, narrowing):
    rng = np.random.default_rng(seed)
    loadings, (lower, upper) = rng.uniform(0.3, 0.9, 6), random_box(rng, 6)
    closed = np.isfinite(lower) & np.isfinite(upper)
    lower[closed] = upper[closed] - narrowing * (upper[closed] - lower[closed])
    box = lower + offset, upper + offset
    assert one_factor(loadings, nu).logprob(*box) == pytest.approx(
        exact(loadings, nu, *box), abs=3e-3
    )


def test_a_far_limit_does_not_take_the_digits_of_a_near_one():
    loadings, loc = np.full(4, 0.6), 1e8
    value = one_factor(loadings, INF, loc).logprob(0, loc + 1)
    assert value == pytest.approx(exact(loadings, INF, np.full(4, -INF), np.ones(4)), abs=3e-3)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    law, upper = one_factor(np.full(4, 0.6), 5), np.random.default_rng(0).normal(size=(300, 4))
    results = []
    for threads in "12":
        monkeypatch.setenv("CENSURA_THREADS", threads)
        results.append(law.logcdf(upper))
    assert np.array_equal(*results)
