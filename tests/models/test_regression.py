"""Regression, and the inputs on which users of other tools have been let down."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from examples import FAMILIES, fitted, regression_frame
from numpy.testing import assert_allclose
from scipy import stats

import censura as cs


def test_uncensored_data_give_least_squares_and_its_errors():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=80), "g": rng.choice(list("abc"), 80)})
    frame["y"] = frame["x"] * (1 + rng.normal(size=80))
    fit, ols = cs.Regression("y ~ g + x", frame).fit(), smf.ols("y ~ g + x", frame).fit()
    assert fit.llf == pytest.approx(ols.llf)
    assert_allclose(fit.params[:4], ols.params, atol=1e-5)
    assert_allclose(fit.bse[:4], ols.bse * np.sqrt(76 / 80), rtol=1e-4)
    assert_allclose(np.sqrt(np.diag(fit.cov_params("sandwich")))[:4], ols.HC0_se, rtol=1e-3)


def test_each_cell_keeps_its_own_limit_and_a_detect_may_equal_one():
    y, flag = [1.0, 1.0, 1.7, 0.2, 0.2, 0.6, 2.5, 0.9], [1, 0, 0, 1, 0, 0, 0, 0]
    fit = cs.Regression("left(y, flag) ~ 1", {"y": y, "flag": flag}).fit()
    mean, sd = stats.norm.fit(stats.CensoredData.left_censored(y, np.array(flag, bool)))
    assert_allclose(fit.params, [mean, sd**2], atol=2e-4)
    assert fit.impute()["sd"].gt(0).tolist() == list(map(bool, flag))


def test_partly_missing_and_wholly_censored_rows_count():
    frame = regression_frame()
    estimates = {"beta": np.zeros((1, 2)), "Sigma": [[1, 0.5], [0.5, 1]]}

    def gain(*row):
        longer = pd.concat([frame, pd.DataFrame([row], columns=["a", "b"])], ignore_index=True)
        after, before = (cs.Regression("a + b ~ 1", f).loglik(estimates) for f in (longer, frame))
        return after - before

    assert gain("1.2", "") == pytest.approx(stats.norm.logpdf(1.2), abs=1e-4)
    assert gain("<0", "<0") == pytest.approx(np.log(1 / 3), abs=1e-4)


def test_visits_with_dropout_fit_as_a_wide_table():
    rng = np.random.default_rng(1)
    y = rng.multivariate_normal(np.zeros(4), 0.5 + 0.5 * np.eye(4), 60)
    cells = cs.Censored.left(np.maximum(y, -0.67), y < -0.67).to_strings()
    cells[np.arange(4) >= rng.integers(2, 7, (60, 1))] = ""
    fit = cs.Regression("a + b + c + d ~ 1", pd.DataFrame(cells, columns=list("abcd"))).fit()
    assert fit.converged and np.all(np.abs(fit.params[:4]) < 3 * fit.bse[:4])


@pytest.mark.parametrize("family", FAMILIES)
def test_mirrored_and_rescaled_data_give_the_same_fit(family):
    fit, frame = fitted("regression", family), regression_frame()
    factors = {"a": -1e6, "b": -1e-6, "c": -1.0}
    for name, factor in factors.items():
        cells = cs.Censored.parse(frame[name])
        frame[name] = cs.Censored(cells.upper * factor, cells.lower * factor).to_strings()
    other = cs.Regression("a + b + c ~ x", frame.assign(x=frame["x"] * 1e6), family=family).fit()
    detects = (fit.impute()["sd"] == 0).sum()
    jacobian = detects @ np.log(np.abs(list(factors.values())))
    assert other.loglik + jacobian == pytest.approx(fit.loglik, abs=0.01)
    back = other.estimates["beta"] / list(factors.values()) * [[1], [1e6]]
    assert_allclose(back, fit.estimates["beta"], atol=2e-3)


def test_an_interval_from_zero_under_log_is_a_non_detect():
    y = np.exp(np.random.default_rng(0).normal(size=30))
    frame = pd.DataFrame({"low": np.where(y < 0.5, 0, y), "y": np.maximum(y, 0.5), "flag": y < 0.5})
    first, second = (
        cs.Regression(f"log({t}) ~ 1", frame).fit() for t in ("interval(low, y)", "left(y, flag)")
    )
    assert first.loglik == second.loglik


def test_predictions_on_the_original_scale():
    y = np.exp(np.random.default_rng(0).normal(size=30))
    fit = cs.Regression("log(y) ~ 1", {"y": y}).fit()
    law = stats.lognorm(np.log(y).std(), scale=np.exp(np.log(y).mean()))
    row = fit.predict(threshold=2, original_scale=True).iloc[0]
    assert_allclose(row, [*law.ppf([0.5, 0.025, 0.975]), law.sf(2)], rtol=1e-4)


def test_a_fit_hands_back_its_distribution():
    fit = fitted("regression", "skew_t")
    law, row = fit.distribution({"x": 1.0}), fit.predict({"x": [1.0]})
    assert_allclose(law.mean(), row["mean"].iloc[0], atol=1e-6)
    assert_allclose(law.ppf(0.975), row["upper"].iloc[0], atol=1e-3)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(x)", {}, r"predictors \['x'\]"),
        ("y ~ 1", {"scale": "x"}, r"predictors \['x'\]"),
        ("y ~ 1", {"errors": {"y": "x"}}, "rows differ"),
        ("truncated(y, lower=floor) ~ 1", {}, "rows differ"),
    ],
)
def test_a_distribution_needs_a_row_wherever_rows_differ(formula, options, message):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 1, 80)
    frame = pd.DataFrame({"x": x, "y": 3 * np.sin(6 * x) + rng.normal(size=80), "floor": x - 7})
    fit = cs.Regression(formula, frame, **options).fit()
    with pytest.raises(cs.InputError, match=message):
        fit.distribution()
    assert_allclose(fit.distribution(frame[5:6]).mean(), fit.predict(frame[5:6])["mean"], atol=1e-5)


def test_weak_data_fit_with_a_warning():
    with pytest.warns(cs.DataWarning, match="2 detected"):
        model = cs.Regression("y ~ 1", {"y": ["<1"] * 18 + ["1.5", "2.5"]})
    assert model.fit().converged
    with pytest.warns(cs.DataWarning, match="'b'"):
        cs.Regression("y ~ g", {"y": [*"1234567", "<1", "<1", "<1"], "g": list("aaaaaaabbb")})


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("yy ~ x", {}, "no column 'yy'.*Did you mean 'y'"),
        ("y ~ x", {"y": "high"}, "'y'.*row 2.*high"),
        ("y ~ x", {"y": "ND"}, "'y'.*row 2.*ND"),
        ("log(y) ~ x", {"y": "<0"}, "'y'.*row 2.*<0"),
        ("interval(x, y) ~ 1", {"x": "9"}, "row 2"),
        ("y ~ I(x ** 2)", {"x": "<0.1"}, "'x'.*row 2.*linearly"),
        ("y ~ x", {"x": ""}, "'x'.*row 2.*missing"),
        ("y ~ x + I(2 * x)", {}, "collinear"),
        ("none ~ x", {}, "'none'.*no information"),
        (" + ".join(f"y{k}" for k in range(201)) + " ~ 1", {}, "201 responses"),
    ],
)
def test_bad_input_names_its_place(formula, changes, message):
    frame = pd.DataFrame({"y": list("3546978"), "x": ["0.5", *"123456"], "none": "<1"})
    for name, cell in changes.items():
        frame.loc[2, name] = cell
    with pytest.raises(cs.InputError, match=message):
        cs.Regression(formula, frame)


def test_multiple_imputation_draws_the_parameters_as_cov_type_says():
    y = np.append(np.random.default_rng(0).normal(size=12), np.full(400, np.nan))
    model = cs.Regression("y ~ 1", pd.DataFrame({"y": y, "w": 1000.0}), weights="w")
    fit = model.fit(cov_type="sandwich")
    means = fit.impute(200)["y"].unstack().iloc[:, 12:].mean(axis=1)
    assert means.std() == pytest.approx(y[:12].std() * np.sqrt(1 / 12 + 1 / 400), rel=0.15)
