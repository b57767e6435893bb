import pickle

import numpy as np
import pandas as pd
import pytest
from curve_cases import DECAY, DECAY_TRUTH, decay_data, decay_grid, decay_model, reference
from scipy import optimize, special, stats

import censura as cs

CASES = ["puromycin", "orange", "theoph", "theoph/censored", "actg/biexponential"]
NAMED = {
    "puromycin": "michaelis_menten(conc)",
    "orange": "logistic(age, Asym, xmid, scal)",
    "theoph/censored": "one_compartment_oral(Dose, Time)",
    "actg/biexponential": "log10(biexponential(day, exp(a1), d1, exp(a2), d2))",
}


@pytest.fixture(scope="module")
def fit():
    return decay_model().fit()


def assert_reference(fit, case):
    assert fit.converged and fit.loglik == pytest.approx(case["loglik"], abs=0.002)
    errors = fit.bse.to_numpy()[: len(case["beta"])]
    np.testing.assert_allclose((fit.estimates["beta"] - case["beta"]) / errors, 0, atol=0.01)
    if "se" in case:
        np.testing.assert_allclose(errors, case["se"], rtol=0.002)


@pytest.mark.parametrize("key", CASES)
def test_the_reference_fits_from_near_and_far(key):
    (case, data), rng = reference(key), np.random.default_rng(0)
    start = case["options"]["start"]
    for factors in (np.ones(len(start)), *3.0 ** rng.choice([-1, 1], (3, len(start)))):
        options = case["options"] | {"start": dict(pd.Series(start) * factors)}
        assert_reference(cs.Nonlinear(case["formula"], data, **options).fit(), case)


@pytest.mark.parametrize("key", NAMED)
def test_named_curves_start_themselves(key):
    case, data = reference(key)
    formula = f"{case['formula'].split('~')[0]} ~ {NAMED[key]}"
    assert_reference(cs.Nonlinear(formula, data, **case["options"] | {"start": None}).fit(), case)


@pytest.mark.parametrize(
    ("curve", "truth", "values"),
    [
        ("exponential(x)", lambda x, a, k: a * np.exp(-k * x), [4e5, 0.004]),
        ("exponential(x)", lambda x, a, k: a * np.exp(-k * x), [-2, -0.001]),
        (
            "biexponential(x)",
            lambda x, a, k, b, m: a * np.exp(-k * x) + b * np.exp(-m * x),
            [8, 0.05, 3, 0.002],
        ),
        ("logistic(x)", lambda x, a, m, s: a * special.expit((x - m) / s), [1e-3, 300, -60]),
        (
            "four_parameter_logistic(log(x))",
            lambda x, a, b, m, s: a + (b - a) * x ** (1 / s) / (x ** (1 / s) + np.exp(m / s)),
            [9, 2, 4, 0.7],
        ),
    ],
)
def test_self_starts_reach_least_squares_in_any_units(curve, truth, values):
    x = np.repeat([0, 3, 10, 20, 40, 80, 160, 300, 500, 900.0], 3)
    exact = truth(x, *values)
    y = exact + np.random.default_rng(0).normal(0, 0.02 * exact.std(), len(x))
    fit = cs.Nonlinear(f"y ~ {curve}", {"x": x, "y": y}).fit()
    np.testing.assert_allclose(
        fit.estimates["beta"], optimize.curve_fit(truth, x, y, values)[0], 1e-4
    )


@pytest.mark.parametrize("family", ["normal", "student_t", "skew_normal"])
def test_a_line_without_effects_equals_regression(family):
    data, options = decay_data(), {"family": family, "scale": "arm", "weights": "w"}
    line = cs.Regression("left(y, limit=0.8) ~ t * arm", data, **options).fit()
    own = {"start": {"a": 1, "b": -1}, "predictors": {"a": "arm", "b": "arm"}}
    fit = cs.Nonlinear("left(y, limit=0.8) ~ a + b * t", data, **own, **options).fit()
    assert fit.loglik == pytest.approx(line.loglik, abs=1e-4)
    assert list(fit.params.index[:4]) == [
        f"beta[{n}]" for n in ("a", "a:arm[T.b]", "b", "b:arm[T.b]")
    ]
    np.testing.assert_allclose(fit.predict(data[:5]), line.predict(data[:5]), atol=5e-3)


def test_a_growing_error_without_effects():
    data, options = decay_data(), {"groups": None, "random": None, "errors": {"y": "sd"}}
    fit = decay_model(data, variance="combined", family="student_t", nu=5, **options).fit()
    (a, lk), found = fit.estimates["beta"], fit.estimates
    curve = np.exp(a - np.exp(lk) * data.t)
    law = stats.t(5, curve, np.sqrt(found["sigma2"] + found["cv2"] * curve**2 + data.sd**2))
    truth = np.where(data.y <= 0.8, law.logcdf(0.8), law.logpdf(data.y)).sum()
    assert fit.converged and found["cv2"] > 0.01 and fit.loglik == pytest.approx(truth)
    np.testing.assert_allclose(fit.predict(data[:4])["upper"], law.ppf(0.975)[:4])


@pytest.mark.parametrize("method", ["em", "mcem", "saem", "direct"])
def test_every_method_reaches_the_maximum(method):
    model = decay_model(decay_data(8), weights="w", variance="power")
    options = {"max_iter": 60, "draws": 16} if method == "saem" else {}
    other = model.fit(method, **options)
    assert other.converged
    assert other.loglik == pytest.approx(
        model.fit().loglik, abs=0.05 if "em" in method[1:] else 1e-3
    )


def test_mcem_starts_towards_the_best_mode_of_a_contamination():
    case, data = reference("theoph/censored")
    model = cs.Nonlinear(case["formula"], data, **case["options"], family="contaminated_normal")
    assert model.fit("mcem").loglik == pytest.approx(model.fit().loglik, abs=0.1)


def test_louis_agrees_with_the_observed_information(fit):
    np.testing.assert_allclose(np.diag(fit.cov_params("louis")), fit.bse**2, rtol=0.05)


def test_effects_predictions_and_imputations_are_those_of_a_grid(fit):
    data, sd = decay_data(), np.sqrt(fit.estimates["sigma2"])
    subject = data.id[data.y <= 0.8].iloc[0]
    rows = data[data.id == subject]
    effects, curve, logs = decay_grid(rows, fit.estimates, size=401)
    shares, table = special.softmax(logs), fit.random_effects().loc[subject]
    np.testing.assert_allclose(table["mean"], shares @ effects, atol=1e-4)
    np.testing.assert_allclose(shares @ (effects < table["upper"].values), 0.975, atol=0.006)
    low, bound = (rows.y <= 0.8).to_numpy(), (0.8 - curve) / sd
    filled = curve - sd * np.exp(stats.norm.logpdf(bound) - special.log_ndtr(bound))
    imputed = fit.impute().loc[rows.index[low]]
    np.testing.assert_allclose(imputed["mean"], shares @ filled[:, low], atol=1e-4)
    drawn = fit._engine.conditional_draws(fit._values, 2000, np.random.default_rng(0))
    drawn = drawn[:, data.index.get_indexer(imputed.index), 0]
    np.testing.assert_allclose([drawn.mean(0), drawn.std(0)], imputed.T, atol=0.015)
    prior = special.softmax(decay_grid(rows[:0], fit.estimates, size=401)[2])
    for law, population in ((shares, False), (prior, True)):
        found = fit.predict(rows, population=population)
        np.testing.assert_allclose(found["mean"], law @ curve, rtol=0.003)
        below = law @ special.ndtr((found["upper"].to_numpy() - curve) / sd)
        np.testing.assert_allclose(below, 0.975, atol=0.002)
    pd.testing.assert_frame_equal(fit.predict(rows.assign(id=-7)), found)


@pytest.mark.parametrize("family", [{}, {"family": "student_t", "nu": 4}])
def test_simulated_data_have_normal_residuals_and_return_the_truth(family):
    data = decay_data(150)
    data["y"] = decay_model(data, **family).simulate(DECAY_TRUTH, seed=1)
    fit = decay_model(data, **family).fit()
    assert stats.chi2.sf(2 * (fit.loglik - fit.model.loglik(DECAY_TRUTH)), 6) > 0.001
    whitened, marginal = fit.residuals().y, fit.residuals("marginal").y
    assert stats.kstest(whitened, "norm").pvalue > 0.01
    assert stats.kstest(marginal[data.t == 4], "norm").pvalue > 0.01
    for scores, alike in ((whitened, False), (marginal, True)):
        wide = data.assign(score=scores).pivot(index="id", columns="t", values="score")
        assert (abs(wide[1].corr(wide[2])) > 0.25) == alike


def test_a_new_subject_has_no_mean_if_its_effect_is_heavy_tailed_within_exp():
    fit = decay_model(family="student_t", nu=3).fit()
    row = fit.predict({"t": [0.0]}, population=True).iloc[0]
    assert np.isnan(row["mean"]) and row["sd"] == np.inf and 0 < row["lower"] < row["upper"] < 50


def test_missing_values_pickles_and_the_bootstrap(fit):
    data = decay_data()
    gaps = pd.concat(
        [data, data[:2].assign(t=np.nan), data[:1].assign(y=np.nan)], ignore_index=True
    )
    with pytest.raises(cs.InputError, match=r"Column 't' \(in the curve\), row 72"):
        decay_model(gaps)
    with pytest.warns(cs.DataWarning, match="Dropped 2 of 75"):
        dropped = decay_model(gaps, missing="drop").fit()
    again = pickle.loads(pickle.dumps(dropped))
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-4)
    pd.testing.assert_frame_equal(again.predict(), dropped.predict(), atol=1e-6)
    for kind in ("parametric", "block"):
        ratio = fit.bootstrap(12, kind=kind, n_jobs=1).bse / fit.bse
        assert ratio[:3].between(0.4, 2).all()


@pytest.mark.parametrize(
    ("curve", "options", "message"),
    [
        ("exp(a - lk * tt)", {}, "'tt', which is neither a column nor a parameter"),
        ("exp(a - w * t)", {"start": {"a": 1, "w": 1}}, "'w' is both a parameter"),
        ("exponential(t, a, w)", {"start": None}, "'w' is both a parameter"),
        ("exp(a - t)", {}, "start has 'lk', which is not in the curve"),
        ("a + log(lk + t)", {}, r"row \d+, its log\(\) fails with lk = -1, t = "),
        ("a + lk / t", {}, "its division fails with lk = -1, t = 0"),
        ("a * lk * t", {}, "cannot determine 'a', 'lk'"),
        ("a * t + lk * max(t - 99, 0)", {}, "cannot determine 'lk': it does not change"),
        ("a * arm + lk", {}, "holds labels"),
        (None, {"start": {"a": 1, "lk": np.nan}}, r"start\['lk'\] is nan"),
        (None, {"random": "a + k"}, "random= has 'k'.*Did you mean 'lk'"),
        (None, {"predictors": {"b": "arm"}}, "predictors= has 'b'"),
        (None, {"random": None}, "groups= needs the parameters that vary"),
        (None, {"groups": None}, "random= needs groups="),
        (None, {"family": "skew_t"}, "symmetric"),
        (None, {"variance": "relative"}, "unknown"),
        (None, {"weights": "sd"}, "same group"),
        ("a * t * exp(lk * t)", {"variance": "proportional"}, "exactly zero in row"),
    ],
)
def test_messages_name_the_culprit(curve, options, message):
    with pytest.raises(cs.InputError, match=message):
        decay_model(formula=f"y ~ {curve}" if curve else DECAY, **options)


def test_a_parameter_that_runs_away_is_named():
    x = np.arange(1.0, 21)
    data = {"x": x, "y": x + 0.002 * x**2 + 0.3 * np.cos(5 * x)}
    for start in (None, {"Vm": 30, "K": 10}):
        with pytest.warns(cs.DataWarning, match=r"determine .*Vm.*K"):
            cs.Nonlinear("y ~ michaelis_menten(x, Vm, K)", data, start=start).fit()
