"""Restricted maximum likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from part_cases import build, table
from scipy import integrate, optimize, stats
from shared_files import shared_path

import censura as cs


def test_orthodont_equals_nlme():
    data = pd.read_csv(shared_path("data/classic/Orthodont.csv"))
    fit = cs.Mixed("distance ~ age + Sex + (age | Subject)", data).fit(reml=True)
    assert fit.converged and fit.loglik == pytest.approx(-217.6169, abs=1e-3)
    assert_allclose(fit.estimates["beta"], [15.48971, 0.6601852, 2.145492], atol=2e-3)
    assert fit.loglik_error < 1e-6 and "restricted log-likelihood" in str(fit)


def test_a_mixed_model_equals_statsmodels():
    import statsmodels.formula.api as smf

    data = table().assign(v=table()["exact"] + np.sin(table()["g"]))
    peer = smf.mixedlm("v ~ x + z", data, groups="g").fit(reml=True, gtol=1e-8)
    fit = cs.Mixed("v ~ x + z", data, groups="g").fit(reml=True)
    assert fit.loglik == pytest.approx(peer.llf, abs=1e-4)
    assert_allclose(fit.params, [*peer.fe_params, peer.scale, peer.cov_re.iloc[0, 0]], rtol=2e-3)
    assert_allclose(fit.bse[:3], peer.bse_fe, rtol=0.02)


def test_a_regression_divides_by_the_residual_degrees_of_freedom():
    model = cs.Regression("exact + z ~ x + shift", table())
    assert_allclose(
        model.fit(reml=True).estimates["Sigma"], model.fit().estimates["Sigma"] * 48 / 45, rtol=1e-3
    )


def test_it_leaves_a_variance_of_zero_that_only_the_ordinary_fit_has():
    noise = np.array([-1.0, 0, 1])
    data = {"y": np.add.outer([-0.65, 0, 0.65], noise).ravel(), "g": np.repeat([0, 1, 2], 3)}
    model = cs.Mixed("y ~ 1", data, groups="g")
    assert model.fit().at_boundary == ["D"]
    assert model.fit(reml=True).estimates["D"].item() == pytest.approx(0.65**2 - 1 / 3, abs=1e-3)


def test_with_censoring_its_error_covers_the_true_integral():
    cells = cs.Censored.left(np.maximum(y := table()["exact"][:20].to_numpy(), 0), y < 0)
    fit = cs.Regression("y ~ 1", {"y": cells}).fit(reml=True)

    def integrated(sd):
        def likelihood(mean):
            law = stats.norm(mean, sd)
            return np.where(y < 0, law.cdf(0), law.pdf(y)).prod()

        return np.log(integrate.quad(likelihood, -5, 5, epsabs=0)[0])

    sd = np.sqrt(fit.estimates["Sigma"].item())
    assert 0 < abs(fit.loglik - integrated(sd)) < 2 * fit.loglik_error < 0.05
    best = optimize.minimize_scalar(lambda sd: -integrated(sd), (0.8 * sd, sd))
    assert sd == pytest.approx(best.x, rel=0.005) and "Laplace" in str(fit)


@pytest.mark.parametrize("kind", ["Mixed", "Autoregressive", "Spatial"])
def test_it_works_on_other_engines_and_survives_a_pickle(kind):
    model = build(kind, parts=["scale"])
    fit, plain = model.fit(reml=True), model.fit()
    assert fit.converged and fit.bse.iloc[0] > plain.bse.iloc[0]
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_restricted_fits_are_compared_only_under_one_mean():
    def fit(formula, **options):
        return cs.Mixed(formula, table(), groups="g", **options).fit(reml=True)

    assert cs.lr_test(fit("y ~ x"), fit("y ~ x", scale="z")).df == 1
    for other in (fit("y ~ x + z"), fit("y ~ I(2 * x)")):
        with pytest.raises(cs.InputError, match="means differ"):
            cs.compare([fit("y ~ x"), other])
    with pytest.raises(cs.InputError, match="means differ"):
        cs.lr_test(fit("y ~ x"), fit("y ~ x + z"))
    with pytest.raises(cs.InputError, match="only one"):
        cs.compare([fit("y ~ x"), fit("y ~ x").model.fit()])
    with pytest.raises(cs.InputError, match="'auto' or 'direct'"):
        build("Mixed").fit("saem", reml=True)
    with pytest.raises(cs.InputError, match="Leave reml out"):
        build("MeasurementError").fit(reml=True)


def test_an_unpickled_fit_keeps_the_restricted_information():
    rng, group = np.random.default_rng(0), np.arange(25) // 5
    data = {"y": np.exp(rng.normal(size=5)[group] + 0.4 * rng.normal(size=25)), "g": group}
    fit = cs.Mixed("log(y) ~ 1 + (1 | g)", data).fit(reml=True)
    back = pickle.loads(pickle.dumps(fit))
    assert_allclose(back.means(original_scale=True), fit.means(original_scale=True), rtol=1e-3)


def test_two_curves_with_the_same_parameters_are_different_means():
    t = np.linspace(0.1, 3, 30)
    data = {"t": t, "y": 2 * np.exp(-t) + np.random.default_rng(0).normal(0, 0.1, 30)}

    def fit(curve, **options):
        model = cs.Nonlinear(f"y ~ {curve}", data, start={"a": 2, "k": 1}, **options)
        return model.fit(reml=True)

    decay = fit("a * exp(-k * t)")
    assert len(cs.compare([decay, fit("a * exp(-k * t)", family="student_t")])) == 2
    with pytest.raises(cs.InputError, match="means differ"):
        cs.compare([decay, fit("a / (1 + k * t)")])
