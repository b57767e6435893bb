import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from distributions.families import (
    LAM,
    LOC,
    NAMES,
    PSI,
    REFERENCE,
    SCALE,
    assert_average,
    family,
    inside,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats

import censura.distributions as cd

POINTS = np.random.default_rng(0).normal(size=(6, 3)) * 2
WHITE = (POINTS - LOC) @ linalg.inv(linalg.sqrtm(SCALE))


@pytest.mark.parametrize("case", REFERENCE["boxes"])
def test_reference_boxes(case):
    scale = case["rho"] + (1 - case["rho"]) * np.eye(case["dim"])
    law = cd.StudentT(0, scale, case["nu"]) if "nu" in case else cd.Normal(0, scale)
    if "lam" in case:
        law = cd.SkewNormal(0, scale, case["lam"])
    lower = -np.inf if case["lower"] is None else case["lower"]
    upper = np.inf if case["upper"] is None else case["upper"]
    assert law.logprob(lower, upper) == pytest.approx(case["logprob"], abs=case["atol"], rel=0)


def test_symmetric_densities_match_scipy():
    def normal(factor):
        return stats.multivariate_normal(LOC, SCALE * factor).pdf(POINTS)

    slash = integrate.quad_vec(lambda u: 4.6 * u**3.6 * normal(1 / u), 0, 1, epsrel=1e-12)[0]
    expected = {
        "normal": normal(1),
        "t": stats.multivariate_t(LOC, SCALE, 9.5).pdf(POINTS),
        "pearson": stats.multivariate_t(LOC, SCALE * 0.3, 10).pdf(POINTS),
        "contaminated": 0.2 * normal(10) + 0.8 * normal(1),
        "slash": slash,
    }
    for name, density in expected.items():
        assert_allclose(family(name).pdf(POINTS), density, rtol=1e-9)


def test_skew_densities_match_their_formulas():
    norm, stretch = np.sqrt(1 + LAM[:, 0] @ LAM[:, 0]), np.sqrt(12.5 / (9.5 + (WHITE**2).sum(1)))
    tilt = stats.norm.logcdf(0.5 + WHITE @ LAM[:, 0]) - stats.norm.logcdf(0.5 / norm)
    assert_allclose(family("skew_normal").logpdf(POINTS), family("normal").logpdf(POINTS) + tilt)
    tilt = stats.t.logcdf(stretch * (WHITE @ LAM[:, 0] - 1), 12.5) - stats.t.logcdf(-1 / norm, 9.5)
    assert_allclose(family("skew_t").logpdf(POINTS), family("t").logpdf(POINTS) + tilt)
    tau = np.array([0.5, -0.5])
    ratio = stats.multivariate_normal(cov=PSI).cdf(tau + WHITE @ LAM)
    ratio /= stats.multivariate_normal(cov=PSI + LAM.T @ LAM).cdf(tau)
    found = family("unified_normal").pdf(POINTS) / family("normal").pdf(POINTS)
    assert_allclose(found, ratio, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_cdf_is_the_integral_of_the_density(name):
    law = family(name, 1)
    total = sum(integrate.quad(law.pdf, *ends)[0] for ends in ((-np.inf, 0.1), (0.1, np.inf)))
    assert total == pytest.approx(1, abs=1e-6)
    area = integrate.quad(law.pdf, -np.inf, -0.5)[0]
    assert law.cdf(-0.5, tol=1e-6) == pytest.approx(area, rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_box_probabilities_match_simulation(name):
    law = family(name)
    draws = law.rvs(200_000, 1)
    lower = np.array([[-1, -np.inf, 0], [-1, -np.inf, -np.inf], [0.2, -np.inf, -np.inf]])
    upper = np.array([[0.8, 1, np.inf], [0.8, 1, np.inf], [np.inf, np.inf, np.inf]])
    hits = np.transpose([inside(draws, *box) for box in zip(lower, upper, strict=True)])
    assert_average(hits, law.prob(lower, upper))


@pytest.mark.parametrize("dim", [1, 2, 3, 6])
@pytest.mark.parametrize("shift", [0.0, 8.0, 60.0])
def test_user_generators_agree_with_the_kernel(dim, shift):
    scale = 0.6 + 0.4 * np.eye(dim)
    lower, upper = np.full(dim, shift - 0.5), np.resize([np.inf, shift + 1], dim)
    pairs = [
        (cd.Normal(0, scale), cd.Elliptical(0, scale, lambda t: -t / 2, log=True)),
        (cd.StudentT(0, scale, 1), cd.Elliptical(0, scale, lambda t: (1 + t) ** (-0.5 - dim / 2))),
    ]
    for named, user in pairs:
        expected = named.logprob(lower, upper, 2e-4)
        assert user.logprob(lower, upper) == pytest.approx(expected, abs=4e-3 if dim > 2 else 1e-6)


def test_numerical_marginals_are_accurate():
    user = cd.Elliptical(0, np.eye(40), lambda t: -22 * np.log1p(t / 4), log=True).marginal(0)
    x = np.array([0, 0.3, 3, 300, 1e8])
    assert_allclose(user.logpdf(x), stats.t.logpdf(x, 4), atol=1e-7)
    margin = cd.PowerExponential(0, np.eye(5), 1).marginal(2)
    assert_allclose(margin.logcdf(-x[:4]), special.log_ndtr(-x[:4]), rtol=1e-8)


def test_generators_may_be_scalar_functions_or_end():
    scalar = cd.Elliptical(0, 1, lambda t: math.exp(-t / 2))
    assert scalar.cdf(1) == pytest.approx(special.ndtr(1), abs=1e-9)
    disc = cd.Elliptical([0, 0], np.eye(2), lambda t: 1.0 * (t <= 1))
    assert_allclose(disc.pdf([[0.5, 0.5], [1, 1]]), [1 / np.pi, 0], atol=1e-9)
    assert disc.prob(0.5, np.inf) == pytest.approx((np.pi / 12 - (3**0.5 - 1) / 4) / np.pi)
    assert disc.prob(1, 2) == 0
    assert_allclose(disc.cov(), np.eye(2) / 4, atol=1e-8)


@pytest.mark.parametrize("name", ["t", "skew_t", "slash", "power"])
def test_observed_and_missing_cells(name):
    law = family(name, 2)
    assert law.logprob([1.2, -np.inf], [1.2, np.inf]) == pytest.approx(law.marginal(0).logpdf(1.2))
    area = integrate.quad(lambda y: law.pdf([1.2, y]), -np.inf, 0.5, epsabs=1e-12)[0]
    assert law.prob([1.2, -np.inf], [1.2, 0.5]) == pytest.approx(area, rel=1e-6)


def test_orthant_and_its_slope():
    def orthant(rho):
        return cd.Normal(0, [[1, rho], [rho, 1]]).cdf(0, tol=1e-10)

    assert orthant(0.5) == pytest.approx(1 / 3, abs=1e-9)
    assert (orthant(0.501) - orthant(0.499)) / 0.002 == pytest.approx(0.183776, abs=1e-6)


def test_shapes_and_infinite_points():
    law = family("skew_t")
    assert law.logpdf(np.zeros((4, 2, 3))).shape == (4, 2)
    assert law.logprob(-1, np.ones((5, 3))).shape == (5,)
    assert law.logpdf(np.zeros((0, 3))).shape == (0,)
    assert isinstance(law.cdf([0, 0, 0]), float)
    assert [law.cdf(np.inf), law.cdf([0, -np.inf, 0]), law.pdf([0, np.inf, 0])] == [1, 0, 0]
    assert cd.Normal(0, 4).pdf([0, 1, 2]) == pytest.approx(stats.norm(0, 2).pdf([0, 1, 2]))


def test_truncated_density_and_probability():
    law, oracle = cd.Normal(0, 1).truncate(30, 31), stats.truncnorm(30, 31)
    x = [29, 30, 30.01, 31, 32]
    assert_allclose(law.pdf(x), oracle.pdf(x))
    assert_allclose(law.cdf(x), oracle.cdf(x))


@given(st.floats(-30, 30), st.floats(0.01, 5), st.floats(-5, 5), st.floats(0.3, 50))
def test_adjacent_boxes_add_up_and_mirror(start, width, lam, nu):
    law = cd.SkewT(0, 1, lam, nu)
    parts = law.logprob([start, start + width], [start + width, np.inf])
    whole = law.logprob(start, np.inf)
    assert np.logaddexp(*parts) == pytest.approx(whole, abs=1e-5)
    assert cd.SkewT(0, 1, -lam, nu).logcdf(-start) == pytest.approx(whole, abs=1e-5)


@pytest.mark.parametrize("name", ["skew_t", "slash", "logistic"])
def test_repeated_and_pickled_calls_give_the_same_bits(name):
    law = family(name).truncate(-1, 2)
    first = law.logcdf(0.5), *law.mean()
    law = pickle.loads(pickle.dumps(law))
    assert first == (law.logcdf(0.5), *law.mean())


def test_import_is_light():
    code = "import sys, censura.distributions; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"scipy.stats", "scipy.integrate", "scipy.optimize", "pymc", "matplotlib"}
    assert not heavy & set(loaded.stdout.split())
