"""Finite mixtures, against SciPy's densities, other software's fits, and known truths."""

import itertools
import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from examples import FAMILIES, measurement_frame
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from shared_files import shared_path

import censura as cs
from censura.cli import main
from censura.engines.mixture.order import order_term

FORMULA, LIMIT = "left(y, below) ~ x", -0.3


@cache
def wells(rows=300, seed=0):
    """Background and polluted wells, with their own slopes. A fifth are below the limit."""
    rng = np.random.default_rng(seed)
    x, polluted = rng.normal(size=rows), rng.random(rows) < 0.4
    y = np.where(polluted, 3 + x, 0.3 * x) + rng.normal(size=rows) * np.where(polluted, 0.9, 0.6)
    columns = {"y": np.maximum(y, LIMIT), "below": y < LIMIT, "x": x, "polluted": polluted}
    return pd.DataFrame(columns)


@cache
def fitted(family="normal"):
    return cs.Mixture(FORMULA, wells(), family=family, starts=3).fit()


def normals(estimates, x):
    """The components' laws, (components, rows)."""
    beta, scales = np.asarray(estimates["beta"])[..., 0], np.ravel(estimates["Sigma"])
    return stats.norm(beta[:, :1] + beta[:, 1:] * np.asarray(x), np.sqrt(scales)[:, None])


def joint(estimates, data):
    laws, y = normals(estimates, data["x"]), data["y"].to_numpy()
    return estimates["share"][:, None] * np.where(data["below"], laws.cdf(y), laws.pdf(y))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(0, 1000))
def test_the_likelihood_is_scipys(count, seed):
    rng, data = np.random.default_rng(seed), wells()
    estimates = {"share": rng.dirichlet(np.ones(count)), "beta": rng.normal(size=(count, 2, 1))}
    estimates["Sigma"] = rng.uniform(0.3, 3, (count, 1, 1))
    loglik = cs.Mixture(FORMULA, data, components=count).loglik(estimates)
    assert loglik == pytest.approx(np.log(joint(estimates, data).sum(axis=0)).sum())


@pytest.mark.parametrize("key", ["faithful/2", "iris/3", "log_metals/2"])
def test_the_reference_fit_is_reached(key):
    case = json.loads(shared_path("reference/models.json").read_text())[key]
    folder = "data" if case["data"] == "trace_metals" else "data/classic"
    data = pd.read_csv(shared_path(f"{folder}/{case['data']}.csv"))
    fit = cs.Mixture(case["formula"], data, **case["options"]).fit()
    assert fit.converged and not fit.at_boundary and fit.loglik > case["loglik"] - 0.05
    assert case.get("at_least") or fit.loglik < case["loglik"] + 0.05


@pytest.mark.parametrize("family", FAMILIES)
def test_one_component_is_the_regression(family):
    data, formula = measurement_frame(), "a + b ~ 1"
    one = cs.Mixture(formula, data, components=1, family=family).fit()
    plain = cs.Regression(formula, data, family=family).fit()
    assert one.loglik == pytest.approx(plain.loglik, abs=1e-4) and one.n_params == plain.n_params
    pd.testing.assert_frame_equal(one.summary().table, plain.summary().table, rtol=5e-3, atol=1e-4)
    assert_allclose(one.predict(threshold=5), plain.predict(threshold=5), rtol=1e-3)
    assert_allclose(one.impute(), plain.impute(), rtol=1e-3)


def test_the_truth_is_found_and_every_method_agrees():
    fit = fitted()
    truth = [0.6, 0, 0.3, 3, 1, 0.36, 0.81]
    assert np.all(np.abs(fit.params - truth) < 3 * fit.bse)
    for method in ("em", "direct", "mcem", "saem"):
        other = fit.model.fit(method)
        assert other.converged and np.all(np.abs(other.params - fit.params) < 0.3 * fit.bse), method
    assert_allclose(np.sqrt(np.diag(fit.cov_params("louis"))), fit.bse, rtol=0.05)

    def terms(x):
        at = {"share": np.array([x[0], 1 - x[0]]), "beta": x[1:5].reshape(2, 2, 1), "Sigma": x[5:]}
        return np.log(joint(at, wells()).sum(axis=0))

    scores, bread = (
        optimize.approx_fprime(fit.params.to_numpy(), terms),
        fit.cov_params().to_numpy(),
    )
    assert_allclose(fit.cov_params("sandwich"), bread @ scores.T @ scores @ bread, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_each_family_contains_the_normal_mixture(family):
    fit = fitted(family)
    assert fit.converged and fitted().loglik - 0.01 < fit.loglik < fitted().loglik + 6
    assert (fit.memberships().idxmax(axis=1) == wells()["polluted"]).mean() > 0.95


def test_components_come_in_one_order_from_any_start():
    fit = fitted()
    swapped = fit.model.fit(start={name: value[::-1] for name, value in fit.estimates.items()})
    assert_allclose(swapped.params, fit.params, atol=2e-3)
    assert_allclose(swapped.cov_params(), fit.cov_params(), atol=1e-4)
    assert_allclose(fit.model.fit(seed=5).params, fit.params, atol=2e-3)


def test_crossing_lines_are_found_and_keep_their_labels_in_a_bootstrap():
    rng = np.random.default_rng(0)
    x = np.linspace(-2, 2, 120)
    y = x * rng.choice([-1, 1], 120) + 0.3 * rng.normal(size=120)
    fit = cs.Mixture("y ~ x", {"x": x, "y": y}, starts=3).fit()
    assert_allclose(np.sort(fit.estimates["beta"][:, 1, 0]), [-1, 1], atol=0.1)
    assert fit.bootstrap(8, n_jobs=1).bse["beta[0, x]"] < 0.1


def test_memberships_follow_bayes_rule_in_fitted_and_new_rows():
    fit, new = fitted(), wells(20, seed=1).set_axis(list("abcdefghijklmnopqrst"))
    for data, table in ((wells(), fit.memberships()), (new, fit.memberships(new))):
        each = joint(fit.estimates, data)
        assert_allclose(table, (each / each.sum(axis=0)).T, atol=1e-9)
        assert table.index.equals(data.index)
    unseen = fit.memberships({"y": [np.nan], "below": [False], "x": [0.0]})
    assert_allclose(unseen.iloc[0], fit.estimates["share"])


def test_predictions_and_imputations_are_the_mixtures_own():
    fit, row = fitted(), int(wells()["below"].idxmax())
    share, laws = fit.estimates["share"], normals(fit.estimates, [wells()["x"][row]])

    def moments(upper):
        raw = [
            integrate.quad(lambda y, k=k: y**k * share @ laws.pdf(y)[:, 0], -12, upper)[0]
            for k in range(3)
        ]
        return raw[1] / raw[0], np.sqrt(raw[2] / raw[0] - (raw[1] / raw[0]) ** 2)

    table = fit.predict(threshold=2.0).iloc[row]
    lower = optimize.brentq(lambda y: share @ laws.cdf(y)[:, 0] - 0.025, -9, 9)
    exact = [*moments(15), lower, share @ laws.sf(2.0)[:, 0]]
    assert_allclose(table[["mean", "sd", "lower", "exceedance"]], exact, rtol=1e-5)
    assert fit.fittedvalues["y"][row] == pytest.approx(exact[0])
    assert fit.predict(component=1)["mean"][row] == pytest.approx(laws.mean()[1, 0])
    assert_allclose(fit.impute().iloc[row], moments(LIMIT), rtol=2e-3)
    draws = fit.impute(100)["y"].unstack().loc[:, wells()["below"]]
    assert draws.max(axis=None) <= LIMIT
    assert draws.mean(axis=None) == pytest.approx(
        fit.impute()["mean"][draws.columns].mean(), abs=0.03
    )


def test_means_medians_and_tests_are_of_the_whole_population():
    fit, new = fitted(), {"x": [0.5]}
    share, laws = fit.estimates["share"], normals(fit.estimates, new["x"])
    assert fit.means(new)["estimate"].item() == pytest.approx(share @ laws.mean()[:, 0])
    median = fit.means(new, statistic="median")["estimate"].item()
    assert share @ laws.cdf(median)[:, 0] == pytest.approx(0.5)
    assert fit.anova().loc["x", "df"] == 2


def test_residuals_and_simulations_follow_the_mixtures_distribution_function():
    fit, data = fitted(), wells()
    share, laws = fit.estimates["share"], normals(fit.estimates, data["x"])
    exact = stats.norm.ppf(share @ laws.cdf(data["y"].to_numpy()))
    scores = fit.residuals()["y"]
    assert_allclose(scores[~data["below"]], exact[~data["below"]], atol=1e-6)
    assert np.all(scores[data["below"]] < exact[data["below"]])
    drawn = [fit.model.simulate(fit.estimates, seed)["y"].to_numpy() for seed in range(10)]
    assert stats.kstest(np.ravel([share @ laws.cdf(y) for y in drawn]), "uniform").pvalue > 0.01


def test_weights_count_rows_and_a_truncation_divides_the_whole_mixture():
    data, estimates = wells().assign(w=np.arange(300) % 3), fitted().estimates
    weighted = cs.Mixture(FORMULA, data, weights="w").fit()
    repeated = cs.Mixture(FORMULA, data.loc[data.index.repeat(data["w"])]).fit()
    assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse], atol=1e-3)
    seen = data[~data["below"]]
    model = cs.Mixture(f"truncated(y, lower={LIMIT}) ~ x", seen)
    recorded = estimates["share"] @ normals(estimates, seen["x"]).sf(LIMIT)
    exact = np.log(joint(estimates, seen).sum(axis=0) / recorded).sum()
    assert model.loglik(estimates) == pytest.approx(exact)
    fit = model.fit()
    share, laws = fit.estimates["share"], normals(fit.estimates, seen["x"])
    exceedance = share @ laws.sf(1.0) / (share @ laws.sf(LIMIT))
    assert_allclose(fit.predict(threshold=1.0)["exceedance"], exceedance, atol=1e-6)


def test_a_spike_on_equal_values_loses_to_a_real_maximum():
    rng = np.random.default_rng(0)
    y = np.concatenate([rng.normal(size=60), rng.normal(3, 1, 40), np.full(6, 6.0)])
    model = cs.Mixture("y ~ 1", {"y": y})
    fit = model.fit()
    assert fit.converged and not fit.at_boundary and fit.estimates["Sigma"].min() > 0.2
    spike = {"share": [0.06, 0.94], "beta": [6, 1.2], "Sigma": [1e-4, 3]}
    with pytest.warns(cs.BoundaryWarning, match="collapsed"):
        collapsed = model.fit(start=spike)
    assert collapsed.loglik > fit.loglik and not collapsed.converged


def test_a_component_below_the_limit_says_so():
    y = np.append(np.full(60, -8.0), np.random.default_rng(0).normal(size=90))
    with pytest.warns(cs.BoundaryWarning, match="wholly beyond the limits of y"):
        fit = cs.Mixture("left(y, limit=-5) ~ 1", {"y": y}).fit()
    assert "component" in fit.at_boundary
    assert_allclose(fit.estimates["share"], [0.4, 0.6], atol=0.02)


def test_bic_chooses_and_the_fit_pickles_whole():
    model = cs.Mixture(FORMULA, wells(), components=range(1, 4), starts=3)
    fit = model.fit()
    assert fit.loglik == pytest.approx(fitted().loglik) and list(fit.candidates.index) == [1, 2, 3]
    back = pickle.loads(pickle.dumps(fit))
    assert str(back) == str(fit) and back.candidates.equals(fit.candidates)
    assert_allclose(back.memberships(), fit.memberships())


def test_more_components_are_tested_by_a_bootstrap():
    one = cs.Regression(FORMULA, wells()).fit()
    with pytest.raises(cs.InputError, match="bootstrap="):
        cs.lr_test(one, fitted())
    test = cs.lr_test(one, fitted(), bootstrap=9, n_jobs=1)
    assert test.df == 4 and test.p_value == pytest.approx(0.1)
    level = cs.Mixture("left(y, below) ~ 1", wells()).fit()
    assert cs.lr_test(level, fitted()).reference == "chi-squared(2)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 0}, "whole number"),
        ({"components": "two"}, "whole number"),
        ({"components": 2.5}, "whole number"),
        ({"components": 9}, "fewer components"),
        ({"starts": 0}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.Mixture(FORMULA, wells(30), **options)


def test_the_command_writes_memberships_and_the_plot(tmp_path):
    wells().to_csv(tmp_path / "wells.csv", index=False)
    arguments = [str(tmp_path / "wells.csv"), FORMULA, "--components", "1-2", "--starts", "2"]
    result = CliRunner().invoke(main, ["fit", *arguments, "--json", "--out", str(tmp_path / "out")])
    assert json.loads(result.stdout)["loglik"] == pytest.approx(fitted().loglik)
    written = pd.read_csv(tmp_path / "out/imputed.csv")
    assert_allclose(written["component 1"], fitted().memberships()[1], atol=1e-3)
    assert "Each component over the data" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_chances_of_all_orders_sum_to_one():
    class Arrays:
        log, softplus = np.log, staticmethod(lambda x: np.logaddexp(0, x))

    rng = np.random.default_rng(0)
    like, values = (
        {
            "share": np.ones(4) / 4,
            "beta": spread * rng.normal(size=(4, 2, 1)),
            "Sigma": np.ones((4, 1, 1)),
        }
        for spread in (2, 0.1)
    )
    orders = map(list, itertools.permutations(range(4)))
    terms = [
        order_term({n: v[o] for n, v in values.items()}, like, np.eye(2), Arrays) for o in orders
    ]
    assert np.exp(terms).sum() == pytest.approx(1) and np.exp(terms).max() < 0.99


@pytest.mark.bayes
def test_the_posterior_keeps_the_order_and_agrees_with_the_maximum():
    fit = fitted()
    idata = fit.model.sample(400, tune=250, chains=2, log_likelihood=False)
    table = cs.side_by_side(fit, idata)
    assert table["r_hat"].max() < 1.03 and idata.sample_stats["diverging"].mean() < 0.01
    assert np.all(np.abs(table["mean"] - table["estimate"]) < 0.6 * table["se"])
    assert_allclose(table["sd"], table["se"], rtol=0.3)
    assert_allclose(fit.model.memberships(idata), fit.memberships(), atol=0.08)
    assert_allclose(fit.model.predict(idata)["mean"], fit.predict()["mean"], atol=0.08)


@pytest.mark.bayes
def test_priors_apply_to_every_component():
    import pymc as pm

    with pytest.raises(cs.InputError, match="one number of components"):
        cs.Mixture(FORMULA, wells(), components=[1, 2]).priors()
    data = wells().assign(z=lambda d: d["x"] ** 2)
    model = cs.Mixture(FORMULA, data, family="skew_t", scale="z", starts=1)
    priors = {"Sigma_sd": pm.Uniform.dist(1, 2), "share": pm.Dirichlet.dist([30.0, 10.0])}
    prior = model.sample_prior_predictive(50, priors=priors).prior
    assert (
        prior["Sigma"].dims[2] == "component"
        and 1 <= prior["Sigma"].min() < prior["Sigma"].max() <= 4
    )
    assert prior["share"].mean(("chain", "draw"))[0] == pytest.approx(0.75, abs=0.05)
