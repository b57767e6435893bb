"""The PyMC graph is the model, and the traced program is the graph."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from examples import EVERY_FAMILY, example, richest
from numpy.testing import assert_allclose
from scipy import stats

import censura as cs
from censura.bayes.interpreter.density import Density

pytestmark = pytest.mark.bayes

VARIANTS = [(kind, family, {}) for kind, family in EVERY_FAMILY] + [
    ("mixed", "skew_t", {"random": "1 + week", "correlation": "dec"}),
    ("mixed", "normal", {"random": "1 + week", "diagonal": True, "correlation": "car1"}),
    ("mixed", "student_t", {"random": None, "correlation": "cs", "nu": 4}),
    ("mixed", "normal", {"correlation": "ma1"}),
    ("mixed", "normal", {"order": 2}),
    ("measurement_error", "normal", {"error_variance": 0.4}),
    ("autoregressive", "student_t", {"order": 2}),
    ("spatial", "normal", {"correlation": "matern", "kappa": 0.8}),
    ("spatial", "normal", {"correlation": "spherical", "nugget": 0.1}),
    ("spatial", "normal", {"correlation": "power_exponential"}),
]


def near_start(density):
    return density.start + np.random.default_rng(0).uniform(-0.1, 0.1, len(density.start))


def assert_gradient(density, x):
    steps = 1e-6 * np.eye(len(x))
    rises = [density.logp.gradient(x + h)[0] - density.logp.gradient(x - h)[0] for h in steps]
    assert_allclose(density.logp.gradient(x)[1], np.array(rises) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("kind", "family", "options"), VARIANTS)
def test_the_graph_has_the_models_likelihood_and_its_gradient(kind, family, options):
    model = example(kind, family, **options)
    density = Density(model.to_pymc(latent="marginal"), ["loglik", *model.priors().index])
    estimates = density.variables(x := near_start(density))
    # The plan aims at a standard error of 0.01, at a point nearby.
    assert estimates.pop("loglik") == pytest.approx(model.loglik(estimates), abs=0.05)
    assert_gradient(density, x)


@pytest.mark.parametrize(
    ("kind", "latent"),
    [(k, "marginal") for k in ("regression", "mixed")]
    + [(k, form) for k in ("autoregressive", "spatial") for form in ("marginal", "augmented")],
)
def test_the_program_agrees_with_pytensor(kind, latent):
    graph = example(kind, richest(kind)).to_pymc(latent=latent)
    density = Density(graph, ["beta"])
    with pytensor.config.change_flags(cxx=""):
        point = graph.initial_point(0)
        value, gradient = graph.compile_fn([graph.logp(), graph.dlogp()], mode="FAST_COMPILE")(
            point
        )
    traced = density.logp.gradient(density.start)
    assert traced[0] == pytest.approx(value, rel=1e-10)
    assert_allclose(traced[1], gradient, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(("order", "augmented"), [(1, False), (2, True)])
def test_auto_integrates_a_series_only_at_first_order(order, augmented):
    graph = example("autoregressive", order=order).to_pymc()
    assert ("latent_standard" in graph.named_vars) == augmented


def test_the_default_correlations_follow_lkj():
    sigma = example("regression").sample_prior_predictive(1500).prior["Sigma"].to_numpy()[0]
    for i, j in [(1, 0), (2, 0), (2, 1)]:
        correlation = sigma[:, i, j] / np.sqrt(sigma[:, i, i] * sigma[:, j, j])
        assert stats.kstest(correlation, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 0.001


def test_priors_are_replaced_one_by_one():
    model = example("regression", "skew_t")
    priors = {
        "beta": pm.Normal.dist(7, 0.01),
        "Sigma_sd": pm.LogNormal.dist(np.log(3), 0.01),
        "Sigma_eta": 5000,
        "nu": lambda name: 30 + pm.Exponential("excess", 100),
    }
    prior = model.sample_prior_predictive(50, priors=priors).prior
    assert_allclose(prior["beta"].mean(("chain", "draw")), np.full((2, 3), 7), atol=0.01)
    assert_allclose(prior["Sigma"].mean(("chain", "draw")), 9 * np.eye(3), atol=0.1)
    assert prior["nu"].mean() == pytest.approx(30.01, abs=0.01)
    assert prior["lam"].std() == pytest.approx(3, rel=0.25)
    assert prior["beta"].dims == ("chain", "draw", "term", "response")
    density = Density(model.to_pymc(priors), ["beta"])
    assert np.isfinite(density.logp.gradient(density.start)[0])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (lambda: {"sigma": pm.Normal.dist()}, "Did you mean 'Sigma'"),
        (lambda: {"beta": 3}, "no prior"),
        (lambda: {"beta": pm.Normal.dist(np.zeros(7))}, "shape"),
        (lambda: {"Sigma": pm.HalfNormal.dist()}, "Sigma_sd"),
        (lambda: {"Sigma_eta": -1}, "positive"),
        (lambda: [1], "must be a dict"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(cs.InputError, match=message):
        example("regression").to_pymc(priors())


def test_only_series_and_fields_can_be_augmented():
    with pytest.raises(cs.InputError, match="is for series, dense fields"):
        example("mixed").to_pymc(latent="augmented")
