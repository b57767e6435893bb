import numpy as np
import pytest
from distributions.families import NAMES, assert_moments, family
from numpy.testing import assert_allclose

import censura.distributions as cd
from censura.errors import InputError

POINTS = np.random.default_rng(1).uniform(-0.9, 0.9, size=(4, 3))
MATRIX = np.array([[1.0, 2, 0], [0, -1, 1], [0.5, 0, 3]])
OPEN = {"power", "laplace", "logistic", "kotz"}


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_joint_is_marginal_times_conditional(name, cut):
    law = family(name).truncate(-1, [1, 2, np.inf]) if cut else family(name)
    for point in POINTS[:2]:
        first = law.marginal([2, 0]).logpdf(point[[2, 0]])
        rest = law.conditional([2, 0], point[[2, 0]]).logpdf(point[1])
        assert first + rest == pytest.approx(law.logpdf(point), abs=3e-3 if cut else 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_invertible_maps_change_variables(name):
    law = family(name)
    mapped = law.affine(MATRIX, [1, 2, 3])
    assert type(mapped) is type(law)
    jacobian = np.linalg.slogdet(MATRIX)[1]
    assert_allclose(mapped.logpdf(POINTS @ MATRIX.T + [1, 2, 3]), law.logpdf(POINTS) - jacobian)


@pytest.mark.parametrize("name", NAMES)
def test_families_keep_their_name_where_they_are_closed(name):
    law = family(name)
    expected = cd.Elliptical if name in OPEN else type(law)
    assert type(law.marginal([0, 2])) is expected
    assert type(law.conditional(1, 0.5)) is (cd.Elliptical if name == "slash" else expected)
    assert_moments(law.rvs(100_000, 0) @ MATRIX[:2].T, law.affine(MATRIX[:2]))
    rest = law.conditional(1, 2.0)
    assert_moments(rest.rvs(100_000, 0), rest)


def test_conditional_t_has_the_textbook_parameters():
    rest = cd.StudentT([0, 1], [[4, 1], [1, 1]], 3).conditional(0, 4)
    assert_allclose([rest.loc[0], rest.scale[0, 0], rest.nu], [2, 0.75 * 7 / 4, 4])


def test_maps_of_truncated_laws():
    law = family("skew_t").truncate([-1, -np.inf, 0], [1, np.inf, np.inf])
    draws = law.rvs(100_000, 0)
    for matrix in ([[0, 0, -2], [3, 0, 0]], [[1, 1, 1]], [[0, 1, 0]]):
        assert_moments(draws @ np.transpose(matrix) + 1, law.affine(matrix, 1))
    with pytest.raises(InputError, match="sum of truncated"):
        law.affine([1, 0, 1])


def test_truncating_twice_intersects():
    law = cd.Normal(0, 1).truncate(-1, 2).truncate(0, 5)
    assert (
        repr(law) == "Truncated(parent=Normal(loc=[0.0], scale=[[1.0]]), lower=[0.0], upper=[2.0])"
    )
