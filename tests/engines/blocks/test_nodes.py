"""The slash and the contaminated normal, against quadrature over their mixing variable."""

import numpy as np
import pandas as pd
import pytest
from examples import KINDS, example, fitted
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import censura as cs
from censura import distributions as cd
from censura.results.resampling import simulated

SHAPES = {"slash": {"nu": 1.6}, "contaminated_normal": {"nu": 0.2, "rho": 0.1}}
LAWS = {"slash": cd.Slash, "contaminated_normal": cd.ContaminatedNormal}
BOTH = pytest.mark.parametrize("family", SHAPES)


def slash_mean(nu, log_function):
    """log E[exp(log_function(u))] under Beta(nu, 1), by Simpson's rule on a fine grid."""
    t = np.expm1(np.linspace(0, 1, 4001) ** 2 * np.log1p(40 + 60 / nu))
    heights = log_function(np.exp(-t)) + np.log(nu) - nu * t
    return heights.max() + np.log(integrate.simpson(np.exp(heights - heights.max()), x=t))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-1, 9).map(np.exp), st.floats(-3, 11).map(np.exp))
def test_the_slash_is_exact_however_far_out_a_value_or_a_limit_lies(nu, far):
    far = min(far, 1e5 / nu) if nu > 50 else far
    y = np.array([0.3, -1.0, 0.5, far, -far, far])
    model = cs.Regression("left(y, below) ~ 1", {"y": y, "below": np.arange(6) > 3}, family="slash")
    exact = [slash_mean(nu, lambda u, x=x: stats.norm.logpdf(x, 0, u**-0.5)) for x in y[:4]]
    exact += [slash_mean(nu, lambda u, x=x: special.log_ndtr(x * np.sqrt(u))) for x in y[4:]]
    assert model.loglik({"beta": 0, "Sigma": 1, "nu": nu}) == pytest.approx(sum(exact), abs=1e-5)


@pytest.mark.parametrize(("limit", "detects"), [(-40.0, 0), (0.0, 0), (-3.0, 60), (2.0, 20)])
def test_a_long_block_with_many_limits_is_within_the_error_that_it_reports(limit, detects):
    """Rows with a serial correlation of zero share only their mixing variable."""
    rng, rows, nu = np.random.default_rng(0), 30 + detects, 1.3
    y = np.append(np.full(30, limit), 5 * rng.normal(size=detects))
    frame = pd.DataFrame({"y": y, "below": np.arange(rows) < 30, "g": 0, "t": np.arange(rows)})
    others = pd.DataFrame({"y": rng.normal(size=8), "below": False, "g": np.arange(8) // 2 + 1})
    frame = pd.concat([frame, others.assign(t=np.arange(8))], ignore_index=True)
    options = {"groups": "g", "time": "t", "random": None, "correlation": "ar", "family": "slash"}
    engine = cs.Mixed("left(y, below) ~ 1", frame, **options)._engine
    values = engine.parameters.values({"beta": 0, "sigma2": 1, "phi": 0, "nu": nu})

    def block(rows):
        y, below = rows["y"].to_numpy()[:, None], rows["below"].to_numpy()[:, None]
        return slash_mean(
            nu,
            lambda u: np.where(
                below, special.log_ndtr(y * np.sqrt(u)), stats.norm.logpdf(y, 0, u**-0.5)
            ).sum(axis=0),
        )

    value, error = engine.loglik(values)
    exact = sum(block(rows) for _, rows in frame.groupby("g"))
    assert abs(value - exact) < 3 * error + 1e-4 and error < 0.005


@BOTH
def test_rows_score_as_the_distribution_does(family):
    model, normal = example("regression", family), fitted("regression").estimates
    cells, means = model._engine.response, fitted("regression").fittedvalues.to_numpy()
    law = LAWS[family](np.zeros(3), normal["Sigma"], **SHAPES[family])
    exact = law.logprob(cells.lower - means, cells.upper - means, 1e-4).sum()
    assert model.loglik(normal | SHAPES[family]) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize(
    ("family", "edge"),
    [
        ("slash", {"nu": 1e7}),
        ("contaminated_normal", {"nu": 0.3, "rho": 1.0}),
        ("contaminated_normal", {"nu": 0.0, "rho": 0.2}),
    ],
)
def test_each_family_is_the_normal_at_its_edge(kind, family, edge):
    normal = fitted(kind)
    loglik = example(kind, family).loglik(normal.estimates | edge)
    assert loglik == pytest.approx(normal.loglik, abs=0.015)


@BOTH
def test_light_tails_lead_the_fit_to_that_edge(family):
    data = {"y": np.random.default_rng(0).uniform(size=80)}
    with pytest.warns(cs.BoundaryWarning, match="normal in effect"):
        fit = cs.Regression("left(y, limit=0.2) ~ 1", data, family=family).fit()
    normal = cs.Regression("left(y, limit=0.2) ~ 1", data).fit()
    assert fit.converged and fit.loglik == pytest.approx(normal.loglik, abs=1e-3)
    assert_allclose(fit.bse.iloc[:2], normal.bse, rtol=0.02)


@BOTH
def test_results_of_one_response_match_the_distribution(family):
    rng = np.random.default_rng(1)
    y = LAWS[family]([0.0], [[1.0]], **{**SHAPES[family], "nu": 2.5 if family == "slash" else 0.2})
    y = y.rvs(400, rng).ravel()
    fit = cs.Regression("left(y, limit=-1) ~ 1", {"y": y}, family=family).fit()
    law, below, top = fit.distribution(), np.argmin(y), np.argmax(y)
    row, imputed = fit.predict(alpha=0.02, threshold=3.0).iloc[0], fit.impute().iloc[below]
    chances = [law.logprob([end], [np.inf]) for end in (3.0, row["upper"], y[top])]
    beyond, upper, past_top = np.exp(np.ravel(chances))
    assert_allclose([row["exceedance"], 0.01], [beyond, upper], rtol=1e-3)
    assert row["sd"] ** 2 == pytest.approx(np.ravel(law.cov())[0])
    tail = law.truncate([-np.inf], [-1.0])
    assert_allclose(imputed, [np.ravel(tail.mean())[0], np.ravel(tail.cov())[0] ** 0.5], rtol=3e-3)
    assert fit.distances()["p_value"][top] == pytest.approx(2 * past_top, rel=1e-3)
    for kind in ("marginal", "whitened"):
        assert fit.residuals(kind)["y"][top] == pytest.approx(-special.ndtri(past_top), abs=1e-3)
    assert fit.weights[top] < 0.3 < fit.weights.median()


@BOTH
@pytest.mark.parametrize("kind", KINDS[:3])
def test_draws_moments_and_residuals_agree(kind, family):
    fit, rng = fitted(kind, family), np.random.default_rng(0)
    engine, values = fit._engine, fit._values | ({"nu": 3.0} if family == "slash" else {})
    mean, sd = engine.conditional_moments(values)
    draws = engine.conditional_draws(values, 2000, rng)
    assert np.all((engine.cells.lower <= draws) & (draws <= engine.cells.upper))
    assert np.all(np.abs(draws.mean(axis=0) - mean) <= 0.1 * sd + 1e-9)
    assert np.median(draws.std(axis=0)[sd > 0] / sd[sd > 0]) == pytest.approx(1, abs=0.03)
    twins = (simulated(engine, values, rng) for _ in range(12))
    scores = np.ravel([twin.residuals(values, True, rng) for twin in twins])
    assert stats.kstest(scores[np.isfinite(scores)], "norm").pvalue > 0.005


@BOTH
def test_standard_errors_of_every_kind_agree(family):
    fit = fitted("regression", family)
    louis = np.sqrt(np.diag(fit.cov_params("louis")))
    assert_allclose(louis[:12], fit.bse[:12], rtol=0.1)


@BOTH
def test_draws_of_the_effects_match_their_law(family):
    fit, rng = fitted("mixed", family), np.random.default_rng(0)
    law = fit._engine.effect_laws(fit._values, 0)
    draws = np.array([fit._engine.draw_effects(fit._values, rng)[0].ravel() for _ in range(60)])
    standard = (draws - law.mean()) / law.sd()
    assert abs(standard.mean()) < 0.08 and standard.std() == pytest.approx(1, abs=0.08)


def test_tests_and_options_follow_the_family():
    normal, slash = fitted("regression"), fitted("regression", "slash")
    assert "equal mixture" in cs.lr_test(normal, slash).reference
    with pytest.raises(cs.InputError, match="bootstrap="):
        cs.lr_test(normal, fitted("regression", "contaminated_normal"))
    with pytest.raises(cs.InputError, match="do not include"):
        cs.lr_test(slash, fitted("regression", "skew_t"))
    with pytest.raises(cs.InputError, match="share of outliers"):
        example("regression", "contaminated_normal", nu=4)


@pytest.mark.bayes
@BOTH
def test_the_default_posterior_agrees_with_the_maximum(family):
    y = LAWS[family]([0.0], [[1.0]], **SHAPES[family]).rvs(200, np.random.default_rng(0)).ravel()
    model = cs.Regression("left(y, limit=-1) ~ 1", {"y": y}, family=family)
    fit, idata = model.fit(), model.sample(300, tune=200, chains=2, log_likelihood=False)
    table = cs.side_by_side(fit, idata)
    assert table["r_hat"].max() < 1.05 and idata.sample_stats["diverging"].mean() < 0.01
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    assert family == "slash" or (table.loc[["nu", "rho"], "ml_upper"] < 1).all()
