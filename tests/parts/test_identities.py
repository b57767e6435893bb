"""Parts that must change nothing, and likelihoods that SciPy can write down."""

import pickle

import numpy as np
import pandas as pd
import pytest
from examples import FAMILIES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from part_cases import build, table
from scipy import integrate, stats

import censura as cs

INDEPENDENT = ["Regression", "Mixed", "MeasurementError"]


def assert_same(first, second):
    assert first.loglik == pytest.approx(second.loglik, abs=0.02)
    assert np.all(np.abs(first.params - second.params) < 0.03 * first.bse.fillna(np.inf))


@pytest.mark.parametrize("family", FAMILIES[:2])
@pytest.mark.parametrize("kind", INDEPENDENT)
def test_whole_weights_equal_repeated_rows(kind, family):
    data, fixed = table(150).assign(w=table(150)["g"] % 4), {"nu": 5} if "_t" in family else {}
    repeated = pd.concat([data[data["w"] > k].assign(g=data["g"] + 100 * k) for k in range(3)])
    weighted, plain = (
        build(kind, family, ["weights"], data, **fixed).fit(),
        build(kind, family, (), repeated, **fixed).fit(),
    )
    assert_same(weighted, plain)
    assert weighted.bic == pytest.approx(plain.bic, abs=0.05)
    for kind in ("observed", "empirical"):
        variances = (np.diag(fit.cov_params(kind)) for fit in (weighted, plain))
        assert_allclose(*variances, rtol=0.03)


def test_sampling_weights_have_no_unit_and_single_rows_are_clusters():
    fit = build("Regression", parts=["weights"]).fit(cov_type="sandwich")
    larger = build("Regression", parts=["weights"], data=table().assign(w=50 * table()["w"]))
    assert_allclose(larger.fit(cov_type="sandwich").bse, fit.bse, rtol=0.01)
    assert_allclose(larger.fit(cluster="step").bse, fit.bse, rtol=0.01)


def test_cluster_errors_equal_statsmodels_and_survive_a_pickle():
    import statsmodels.formula.api as smf

    fit = cs.Regression("exact ~ x", table()).fit(cluster="g")
    options = {"groups": table()["g"], "use_correction": False}
    peer = smf.ols("exact ~ x", table()).fit(cov_type="cluster", cov_kwds=options)
    assert_allclose(fit.bse[:2], peer.bse, rtol=1e-3)
    assert pickle.loads(pickle.dumps(fit)).bse.equals(fit.bse)


@pytest.mark.parametrize("kind", [*INDEPENDENT, "Autoregressive", "Spatial"])
def test_zero_errors_and_infinite_bounds_equal_none(kind):
    data = table().assign(sd=0.0, floor=-np.inf)
    assert_same(build(kind, parts=["errors", "truncation"], data=data).fit(), build(kind).fit())


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_tiny_errors_and_far_bounds_nearly_equal_none(kind):
    data = table().assign(sd=1e-5, floor=-40.0)
    assert_same(build(kind, parts=["errors", "truncation"], data=data).fit(), build(kind).fit())


@pytest.mark.parametrize("kind", ["Regression", "Mixed", "Autoregressive", "Spatial"])
def test_an_offset_of_a_predictor_moves_its_coefficient(kind):
    plain = build(kind).fit()
    moved = build(kind, parts=["offset"], data=table().assign(shift=table()["x"])).fit()
    assert moved.loglik == pytest.approx(plain.loglik, abs=0.02)
    assert_allclose(moved.estimates["beta"][1], plain.estimates["beta"][1] - 1, atol=5e-3)
    assert_allclose(moved.predict(), plain.predict(), atol=0.02)


@pytest.mark.parametrize(
    ("kind", "family"),
    [("Regression", "normal"), ("Regression", "skew_normal"), ("Mixed", "normal")],
)
def test_an_uncertain_predictor_with_nothing_censored_gives_the_plain_beta(kind, family):
    data = table(240).assign(u=table(240)["exact"])
    plain = build(kind, family, ["predictor"], data).fit()
    joint = build(kind, family, ["predictor"], data, errors={"u": 0}).fit()
    assert joint.model.responses[-1] == "u"
    assert_allclose(joint.estimates["beta"], plain.estimates["beta"], atol=5e-3)
    residuals = data["u"] - np.polyval(np.polyfit(data["x"], data["u"], 1), data["x"])
    own = stats.norm(0, residuals.std(ddof=0)).logpdf(residuals).sum()
    assert joint.loglik == pytest.approx(plain.loglik + own, abs=0.02)
    new = data[:6].assign(visit=5, x=data["x"] + 1)
    assert_allclose(joint.predict(new), plain.predict(new), atol=0.03)
    assert_allclose(joint.fittedvalues.iloc[:, :-1], plain.fittedvalues, atol=0.02)


@given(st.floats(0.5, 3), st.floats(0.1, 4), st.floats(-0.5, 0.5), st.floats(2.5, 50))
def test_scale_errors_truncation_and_censoring_together_equal_scipy(level, variance, gamma, nu):
    data, at = table(), {"beta": [level, 0.4], "Sigma": variance, "gamma": gamma, "nu": nu}
    options = {"scale": "z", "errors": {"y": "sd"}, "weights": "w", "family": "student_t"}
    model = cs.Regression("truncated(y, lower=floor, upper=9) ~ x + offset(shift)", data, **options)
    spread = np.sqrt(variance * np.exp(2 * gamma * data["z"]) + data["sd"] ** 2)
    law, cells = (
        stats.t(nu, level + 0.4 * data["x"] + data["shift"], spread),
        cs.Censored.parse(data["y"]),
    )
    inside = law.cdf(np.minimum(cells.upper, 9)) - law.cdf(data["floor"])
    chance = np.where(cells.is_observed, law.pdf(cells.lower), inside)
    terms = np.log(chance / (law.cdf(9) - law.cdf(data["floor"])))
    assert model.loglik(at) == pytest.approx(terms @ data["w"], rel=1e-7)


def test_two_truncated_responses_equal_scipy():
    data = table().query("-1 < x and exact < 1.5")
    model = cs.Regression("truncated(x, lower=-1) + truncated(exact, upper=1.5) ~ 1", data)
    law = stats.multivariate_normal([0.1, -0.2], [[1, 0.5], [0.5, 2]])
    chance = law.cdf([np.inf, 1.5], lower_limit=[-1, -np.inf])
    expected = law.logpdf(data[["x", "exact"]]).sum() - len(data) * np.log(chance)
    assert model.loglik({"beta": [law.mean], "Sigma": law.cov}) == pytest.approx(expected, abs=0.01)


def test_a_series_with_a_scale_model_equals_the_block_engine():
    data, at = table().assign(g=0), {"beta": [2, 0.4], "phi": [0.5], "sigma2": 0.4, "gamma": [0.25]}
    series = build("Autoregressive", parts=["scale"])
    block = cs.Mixed("y ~ x", data, groups="g", random=None, correlation="ar", scale="z")
    assert series.loglik(at) == pytest.approx(block.loglik(at), abs=0.01)
    fits = series.fit(), block.fit()
    assert_allclose(*(fit.impute() for fit in fits), atol=0.01)
    later = data[:3].assign(step=len(data) + np.arange(3))
    assert_allclose(*(fit.predict(later) for fit in fits), atol=0.01)


def test_the_scale_may_have_predictors_far_from_zero():
    near = build("Regression", "skew_normal", ["scale"]).fit()
    far = build("Regression", "skew_normal", ["scale"], table().assign(z=table()["z"] + 100)).fit()
    assert far.converged and far.loglik == pytest.approx(near.loglik, abs=0.01)
    factor = np.exp(-200 * far.estimates["gamma"][0])
    assert_allclose(far.estimates["Sigma"], near.estimates["Sigma"] * factor, rtol=0.02)
    assert far.model.loglik(far.estimates) == pytest.approx(far.loglik, abs=0.01)


def test_a_prediction_from_a_censored_predictor_equals_quadrature():
    fit = cs.Regression("y ~ u", table()).fit()
    (intercept, slope), at = fit.estimates["beta"][:, 0], fit.estimates
    true = stats.norm(at["predictor_coef"].item(), np.sqrt(at["predictor_Sigma"].item()))
    error = stats.norm(0, np.sqrt(at["Sigma"].item()))
    chance = integrate.quad(lambda u: true.pdf(u) * error.sf(2 - intercept - slope * u), -12, -0.5)
    found = fit.predict({"u": ["<-0.5"]}, threshold=2)["exceedance"].item()
    assert found == pytest.approx(chance[0] / true.cdf(-0.5), abs=2e-3)
