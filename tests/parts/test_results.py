"""What one asks of a fit respects its parts, and bad input to them is refused by row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from part_cases import MODELS, PARTS, build, table
from scipy import integrate, stats

import censura as cs

TAKEN = dict.fromkeys(MODELS, PARTS) | {
    "MeasurementError": ["weights", "scale", "errors", "truncation"],
    "Nonlinear": ["weights", "scale", "errors", "truncation"],
    "Autoregressive": ["offset", "scale"],
    "Spatial": ["offset", "scale", "errors"],
}


def rows_for(kind):
    """A mixture needs two populations, and rows enough for each."""
    return table(150, gap=9) if kind == "Mixture" else table()


@pytest.mark.parametrize("kind", TAKEN)
def test_every_result_works_with_all_the_parts(kind, tmp_path):
    fit = build(kind, parts=TAKEN[kind], data=rows_for(kind)).fit()
    floor = rows_for(kind)["floor"][0] if "truncation" in TAKEN[kind] else -np.inf
    bands = fit.predict(alpha=0.2)
    assert_allclose(fit.predict(threshold=bands["upper"].to_numpy())["exceedance"], 0.1, atol=1e-3)
    assert (
        fit.impute(3)["y"].min() >= floor and fit.model.simulate(fit.estimates)["y"].min() >= floor
    )
    assert fit.residuals().notna().sum().sum() == fit.nobs
    assert len(fit.bootstrap(3, n_jobs=1).params) >= 2
    back = pickle.loads(pickle.dumps(fit))
    assert str(back.summary()) == str(fit.summary())
    assert_allclose(back.predict(alpha=0.2), bands, rtol=1e-4, atol=1e-4)
    fit.report(tmp_path / "report.html")


@pytest.mark.bayes
@pytest.mark.parametrize("kind", TAKEN)
def test_the_posterior_and_its_tools_work_with_all_the_parts(kind):
    model = build(kind, parts=TAKEN[kind], data=rows_for(kind))
    fit, idata = model.fit(), model.sample(100, tune=150, chains=2)
    both = cs.side_by_side(fit, idata).filter(regex="^(beta|gamma)", axis=0)
    assert np.all(np.abs(both["mean"] - both["estimate"]) < both["sd"])
    if kind in ("Regression", "Mixed", "MeasurementError"):
        first = {name: idata.posterior[name].to_numpy()[0, 0] for name in fit.estimates}
        total = idata.log_likelihood["y"].to_numpy()[0, 0].sum()
        assert total == pytest.approx(model.loglik(first), abs=0.1)


def test_a_truncated_prediction_is_scipys_truncated_normal():
    fit = cs.Regression("truncated(x, lower=-1, upper=2) ~ z", table().query("-1 < x < 2")).fit()
    new = pd.DataFrame({"z": [0.0, 4.0]})
    mean, sd = (
        fit.estimates["beta"][0] + fit.estimates["beta"][1] * new["z"],
        fit.estimates["Sigma"].item() ** 0.5,
    )
    law = stats.truncnorm((-1 - mean) / sd, (2 - mean) / sd, mean, sd)
    expected = [law.mean(), law.std(), law.ppf(0.025), law.ppf(0.975), law.sf(0.3)]
    assert_allclose(fit.predict(new, threshold=0.3).T, expected, atol=1e-5)
    assert_allclose(fit.distribution(new[:1]).mean(), law.mean()[:1], atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("nu", [np.inf, 5.0])
def test_a_truncated_skew_prediction_integrates_the_density(nu, sign):
    rng = np.random.default_rng(0)
    y = sign * stats.skewnorm(5).rvs(150, random_state=rng)
    family = {"family": "skew_normal"} if np.isinf(nu) else {"family": "skew_t", "nu": nu}
    fit = cs.Regression("truncated(y, lower=-4, upper=4) ~ 1", {"y": y}, **family).fit()
    law, grid = fit.distribution().parent, np.linspace(-4, 4, 40_001)
    density = law.pdf(grid[:, None])
    density /= integrate.trapezoid(density, grid)
    below = integrate.cumulative_trapezoid(density, grid, initial=0)
    mean = integrate.trapezoid(grid * density, grid)
    sd = integrate.trapezoid((grid - mean) ** 2 * density, grid) ** 0.5
    ends = np.interp([0.025, 0.975], below, grid)
    expected = [mean, sd, *ends, 1 - np.interp(0.3, grid, below)]
    assert_allclose(fit.predict({"y": [0.0]}, threshold=0.3).iloc[0], expected, atol=1e-5)


def test_two_truncated_responses_are_predicted_as_they_are_simulated():
    data = table().assign(both=table()["x"] + table()["exact"]).query("-0.7 < x and both < 1")
    fit = cs.Regression("truncated(x, lower=-0.7) + truncated(both, upper=1) ~ 1", data).fit()
    drawn = pd.concat(fit.model.simulate(fit.estimates, seed) for seed in range(400))
    bands = fit.predict(data[:1]).iloc[0]
    assert_allclose([bands["mean"], bands["sd"]], [drawn.mean(), drawn.std()], atol=0.02)


@pytest.mark.parametrize("whitened", ["marginal", "whitened"])
@pytest.mark.parametrize("kind", ["Regression", "Mixed"])
def test_residuals_are_normal_under_heavy_truncation(kind, whitened):
    truth, scores = build(kind, parts=["scale"]).fit(), []
    wide = table(600).assign(y=9.0 + np.arange(600), floor=2.5)
    model = build(kind, parts=["scale", "truncation"], data=wide)
    drawn = model.simulate(truth.estimates, seed=0)
    assert drawn["y"].min() >= 2.5
    fit = build(kind, parts=["scale", "truncation"], data=wide.assign(**drawn)).fit()
    assert np.all(np.abs(fit.params - truth.params) < 4 * fit.bse)
    scores = fit.residuals(whitened).to_numpy().ravel()
    assert stats.kstest(scores, "norm").statistic < 0.05


def test_known_errors_widen_a_prediction_only_where_they_are_given():
    fit = cs.Regression("y ~ x", table(), errors={"y": "sd"}).fit()
    bare, noisy = (fit.predict({"x": [0.0]} | more)["sd"].item() for more in ({}, {"sd": [2.0]}))
    assert noisy**2 - bare**2 == pytest.approx(4) and bare**2 == pytest.approx(
        fit.estimates["Sigma"].item()
    )


@pytest.mark.parametrize("kind", ["Regression", "Mixed", "Autoregressive", "Spatial"])
def test_dropped_rows_are_counted_and_leave_gaps(kind):
    data = table().assign(x=table()["x"].mask(table().index.isin([4, 19])))
    untimed = {"time": None} if kind in ("Mixed", "Autoregressive") else {}
    with pytest.raises(cs.InputError, match=r"'x'.*row 4"):
        build(kind, data=data)
    with pytest.warns(cs.DataWarning, match="Dropped 2 of 48 rows.*'x'"):
        fit = build(kind, data=data, missing="drop", **untimed).fit()
    assert fit.loglik == pytest.approx(build(kind, data=data.dropna()).fit().loglik, abs=0.01)
    assert "2 more dropped" in pickle.loads(pickle.dumps(fit)).summary().facts["Data"]


@pytest.mark.parametrize(
    ("kind", "part", "column", "value", "message"),
    [
        ("Regression", "weights", "w", -1.0, "negative"),
        ("Regression", "weights", "w", np.nan, "missing"),
        ("Mixed", "weights", "w", 7.0, "whole group"),
        ("Regression", "errors", "sd", np.nan, "missing"),
        ("Regression", "errors", "sd", -0.1, "negative"),
        ("Regression", "truncation", "floor", 50.0, "truncat"),
        ("Regression", "scale", "z", np.nan, "missing"),
    ],
)
def test_a_bad_cell_is_named(kind, part, column, value, message):
    data = table().copy()
    data.loc[4, column] = value
    with pytest.raises(cs.InputError, match=rf"row 4.*{message}") as caught:
        build(kind, parts=[part], data=data)
    assert repr("y" if part == "truncation" else column) in str(caught.value)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(cs.InputError, match="Did you mean 'y2'"):
        build("Regression", errors={"y22": "sd"})
    with pytest.raises(cs.InputError, match="whole subjects"):
        build("Mixed").fit(cluster="visit")
    with pytest.raises(cs.InputError, match="same in a subject's rows"):
        build(
            "Mixed",
            parts=["predictor"],
            data=table().assign(u=table()["u"][table()["g"] * 3].to_numpy()),
        )
    with pytest.raises(cs.InputError, match="one-sided"):
        cs.Autoregressive("interval(x, top) ~ 1", table().assign(top=table()["x"] + 1), scale="z")
    with pytest.raises(cs.InputError, match="weights or truncation"):
        cs.compare([build("Regression").fit(), build("Regression", parts=["weights"]).fit()])


def test_doubtful_uses_are_warned_of():
    with pytest.warns(cs.DataWarning, match="single rows went unrecorded"):
        build("Mixed", parts=["truncation"], data=table()[1:])
    hidden = table()["y"].str.startswith("<") & (table()["step"] < 24)
    with pytest.warns(cs.DataWarning, match="The scale of such a level"):
        cs.Regression("y ~ x", table().assign(lab=np.where(hidden, "a", "b")), scale="lab")
