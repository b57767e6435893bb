"""What all five models promise, in every family."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import EVERY_FAMILY, KINDS, example, fitted, richest
from numpy.testing import assert_allclose
from scipy import stats

import censura as cs


@pytest.mark.parametrize(("kind", "family"), EVERY_FAMILY)
def test_every_method_finds_the_same_maximum(kind, family):
    best = fitted(kind, family)
    assert best.converged and best.model.loglik(best.estimates) == pytest.approx(
        best.loglik, abs=0.01
    )
    for method in ("em", "direct", "mcem", "saem"):
        fit = best.model.fit(method)
        if method in ("mcem", "saem") and "lam" in best.at_boundary and not fit.converged:
            # Simulated EM crawls towards an infinite skewness, and must say that it fell short.
            assert best.loglik - 1 < fit.loglik < best.loglik
        else:
            assert fit.loglik == pytest.approx(best.loglik, abs=0.1), method


@pytest.mark.parametrize("kind", KINDS)
def test_em_is_monotone(kind):
    history = example(kind).fit("em", max_iter=15).history
    assert len(history) > 1 and np.diff(history["loglik"]).min() > -1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_standard_errors_match_the_curvature_of_the_public_loglik(kind):
    fit = fitted(kind)
    size, covariance = np.size(fit.estimates["beta"]), fit.cov_params()
    rows = covariance.index.str.startswith("beta")
    precision = np.linalg.inv(covariance)[np.ix_(rows, rows)]
    step = np.ones(size) / np.sqrt(precision.sum())
    moved = (
        fit.estimates["beta"] + sign * step.reshape(np.shape(fit.estimates["beta"]))
        for sign in (-1, 1)
    )
    drops = [fit.loglik - fit.model.loglik(fit.estimates | {"beta": beta}) for beta in moved]
    assert sum(drops) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_imputations_respect_the_data_and_match_their_draws(kind):
    fit = fitted(kind, richest(kind))
    cells = cs.Censored.parse(fit.model.data[fit.model.responses].to_numpy())
    mean, sd = (fit.impute()[part].to_numpy().reshape(cells.shape) for part in ("mean", "sd"))
    assert np.all((cells.lower <= mean) & (mean <= cells.upper))
    assert np.array_equal(sd == 0, cells.is_observed)
    draws = fit.impute(100).to_numpy().reshape(100, *cells.shape)
    assert np.all((cells.lower <= draws) & (draws <= cells.upper))
    # Those draws also carry the parameters' uncertainty; these do not.
    held = fit._engine.conditional_draws(fit._values, 4000, np.random.default_rng(0))
    assert np.all(np.abs(held.mean(axis=0) - mean) <= 0.08 * sd + 1e-9)


@pytest.mark.parametrize("whitened", ["marginal", "whitened"])
@pytest.mark.parametrize("kind", KINDS[:4])
def test_residuals_are_standard_normal_when_the_model_is_true(kind, whitened):
    truth, scores = fitted(kind, richest(kind)), []
    model = truth.model
    for seed in range(8):
        drawn = model.simulate(truth.estimates, seed=seed)
        limits = drawn.quantile(0.4)
        cells = {
            n: cs.Censored.left(drawn[n].clip(limits[n]), drawn[n] < limits[n]).to_strings()
            for n in drawn
        }
        twin = type(model)(model.formula, model.data.assign(**cells), **model._options)
        scores.append(twin.fit(start=truth.estimates).residuals(whitened, seed=seed))
    assert stats.kstest(np.ravel(scores), "norm").statistic < 0.04


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_and_exceedances_agree(kind):
    fit = fitted(kind, richest(kind))
    table = fit.predict(alpha=0.2)
    assert_allclose(fit.predict(threshold=table["upper"].to_numpy())["exceedance"], 0.1, atol=1e-4)
    assert np.all((table["lower"] < table["mean"]) & (table["mean"] < table["upper"]))


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_call_gives_the_same_bits(kind):
    for method in ("auto", "saem"):
        first, second = (example(kind, richest(kind)).fit(method) for _ in range(2))
        assert first.loglik == second.loglik and first.params.equals(second.params)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_pickles_whole(kind):
    fit = fitted(kind, richest(kind))
    back = pickle.loads(pickle.dumps(fit))
    assert str(back.summary()) == str(fit.summary()) and back.history.equals(fit.history)
    assert_allclose(back.predict(), fit.predict(), rtol=1e-5, atol=1e-5)


def test_a_later_format_is_refused():
    fit = fitted("spatial")
    with pytest.raises(cs.InputError, match="Upgrade censura"):
        type(fit).__new__(type(fit)).__setstate__(fit.__getstate__() | {"format": 99})


def test_a_fit_that_stops_short_says_so():
    with pytest.warns(cs.ConvergenceWarning, match="did not converge"):
        fit = example("mixed", "student_t").fit("direct", max_iter=1)
    assert not fit.converged and "NOT CONVERGED" in str(fit)


def test_profile_intervals_are_exact_for_a_normal_mean():
    y = np.random.default_rng(0).normal(size=12)
    limits = cs.Regression("y ~ 1", {"y": y}).fit().conf_int(method="profile").iloc[0]
    reach = y.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 12))
    assert_allclose(limits, [y.mean() - reach, y.mean() + reach], atol=2e-3)


def test_a_second_process_compiles_nothing_and_leaves_pymc_alone():
    fitted("regression", "skew_t")
    code = (
        "import sys; from examples import fitted; fitted('regression', 'skew_t');"
        "print([name for name in ('pymc', 'pytensor', 'matplotlib') if name in sys.modules])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    assert done.stdout.strip() == "[]" and "compiling" not in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "Choose one of"),
        ({"draws": 10}, "mcem"),
        ({"max_iter": 0}, "whole number"),
        ({"start": {"beta": 0}}, "needs"),
        ({"cov_type": "robust"}, "sandwich"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        example("regression").fit(**options)


def test_a_shuffled_table_gives_the_same_fit_under_the_same_labels():
    for kind in KINDS:
        fit = fitted(kind)
        model = fit.model
        other = type(model)(
            model.formula, model.data.sample(frac=1, random_state=1), **model._options
        ).fit()
        assert other.loglik == pytest.approx(fit.loglik, abs=0.02)
        pd.testing.assert_frame_equal(other.impute().loc[model.data.index], fit.impute(), atol=0.02)
