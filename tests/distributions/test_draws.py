import numpy as np
import pytest
from distributions.families import EXACT, NAMES, assert_moments, family, inside
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import censura.distributions as cd
from censura.errors import AccuracyWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf
BOXES = {
    "central": ([-1, -INF, 0], [0.8, 1, INF]),
    "tail": ([2.5, -INF, -INF], [INF, INF, -1.5]),
}


@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
@pytest.mark.parametrize(
    ("name", "method"), [(name, "exact") for name in EXACT] + [(name, "slice") for name in NAMES]
)
def test_draws_match_the_moments(name, method, box):
    law = family(name).truncate(*box)
    draws = law.rvs(60_000, 3, method=method)
    assert inside(draws, *box).all()
    assert_moments(draws, law)


@pytest.mark.parametrize("method", ["exact", "slice"])
def test_draws_in_twenty_dimensions(method):
    scale = 0.5 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    law = cd.SkewT(0, scale, [1, -1] * 10, 5).truncate(-1, 1.5)
    assert_moments(law.rvs(30_000, 0, method=method), law)


@pytest.mark.parametrize("beta", [0.5, 3])
def test_slice_sampler_and_lattice_agree_for_a_generator_in_twelve_dimensions(beta):
    law = cd.PowerExponential(0, 0.3 + 0.7 * np.eye(12), beta).truncate(0.2)
    assert_moments(law.rvs(40_000, 0), law)


@given(st.floats(0.2, 200), st.floats(-5, 40), st.sampled_from([0.01, 1, 30, INF]))
def test_exact_t_draws_follow_their_cdf(nu, lower, width):
    law = cd.StudentT(0, 1, nu).truncate(lower, lower + width)
    tail = stats.t(nu).sf
    levels = (tail(lower) - tail(law.rvs(3000, 0)[:, 0])) / (tail(lower) - tail(lower + width))
    assert stats.kstest(levels, "uniform").pvalue > 1e-4


def test_exact_draws_are_independent():
    draws = family("skew_t").truncate(-1, 2).rvs(50_000, 0)
    for column in draws.T:
        assert abs(np.corrcoef(column[1:], column[:-1])[0, 1]) < 0.02


@pytest.mark.parametrize("method", ["exact", "slice"])
@pytest.mark.parametrize("lower", [[0, 0], [0, -500], [0.3, 10]])
def test_nearly_singular_scale_with_unequal_units(method, lower):
    cross = -0.9999999 * 0.2 * 1000
    law = cd.Normal(0, [[0.04, cross], [cross, 1e6]]).truncate(lower)
    draws = law.rvs(20_000, 0, method=method)
    assert inside(draws, lower, INF).all()
    assert_moments(draws, law)


def test_hopeless_rejection_falls_back_with_a_warning():
    factor = np.random.default_rng(0).normal(size=(150, 150))
    law = cd.Normal(0, factor @ factor.T + 0.01 * np.eye(150)).truncate(0)
    with pytest.warns(AccuracyWarning, match="slice sampler"):
        draws = law.rvs(200, 0, burn_in=50)
    assert (draws > 0).all()
    assert len(np.unique(draws[:, 0])) == 200


def test_burn_in_and_thinning_select_from_one_chain():
    law = family("logistic").truncate(0)
    chain = law.rvs(40, 5, burn_in=0)
    np.testing.assert_array_equal(law.rvs(10, 5, burn_in=10, thin=3), chain[12::3])


def test_shapes_and_seeds():
    law = family("t").truncate(0)
    assert [law.rvs(size).shape for size in (None, 0, 4, (2, 5))] == [
        (3,),
        (0, 3),
        (4, 3),
        (2, 5, 3),
    ]
    np.testing.assert_array_equal(law.rvs(9, 1), law.rvs(9, rng=np.random.default_rng(1)))
    assert not np.array_equal(law.rvs(9, 1), law.rvs(9, 2))
    with pytest.raises(InputError, match="method='slice'"):
        family("slash").truncate(0).rvs(1, method="exact")


def test_generator_with_bounded_support():
    law = cd.Elliptical(0, np.eye(3), lambda t: np.maximum(1 - t, 0) ** 2)
    for cut in (law, law.truncate([0.2, -INF, -INF]), law.truncate(0.1)):
        assert_moments(cut.rvs(40_000, 0), cut)
