import numpy as np
import pytest
from distributions.families import assert_average, assert_moments, family, inside
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import censura.distributions as cd
from censura.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


@given(st.floats(0, 30), st.floats(0.1, 5))
def test_folded_normal_matches_scipy(shape, sd):
    law, oracle = cd.Normal(-shape * sd, sd**2).fold(), stats.foldnorm(shape, scale=sd)
    x = np.array([-1, 0, 0.5, 1 + shape, 3 + shape]) * sd
    assert_allclose(law.pdf(x), oracle.pdf(x), rtol=1e-8)
    assert_allclose(law.cdf(x), oracle.cdf(x), atol=1e-12)
    assert_allclose([law.mean()[0], law.cov()[0, 0]], oracle.stats(), rtol=1e-8)
    assert law.moment(3) == pytest.approx(oracle.moment(3), rel=1e-6)


def test_absolute_moments_of_a_centred_normal():
    law = cd.Normal(0, [[1, 0.6], [0.6, 1]]).fold()
    assert law.moment([1, 1]) == pytest.approx(2 / np.pi * (0.8 + 0.6 * np.arcsin(0.6)), abs=1e-7)
    assert law.moment([0, 0]) == 1


@pytest.mark.parametrize("name", ["t", "skew_normal", "skew_t", "contaminated", "power"])
def test_folded_laws_match_simulation(name):
    law, draws = family(name).fold(), np.abs(family(name).rvs(200_000, 0))
    assert_moments(draws, law)
    assert_moments(law.rvs(50_000, 1), law)
    assert_average(np.prod(draws ** [1, 2, 1], axis=1), law.moment([1, 2, 1]))
    assert_average(inside(draws, 0, [1, 2, 0.5]), law.cdf([1, 2, 0.5]))
    assert_average(inside(draws, [0.5, 0, 0.2], 2), law.prob([0.5, 0, 0.2], 2))


def test_folding_and_truncating_in_either_order():
    law = family("t")
    draws = law.rvs(300_000, 0)
    box = [-1, -np.inf, -2], [2, np.inf, -0.1]
    assert_moments(np.abs(draws[inside(draws, *box)]), law.truncate(*box).fold())
    for lower in ([0.5, 0, 0], 0.3):
        cut = law.fold().truncate(lower, [2, np.inf, 1])
        kept = np.abs(draws)[inside(np.abs(draws), lower, [2, np.inf, 1])]
        assert_moments(kept, cut)
        assert_moments(cut.rvs(50_000, 1), cut)
        assert_average(inside(kept, 0, 0.9), cut.cdf(0.9))
        assert_average(kept[:, 1] * kept[:, 2], cut.moment([0, 1, 1]))


def test_twelve_dimensions_fold_and_thirteen_do_not():
    law = cd.Normal(0, np.eye(12)).fold()
    assert law.logpdf(1) == pytest.approx(12 * stats.halfnorm.logpdf(1))
    assert_allclose(law.cov(), np.eye(12) * (1 - 2 / np.pi), atol=1e-7)
    with pytest.raises(InputError, match="limit is 12"):
        cd.Normal(0, np.eye(13)).fold()


def test_a_folded_cauchy_has_no_mean():
    with pytest.raises(InputError, match="does not exist"):
        cd.StudentT(0, 1, 1).fold().mean()
