import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from part_cases import MODELS, build, table
from scipy import integrate, stats
from shared_files import shared_path

import censura as cs
from censura.data.transforms import Transform
from censura.parts.families import Family
from censura.results.answers.laws import Law, mixing_nodes


def trial(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"arm": rng.choice(list("abc"), rows), "x": rng.normal(size=rows)})
    frame = frame.assign(n=rng.uniform(1, 3, rows), g=np.arange(rows) // 4, z=rng.random(rows))
    noise = rng.normal(size=rows // 4)[frame["g"]] * (0.5 + 0.3 * frame["x"])
    noise += 0.5 * stats.skewnorm(3).rvs(rows, random_state=rng) * rng.gamma(3, 1 / 3, rows) ** -0.5
    frame["y"] = np.exp(0.4 * frame["x"] + 0.5 * (frame["arm"] == "b") + noise)
    return frame.assign(w=rng.integers(1, 4, rows))


def test_lognormal_mean_has_cox_s_interval():
    logs = np.log(trial()["y"])
    fit, variance = cs.Regression("log(y) ~ 1", trial()).fit(), logs.var(ddof=0)
    se = np.sqrt((variance + variance**2 / 2) / len(logs))
    mean = np.exp(logs.mean() + variance / 2)
    expected = mean * np.array([1, se, np.exp(-1.959964 * se), np.exp(1.959964 * se)])
    assert fit.means(original_scale=True).loc["all"].tolist() == pytest.approx(expected, rel=1e-4)
    median = fit.means(original_scale=True, statistic="median")["estimate"]
    assert median.item() == pytest.approx(np.exp(logs.mean()))


@pytest.mark.parametrize("kind", ["observed", "sandwich"])
def test_means_equal_statsmodels(kind):
    data = trial()
    fit = cs.Regression("y ~ arm * x + offset(n)", data).fit(cov_type=kind)
    peer = sm.GLM.from_formula("y ~ arm * x", data, offset=data["n"])
    variance = np.mean(peer.fit().resid_response ** 2)
    peer = peer.fit(scale=variance, cov_type="HC0" if kind == "sandwich" else "nonrobust")
    expected = peer.get_prediction(data[:7], offset=data["n"][:7]).summary_frame()
    found = fit.means(data[:7])
    assert list(found) == ["estimate", "se", "lower", "upper"]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4, abs=1e-5)
    rows = pd.DataFrame(peer.model.exog).groupby(data["arm"]).mean()
    grouped = fit.means(data, by="arm")
    assert grouped["se"].to_numpy() == pytest.approx(peer.t_test(rows.to_numpy()).sd, rel=1e-4)
    pd.testing.assert_frame_equal(grouped, fit.means(by="arm"))
    pd.testing.assert_frame_equal(
        grouped, pickle.loads(pickle.dumps(fit)).means(by="arm"), rtol=1e-4
    )


def test_at_sets_a_column_in_every_row_and_fitted_rows_count_by_weight():
    data = trial()
    fit = cs.Regression("log(y) ~ arm + x", data, weights="w").fit()
    found = fit.means(at="arm", original_scale=True)
    repeated = data.loc[data.index.repeat(data["w"])].assign(arm="b")
    expected = fit.means(repeated, by=[], original_scale=True)
    assert found.loc["b"].tolist() == pytest.approx(expected.loc["all"].tolist())
    grid = fit.means(at={"x": [1, 0], "arm": None})
    assert grid.loc[(0, "a"), "estimate"] == pytest.approx(fit.params["beta[Intercept]"])


@pytest.mark.parametrize(
    ("transform", "family"),
    [
        *[("log10", "normal"), ("log", "skew_normal"), ("log2", "contaminated_normal")],
        *[("sqrt", "skew_t"), ("sqrt", "slash")],
    ],
)
def test_original_scale_agrees_with_the_model_s_own_simulation(transform, family):
    data = trial()
    formula = f"{transform}(y) ~ x + offset(log(n))"
    nu = {"skew_t": 7, "slash": 3.5, "contaminated_normal": 0.3}.get(family)
    options = {"groups": "g", "random": "1 + x", "scale": "z", "family": family, "nu": nu}
    fit, rows = cs.Mixed(formula, data, **options).fit(), data[:3].drop(columns=["y", "g"])
    many = data.iloc[np.tile([0, 1, 2, 5], 1000)].assign(g=np.arange(4000) // 4)
    many = cs.Mixed(formula, many, **options)
    rng = np.random.default_rng(0)
    drawn = [many.simulate(fit.estimates, rng).to_numpy().reshape(-1, 4)[:, :3] for _ in range(60)]
    drawn = Transform(transform).inverse(np.vstack(drawn))
    gap = fit.means(rows, original_scale=True)["estimate"] - drawn.mean(axis=0)
    assert (np.abs(gap) < 4 * stats.sem(drawn)).all()
    medians = fit.means(rows, original_scale=True, statistic="median")["estimate"].to_numpy()
    assert (drawn < medians).mean(axis=0) == pytest.approx(0.5, abs=0.008)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(2.2, 300), st.floats(-1, 3), st.floats(-0.9, 0.9))
def test_the_nodes_integrate_a_t_law(nu, centre, slant):
    inflation, chances = mixing_nodes(Family("student_t"), {"nu": nu})
    law = Law.of(np.array([centre]), 0.0, 0.0, np.sqrt(inflation)[None], chances)
    below = integrate.quad(lambda y: y * y * stats.t.pdf(y, nu, centre), -np.inf, 0)[0]
    assert law.mean(Transform("sqrt")) == pytest.approx(centre**2 + nu / (nu - 2) - below, rel=1e-4)
    rest = np.sqrt(1 - slant**2)
    skewed = Law.of(np.array([centre]), np.zeros((1, 1)), slant, rest, 1.0)
    assert skewed.median() == pytest.approx(stats.skewnorm(slant / rest, centre).median(), abs=1e-8)


@pytest.mark.parametrize("family", ["student_t", "skew_t", "slash"])
def test_a_mean_that_does_not_exist_is_refused(family):
    fit = cs.Regression("log(y) ~ x", trial(), family=family).fit()
    with pytest.raises(cs.InputError, match=r"does not exist.*median"):
        fit.means(original_scale=True)
    row = {"x": [1.0]}
    found = fit.means(row, original_scale=True, statistic="median")["estimate"].item()
    assert found == pytest.approx(fit.predict(row, original_scale=True)["median"].item(), rel=1e-4)
    cauchy = cs.Regression("y ~ x", trial(), family="student_t", nu=1).fit()
    with pytest.raises(cs.InputError, match="does not exist"):
        cauchy.means()


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_averages_to_its_fitted_values(kind):
    parts = {
        "Regression": ["predictor", "errors", "scale"],
        "MeasurementError": [],
        "Nonlinear": [],
    }
    # Within a curve, effects would move the mean off the curve that has none.
    options = {"groups": None, "random": None} if kind == "Nonlinear" else {}
    fit = build(kind, parts=parts.get(kind, ["offset"]), **options).fit()
    expected = (
        fit.fittedvalues.iloc[:, : fit._engine.parts.n_responses].groupby(table()["g"]).mean()
    )
    found = fit.means(by="g")
    assert found["estimate"].to_numpy().ravel() == pytest.approx(
        expected.to_numpy().ravel(), abs=1e-4
    )
    assert (found["se"] > 0).all(axis=None)


def test_an_uncertain_predictor_is_exact_where_given_and_averaged_where_censored():
    data = trial().assign(low=lambda d: d["x"] < -0.5, x=lambda d: d["x"].clip(-0.5))
    fit = cs.Regression("log(y) ~ left(x, low)", data, errors={"x": 0.2, "y": 0.1}).fit()
    (intercept, slope), variance = fit.estimates["beta"].ravel(), fit.estimates["Sigma"].item()
    expected = np.exp(intercept + variance / 2 - 2 * slope)
    for found in (
        fit.means({"x": [-2]}, original_scale=True),
        fit.means(at={"x": -2}, original_scale=True),
    ):
        assert found["estimate"].item() == pytest.approx(expected)
    law = stats.norm(
        fit.estimates["predictor_coef"].item(), fit.estimates["predictor_Sigma"].item() ** 0.5
    )
    expected = law.expect(
        lambda x: np.exp(intercept + variance / 2 + slope * x), ub=-1, conditional=True
    )
    found = fit.means({"x": [-1], "low": [True]}, original_scale=True)
    assert found["estimate"].item() == pytest.approx(expected, rel=1e-5)


def test_a_field_s_variance_counts_on_the_original_scale():
    data = trial(60).assign(east=lambda d: d["g"] * 1.0)
    fit = cs.Spatial("log(y) ~ 1", data, coords=["east", "z"]).fit()
    found = fit.estimates
    expected = np.exp(found["beta"][0] + (found["sigma2"] + found["tau2"]) / 2)
    assert fit.means(original_scale=True)["estimate"].item() == pytest.approx(expected)


def test_a_curve_is_averaged_over_its_subjects():
    rng, day, subject = np.random.default_rng(0), np.tile(np.arange(5.0), 20), np.arange(100) // 5
    curve = np.exp(2 + 0.5 * rng.normal(size=20)[subject] - 0.3 * day)
    data = pd.DataFrame({"day": day, "id": subject, "y": curve + 0.1 * rng.normal(size=100)})
    fit = cs.Nonlinear(
        "y ~ exp(a - k * day)", data, start={"a": 2, "k": 0.3}, groups="id", random="a"
    ).fit()
    (a, k), variance = fit.estimates["beta"], fit.estimates["D"].item()
    assert fit.means({"day": [1]})["estimate"].item() == pytest.approx(np.exp(a - k + variance / 2))
    median = fit.means({"day": [1]}, statistic="median")["estimate"].item()
    assert median == pytest.approx(np.exp(a - k), rel=1e-3)


def test_smooths_agree_with_mgcv():
    """Its standard errors are smaller, since they take the smoothness as known."""
    reference = json.loads(shared_path("reference/smooths.json").read_text())
    river = cs.datasets.load("arkansas_ammonia")
    river = river.assign(
        season=river["year"] % 1, DecYear=river["year"], LogQ=np.log(river["flow"])
    )
    formula = "log(left(ammonia, censored)) ~" + reference["formula"].partition("~")[2]
    rows = pd.DataFrame(reference["means"])
    found = cs.Regression(formula, river).fit().means(rows)
    assert (np.abs(found["estimate"] - rows["fit"]) < 0.3 * rows["se"]).all()
    assert found["se"].to_numpy() == pytest.approx(rows["se"].to_numpy(), rel=0.25)


def test_a_trend_in_per_cent_a_year_leaves_out_the_seasons():
    river = cs.datasets.load("arkansas_ammonia")
    for time, cycle in (("years(date)", "season(date)"), ("year", "year")):
        formula = f"log10(left(ammonia, censored)) ~ {time} + sin(2 * pi * {cycle}) + log(flow)"
        fit = cs.Regression(formula, river).fit()
        found = fit.trend("year" if time == "year" else "date").iloc[0]
        slope = fit.summary().table.loc[f"beta[{time}]"]
        assert found[slope.index].tolist() == pytest.approx(slope.tolist(), rel=1e-4)
        assert found["percent_upper"] == pytest.approx(100 * (10 ** slope["upper"] - 1), rel=1e-5)
    decade = fit.trend("year", per=10, between=(1995, 2000))["percent"].item()
    assert decade == pytest.approx(100 * (10 ** (10 * slope["estimate"]) - 1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.means({"arm": ["a"]}), "'x'"),
        (lambda fit: fit.means({"arm": ["d"], "x": [0]}), "'d'"),
        (lambda fit: fit.means({"arm": ["a"], "x": [0]}, original_scale=True), "'z'"),
        (lambda fit: fit.means({"arm": ["a"], "x": [np.nan]}), "row 0"),
        (lambda fit: fit.means(by="arms"), "'arm'"),
        (lambda fit: fit.means(by="arm", at="arm"), "cannot also"),
        (lambda fit: fit.means(at={"n": 1}), "not a column that"),
        (lambda fit: fit.means(at="x"), "not a factor"),
        (lambda fit: fit.means(statistic="mode"), "'median'"),
        (lambda fit: fit.trend("arm"), "contrasts"),
        (lambda fit: fit.trend("x", between=(1, 1)), "two different"),
    ],
)
def test_bad_requests_are_refused(call, words):
    with pytest.raises(cs.InputError, match=words):
        call(cs.Regression("log(y) ~ arm + x", trial(), scale="z").fit())
