"""Posteriors, against maximum likelihood, exact results and each other."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from examples import KINDS, example, sampled
from numpy.testing import assert_allclose
from reference_data import reference_model
from scipy import special, stats

import censura as cs

pytestmark = pytest.mark.bayes
DRAWS = ("chain", "draw")


def test_a_normal_mean_has_its_conjugate_posterior():
    y = np.random.default_rng(0).normal(1, 2, 10)
    priors = {"beta": pm.Normal.dist(0, 1), "Sigma_sd": pm.LogNormal.dist(np.log(2), 1e-3)}
    beta = cs.Regression("y ~ 1", {"y": y}).sample(2000, priors=priors).posterior["beta"]
    assert beta.mean() == pytest.approx(y.sum() / 14, abs=0.025)
    assert beta.std() == pytest.approx(np.sqrt(4 / 14), rel=0.04)


def held_at(idata, estimates):
    """A posterior with all its draws at one point."""
    held = idata.copy()
    for name, value in estimates.items():
        like = idata.posterior[name if name in idata.posterior else "sigma2"]
        held.posterior[name] = like * 0 + value
    return held


def test_a_fields_posterior_is_its_likelihood_times_the_stated_prior():
    """By importance sampling, on the logarithms of the positive parameters."""
    model = example("spatial")
    posterior = model.sample(2000, log_likelihood=False).posterior
    names = ["sigma2", "phi", "tau2"]
    draws = np.column_stack(
        [posterior["beta"].to_numpy().ravel()]
        + [np.log(posterior[name].to_numpy().ravel()) for name in names]
    )
    proposal = stats.multivariate_t(draws.mean(0), np.cov(draws.T), df=3, seed=0)
    points = proposal.rvs(4000)
    points = points[(np.abs(points[:, 1:]) < 14).all(axis=1)]
    beta, (sigma2, phi, tau2) = points[:, 0], np.exp(points[:, 1:].T)
    log_weights = np.array(
        [
            model.loglik({"beta": x[:1], **dict(zip(names, np.exp(x[1:]), strict=True))})
            for x in points
        ]
    )
    log_weights += stats.norm.logpdf(beta, 0.5, 9.51) + stats.norm.logpdf(
        np.log(phi / 1.36), 0, 1.5
    )
    for sd, scale in [(sigma2**0.5, 2.38), (tau2**0.5, 1.19)]:
        log_weights += stats.t.logpdf(sd, 3, scale=scale) + np.log(sd)
    weights = special.softmax(log_weights - proposal.logpdf(points))
    ess = min(float(az.ess(posterior)[name].min()) for name in names)
    for share in (0.1, 0.5, 0.9):
        error = np.sqrt(share * (1 - share) * (weights @ weights + 1 / ess))
        below = weights @ (points < np.quantile(draws, share, axis=0))
        assert_allclose(below, share, atol=3 * error)


@pytest.mark.parametrize("kind", KINDS)
def test_a_posterior_at_one_point_predicts_as_the_fit_does(kind):
    fit, idata = sampled(kind)
    model, held = fit.model, held_at(idata, fit.estimates)
    for ours, theirs in [(model.impute(held), fit.impute()), (model.predict(held), fit.predict())]:
        assert ours.columns.equals(theirs.columns) and ours.index.equals(theirs.index)
        assert np.all(np.abs(ours["mean"] - theirs["mean"]) <= 0.06 * theirs["sd"])
        assert_allclose(ours["sd"], theirs["sd"], rtol=0.06)


@pytest.mark.parametrize("kind", KINDS)
def test_posterior_tools_carry_the_parameters_uncertainty(kind):
    fit, idata = sampled(kind)
    model = fit.model
    assert list(idata.posterior.data_vars)[: len(fit.estimates)] == list(fit.estimates)
    assert idata.posterior.attrs["integration_error"] < 0.15
    # With one chain at each of two points, the law of total variance gives the answer.
    points = [fit.estimates, fit.estimates | {"beta": 3 * fit.estimates["beta"]}]
    first, second = (held_at(idata, point) for point in points)
    both = first.copy()
    both.posterior["beta"] = first.posterior["beta"] * (1 + 2 * first.posterior["chain"])
    one, other, mixed = (model.predict(each) for each in (first, second, both))
    variance = (one["sd"] ** 2 + other["sd"] ** 2) / 2 + (one["mean"] - other["mean"]) ** 2 / 4
    assert_allclose(mixed["sd"], variance**0.5, rtol=0.06)
    assert model.impute(idata, 3).shape == (3 * len(model.data), len(model.responses))
    replicates = model.sample_posterior_predictive(idata).posterior_predictive
    observed = idata.observed_data
    assert float(replicates["y"].mean()) == pytest.approx(float(observed["y"].mean()), abs=0.35)
    assert float((replicates["y"] > replicates["uncensored"]).mean()) > 0.1
    assert az.loo(idata).se > 0


@pytest.mark.parametrize(
    ("kind", "family"),
    [("autoregressive", "normal"), ("autoregressive", "student_t"), ("spatial", "normal")],
)
def test_pointwise_terms_give_the_true_leave_one_out_density(kind, family):
    fit, idata = sampled(kind)
    model, estimates = (
        example(kind, family),
        fit.estimates | {"nu": 4.0} if family != "normal" else fit.estimates,
    )
    terms = model.add_log_likelihood(held_at(idata, estimates)).log_likelihood["y"]
    censored = model.data.index[model.data["y"].str.startswith("<")]
    for row in [0, 1, 8, *censored[:3]]:
        without = model.data.assign(y=model.data["y"].mask(model.data.index == row, ""))
        rest = type(model)(model.formula, without, **model._options)
        estimate = -special.logsumexp(-terms.sel(row=row).to_numpy(), b=1 / 800)
        assert estimate == pytest.approx(model.loglik(estimates) - rest.loglik(estimates), abs=0.06)


@pytest.mark.parametrize(
    ("kind", "family"), [("autoregressive", "student_t"), ("spatial", "normal")]
)
def test_marginal_and_augmented_posteriors_agree(kind, family):
    model = example(kind, family)
    forms = ("marginal", "augmented")
    first, second = (model.sample(latent=form, log_likelihood=False).posterior for form in forms)
    assert (first.attrs["latent"], second.attrs["latent"]) == forms
    for name in model.priors().index:
        ranks = stats.rankdata(
            np.concatenate([first[name], second[name]]).reshape(8000, -1), axis=0
        )
        ess = np.minimum(*(az.ess(part)[name].to_numpy() for part in (first, second)))
        assert np.all(np.abs(ranks[:4000].mean(axis=0) / 8000 - 0.5) < 3.5 / np.sqrt(24 * ess))


def test_hidden_variables_are_drawn_afterwards():
    fit, idata = sampled("mixed")
    effects = fit.model.sample_random_effects(held_at(idata, fit.estimates))
    assert effects.dims == (*DRAWS, "subject", "effect")
    expected = fit.random_effects()
    assert np.all(np.abs(effects.mean(DRAWS)[:, 0] - expected["mean"]) < 0.15 * expected["sd"])
    assert idata.log_likelihood["y"].dims == (*DRAWS, "subject")
    fit, idata = sampled("measurement_error")
    assert_allclose(
        fit.model.sample_true_values(idata).mean(DRAWS), fit.true_values()["mean"], atol=0.25
    )


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores():
    model = example("measurement_error")
    with pytest.warns(cs.ConvergenceWarning):
        runs = [
            model.sample(20, tune=60, chains=2, cores=n, seed=s)
            for n, s in [(1, 1), (2, 1), (2, 2)]
        ]
    first, same, other = (run.posterior["beta"].to_numpy() for run in runs)
    assert np.array_equal(first, same) and not np.array_equal(first, other)


def test_a_model_with_no_coefficients_samples():
    model = cs.Regression("a + b ~ 0", example("regression").data)
    table = cs.side_by_side(model.fit(), model.sample(300, chains=2))
    assert np.all(np.abs(table["mean"] - table["estimate"]) < table["se"])


def test_another_models_draws_are_refused():
    with pytest.raises(cs.InputError, match="not this model's"):
        example("regression").impute(sampled("mixed")[1])
    with pytest.raises(cs.InputError, match="result of sample"):
        example("regression").impute(pd.DataFrame())


@pytest.mark.parametrize(
    "key",
    [
        "stellar/skew_t",
        "a5055_44/ar1/skew_t",
        "me/t",
        "phosphorus/t/stationary",
        "missouri/exponential",
    ],
)
def test_default_posteriors_of_real_data_converge_and_agree_with_ml(key):
    model = reference_model(key)
    fit, idata = model.fit(), model.sample(log_likelihood=key.startswith("stellar"))
    table = cs.side_by_side(fit, idata)
    assert table["r_hat"].max() <= 1.01
    assert idata.sample_stats["diverging"].mean() < 0.01
    if key.startswith("stellar"):
        assert len(az.summary(idata, var_names=list(fit.estimates))) == 13 and az.loo(idata).se > 0
    else:
        effects = table[table.index.str.match("alpha|beta|mu_x")]
        assert np.all(np.abs(effects["mean"] - effects["estimate"]) < effects["se"])
