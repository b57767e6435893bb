import numpy as np
import pytest
from distributions.families import NAMES, assert_average, family
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import censura.distributions as cd
from censura.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


@given(st.floats(1.2, 100), st.floats(0.01, 1 - 1e-9))
def test_t_risk_has_a_closed_form(nu, level):
    law, z = cd.StudentT(2, 9, nu), stats.t.isf(1 - level, nu)
    shortfall = stats.t.pdf(z, nu) * (nu + z * z) / ((nu - 1) * (1 - level))
    assert law.value_at_risk(level) == pytest.approx(2 + 3 * z, rel=1e-7)
    assert law.tail_expectation(level) == pytest.approx(2 + 3 * shortfall, rel=1e-7)


def test_quantiles_match_scipy():
    levels = np.array([0, 1e-9, 0.3, 0.5, 0.999, 1])
    pairs = [
        (cd.SkewNormal(0, 1, 4), stats.skewnorm(4)),
        (cd.Normal(0, 1).truncate(20, 21), stats.truncnorm(20, 21)),
        (cd.StudentT(0, 1, 1).fold(), stats.halfcauchy()),
        (cd.PowerExponential(0, 1, 0.5), stats.laplace(scale=2)),
    ]
    for law, oracle in pairs:
        assert_allclose(law.ppf(levels)[:, 0], oracle.ppf(levels), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_allocations_sum_to_the_total_and_match_simulation(name):
    law, weights = family(name), np.array([1, 0.5, -2])
    parts, threshold = law.tail_allocation(0.9, weights), law.value_at_risk(0.9, weights)
    assert parts.sum() == pytest.approx(law.tail_expectation(0.9, weights), rel=1e-9)
    losses = law.rvs(200_000, 0) * weights
    beyond = losses.sum(axis=1) > threshold
    assert_average(beyond, 0.1)
    assert_average(losses[beyond], parts)


@pytest.mark.parametrize("name", ["skew_t", "slash"])
def test_multivariate_tail_expectation(name):
    law, levels = family(name), [0.5, 0.8, 0.6]
    draws = law.rvs(400_000, 0)
    beyond = draws > law.ppf(levels)
    assert_average(~beyond, levels)
    assert_average(draws[beyond.all(axis=1)], law.multivariate_tail_expectation(levels))


def test_risk_of_truncated_and_folded_laws():
    law = family("t").truncate([0, -np.inf, -np.inf])
    draws = law.rvs(200_000, 0)
    assert_average(draws[draws.sum(axis=1) > law.value_at_risk(0.9)], law.tail_allocation(0.9))
    half = cd.Normal(0, 1).fold()
    assert half.tail_expectation(0.9) == pytest.approx(cd.Normal(0, 1).tail_expectation(0.95))
    assert half.tail_allocation(0.9) == pytest.approx([half.tail_expectation(0.9)])


def test_a_cauchy_has_a_value_at_risk_but_no_tail_expectation():
    law = cd.StudentT(0, np.eye(2), 1)
    assert law.value_at_risk(0.75) == pytest.approx(np.sqrt(2))
    with pytest.raises(InputError, match="does not exist"):
        law.tail_expectation()
