import mpmath
import numpy as np
import pytest
from distributions.families import (
    LOC,
    NAMES,
    REFERENCE,
    SCALE,
    assert_average,
    assert_moments,
    family,
    inside,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import censura.distributions as cd
from censura.errors import AccuracyWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf


def assert_same(found, expected, tolerance):
    sd = np.sqrt(np.diag(expected.cov))
    assert_allclose((found.mean - expected.mean) / sd, 0, atol=tolerance)
    assert_allclose((found.cov - expected.cov) / np.outer(sd, sd), 0, atol=tolerance)


@pytest.mark.parametrize("case", REFERENCE["moments"], ids=lambda case: case["family"])
def test_reference_moments(case):
    law = getattr(cd, case["family"])(**case["args"]).truncate(case["lower"], case["upper"])
    assert_allclose(law.mean(), case["mean"], atol=2e-5, rtol=0)
    assert_allclose(law.cov(), case["cov"], atol=2e-5, rtol=0)
    assert law.moment(case["power"]) == pytest.approx(case["moment"], abs=2e-5, rel=0)


def test_galarza_unified_skew_t_against_plain_simulation():
    scale, lam = np.array([[1, 0.2], [0.2, 4]]), np.array([[1, 3], [-3, -2]])
    psi, tau = np.array([[1, -0.5], [-0.5, 1]]), [-1, 2]
    values, vectors = np.linalg.eigh(scale)
    cross = vectors * np.sqrt(values) @ vectors.T @ lam
    joint = np.block([[scale, cross], [cross.T, psi + lam.T @ lam]])
    draws = stats.multivariate_t([0, 0, *tau], joint, 4).rvs(2_000_000, random_state=0)
    kept = draws[inside(draws, [-0.8, -0.6, 0, 0], [0.5, 0.7, INF, INF]), :2]
    law = cd.UnifiedSkewT(0, scale, lam, 4, tau, psi).truncate([-0.8, -0.6], [0.5, 0.7])
    assert_moments(kept, law)


@pytest.mark.parametrize("nu", [3, 4])
def test_valeriano_four_dimensional_t_against_plain_simulation(nu):
    loc = [0.125, 0.25, 0.375, 0.5]
    scale = [
        [6.321, -1.780, -4.596, -2.630],
        [-1.780, 4.149, 1.175, 0.568],
        [-4.596, 1.175, 3.494, 1.691],
        [-2.630, 0.568, 1.691, 5.738],
    ]
    lower, upper = [-1.297, -INF, -0.747, -1.269], [4.449, INF, 4.976, 3.870]
    draws = stats.multivariate_t(loc, scale, nu).rvs(1_000_000, random_state=0)
    law = cd.StudentT(loc, scale, nu).truncate(lower, upper)
    assert_moments(draws[inside(draws, lower, upper)], law)


@pytest.mark.parametrize("name", NAMES)
def test_moments_match_rejection_sampling(name):
    law = family(name)
    draws = law.rvs(300_000, 2)
    boxes = [(-INF, INF), ([-0.5, -INF, -INF], INF), ([-1, -INF, 0], [0.8, INF, INF]), (-1, 2)]
    for lower, upper in boxes:
        kept, cut = draws[inside(draws, lower, upper)], law.truncate(lower, upper)
        assert_moments(kept, cut)
        assert_average(np.prod(kept ** [1, 2, 1], axis=1), cut.moment([1, 2, 1]))


@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("unified")])
def test_routes_agree(name):
    second = INF if name.startswith("skew") else 0.5
    law = family(name).truncate([-0.5, -INF, -INF], [1.5, second, INF])
    exact, power = law.moments(method="quadrature"), [2, 1, 1]
    product = law.moment(power, method="quadrature")
    for method, tolerance in (("recurrence", 2e-6), ("lattice", 3e-4)):
        assert_same(law.moments(method=method), exact, tolerance)
        assert law.moment(power, method=method) == pytest.approx(product, abs=10 * tolerance)


@pytest.mark.parametrize("name", ["normal", "t", "contaminated", "skew_t"])
def test_recurrence_agrees_with_lattice_in_more_dimensions(name):
    law = family(name).truncate([-1, -INF, 0], [1, 1, INF])
    assert_same(law.moments(method="recurrence"), law.moments(method="lattice"), 2e-3)


def test_untruncated_moments_are_closed_forms():
    assert_allclose(family("t").cov(), SCALE * 9.5 / 7.5)
    assert_allclose(family("slash").cov(), SCALE * 4.6 / 3.6)
    assert_allclose(family("laplace").cov(), SCALE * 16)
    assert_allclose(family("normal").mean(), LOC)
    assert family("t").moments().method == "closed form"
    assert cd.Normal(0, SCALE).moment([2, 2, 0]) == pytest.approx(2 + 2 * 0.25)
    assert cd.StudentT(0, 1, 9).moment(8) == pytest.approx(9**4 * 105 / (7 * 5 * 3))
    for order in range(1, 7):
        assert cd.SkewNormal(0, 1, 3).moment(order) == pytest.approx(
            stats.skewnorm(3).moment(order)
        )


def test_untruncated_coordinates_cost_no_integration():
    scale = 0.5 ** np.abs(np.subtract.outer(np.arange(80), np.arange(80)))
    found = cd.StudentT(0, scale, 5).truncate(np.r_[1.0, np.full(79, -INF)]).moments()
    assert found.method == "recurrence"
    first = stats.t(5).expect(lambda x: x, lb=1, conditional=True)
    assert_allclose(found.mean, first * scale[0], atol=1e-9)


@pytest.mark.parametrize(("lower", "width"), [(5, INF), (40, 1), (3e3, INF), (2, 1e-7), (0, 1e-20)])
def test_far_tails_and_slivers(lower, width):
    with mpmath.workdps(120):
        a, b = mpmath.mpf(lower), mpmath.mpf(min(lower + width, lower + 50))
        mass = mpmath.ncdf(-a) - mpmath.ncdf(-b)
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        variance = 1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - mean**2
    for dim in (1, 2, 4):
        law = cd.Normal(0, np.eye(dim)).truncate(lower, lower + width)
        found, slack = law.moments(), 1e-6 if dim < 3 else 1e-3
        assert_allclose(found.mean, float(mean), rtol=0, atol=slack * float(variance) ** 0.5)
        assert_allclose(np.diag(found.cov), float(variance), rtol=slack)


@pytest.mark.parametrize("tau", [-40, -1e3, -1e5])
def test_very_negative_tau(tau):
    lam, norm = np.array([1.0, -2.0]), np.sqrt(6)
    delta, hidden = lam / norm, -tau / norm
    # The hidden coordinate is all but pinned, at 1 / hidden beyond its limit.
    law = cd.SkewNormal(0, np.eye(2), lam, tau)
    assert_allclose(law.mean(), delta * (hidden + 1 / hidden), rtol=0, atol=3 / hidden**3 + 1e-8)
    assert_allclose(law.cov(), np.eye(2) - np.outer(delta, delta), atol=1 / hidden**2 + 1e-7)
    cut = law.truncate(law.mean() - [0, 1])
    assert_moments(cut.rvs(50_000, 0), cut)
    # For the t it is Pareto instead.
    assert_allclose(cd.SkewT(0, np.eye(2), lam, 5, tau).mean(), 1.25 * hidden * delta, rtol=5e-3)


@pytest.mark.parametrize("nu", [2.3, 3.0])
def test_barely_finite_moments(nu):
    law = cd.StudentT(0, np.eye(3), nu).truncate(0)
    mean = 2 * nu * stats.t.pdf(0, nu) / (nu - 1)
    second = nu / (nu - 2) * np.where(np.eye(3), 1, 2 / np.pi)
    assert_allclose(law.cov(), second - mean**2, rtol=2e-3)
    assert law.moment([1, 1, 0]) == pytest.approx(second[0, 1], rel=2e-3)
    assert law.marginal([0]).mean() == pytest.approx(mean, rel=1e-3)


def test_finite_limits_make_moments_exist():
    nu, scale = 0.6, [[1, 0.5], [0.5, 1]]
    law = cd.StudentT(0, scale, nu)
    cut = law.truncate([-1, 0], [2, INF])

    def over_strip(order):
        def given_first(x):
            rest = stats.t(nu + 1, 0.5 * x, np.sqrt(0.75 * (nu + x * x) / (nu + 1)))
            (centre, sd), z = rest.args[1:], -rest.args[1] / rest.args[2]
            partial = centre * rest.sf(0) + sd * stats.t.pdf(z, nu + 1) * (nu + 1 + z * z) / nu
            return stats.t.pdf(x, nu) * (partial if order else rest.sf(0))

        return integrate.quad(given_first, -1, 2)[0]

    assert cut.mean()[1] == pytest.approx(over_strip(1) / over_strip(0), rel=1e-7)
    with pytest.raises(InputError, match=r"does not exist.* 2, must be below .* 0\.6.*limits, 1"):
        cut.cov()
    with pytest.raises(InputError, match="mean does not exist"):
        law.mean()
    assert 0 < cut.moment([4, 0]) < 16


def test_free_coordinates_of_a_t_without_a_mean():
    law = cd.StudentT(LOC, SCALE, 0.9).truncate([-1, -1, -INF], [1, 2, INF])
    assert_same(law.moments(method="lattice"), law.moments(), 1e-3)


@pytest.mark.parametrize(
    "law",
    [
        cd.Slash(0, 1, 1),
        cd.PearsonVII(0, 1, 1.5, 1),
        cd.Elliptical(0, 1, lambda t: (1 + t) ** -1.5),
    ],
)
def test_other_heavy_tails_are_recognised(law):
    assert law.truncate(0).mean() > 0
    with pytest.raises(InputError, match="covariance does not exist"):
        law.truncate(0).cov()


def test_box_that_aborts_other_tilting_solvers():
    law = cd.Normal([340, 60], [[36000, -1200], [-1200, 290]]).truncate([0, 0], [100, 50])
    oracle = stats.multivariate_normal(law.parent.loc, law.parent.scale)
    assert law.parent.prob(0, [100, 50]) == pytest.approx(
        integrate.dblquad(lambda y, x: oracle.pdf([x, y]), 0, 100, 0, 50)[0]
    )
    assert_same(law.moments(method="lattice"), law.moments(), 1e-4)
    assert_moments(law.rvs(50_000, 0), law)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(factor):
    units = np.array([factor, 1, 1 / factor])
    law = family("skew_t").truncate(-1, [2, 2, INF])
    found = law.affine(np.diag(units)).moments()
    assert_same(
        cd.Moments(found.mean / units, found.cov / np.outer(units, units), 0, ""),
        law.moments(),
        2e-4,
    )


@given(st.floats(-0.999, 0.999), st.floats(-6, 6), st.floats(0.05, 8), st.floats(2.5, 40))
def test_recurrence_and_quadrature_agree_anywhere(rho, start, width, nu):
    law = cd.StudentT(0, [[1, rho], [rho, 1]], nu).truncate([start, -INF], [start + width, 1])
    assert_same(law.moments(method="lattice", tol=1e-4), law.moments(method="quadrature"), 1e-3)
    assert_same(law.moments(), law.moments(method="quadrature", tol=1e-6), 1e-6)


def test_an_unreachable_tolerance_warns():
    with pytest.warns(AccuracyWarning, match="recurrence"):
        cd.Normal(0, 1).truncate(1e4).cov(method="recurrence")
