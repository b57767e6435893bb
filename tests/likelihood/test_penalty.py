"""Hard data: the plain fit says what is wrong, and the penalized one is finite and regular."""

import pickle

import numpy as np
import pandas as pd
import pytest
from examples import KINDS, example, fitted, richest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import censura as cs
from benchmarks.support.pesticides import pesticides
from censura.likelihood.objective import objective


def test_seldom_detected_responses_stop_early_and_then_converge():
    model = pesticides(1, correlation=0.0)
    with pytest.warns(cs.CensuraWarning) as caught:
        plain = model.fit()
    said = " ".join(str(warning.message) for warning in caught)
    assert "heading for a singular" in said and "penalized=True" in said
    assert not plain.converged and plain.at_boundary == ["Sigma"] and len(plain.history) < 200
    fit = model.fit(penalized=True)
    assert fit.converged and not fit.at_boundary and fit.bse.notna().all()
    assert fit.loglik == pytest.approx(model.loglik(fit.estimates), abs=0.02)
    assert plain.loglik - 1.5 < fit.loglik < plain.loglik and "penalized" in str(fit)


def test_a_high_correlation_that_the_data_support_is_no_collapse():
    x, noise = np.random.default_rng(0).normal(size=(2, 50))
    fit = cs.Regression("a + b ~ 1", {"a": x, "b": x + 0.005 * noise}).fit("direct")
    assert fit.converged and not fit.at_boundary
    assert_allclose(fit.estimates["Sigma"], np.cov(x, x + 0.005 * noise, bias=True), rtol=1e-3)


def test_the_estimates_maximise_the_stated_penalty():
    y = np.random.default_rng(0).normal(size=(5, 2)) @ [[1, 0.9], [0, 0.2]] + [3, 40]
    mean, sd, scarcity = y.mean(axis=0), y.std(axis=0), 2 / 5

    def loss(x):
        sds, r = np.exp(x[2:4]), np.tanh(x[4])
        loglik = stats.multivariate_normal(x[:2], np.outer(sds, sds) * [[1, r], [r, 1]]).logpdf(y)
        steep = 2 / (1 - r * r) - 2 + np.sum(sd**2 / sds**2)
        far = np.sqrt(1 + np.sum(((x[:2] - mean) / sd) ** 2) / 100)
        return -(loglik.sum() - scarcity**3 * steep / 2 - far)

    best = optimize.minimize(loss, [*mean, *np.log(sd), 1]).x
    model = cs.Regression("a + b ~ 1", pd.DataFrame(y, columns=["a", "b"]))
    for method in ("auto", "em", "saem"):
        scale = model.fit(method, penalized=True).estimates["Sigma"]
        sds = np.sqrt(np.diag(scale))
        assert_allclose([*np.log(sds), np.arctanh(scale[0, 1] / sds.prod())], best[2:], atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_the_penalty_has_its_gradient_and_hardly_moves_a_sound_fit(kind):
    space = example(kind, richest(kind)).fit(penalized=True, max_iter=1)._space
    function, x = objective(space, lambda _: 0.0), np.linspace(0.2, 0.9, space.size)
    assert_allclose(function(x)[1], optimize.approx_fprime(x, lambda x: function(x)[0]), atol=1e-5)
    plain = fitted(kind)
    shifts = (plain.model.fit(penalized=True).params - plain.params) / plain.bse
    assert 0 < shifts.abs().max() < (0.25 if kind == "spatial" else 0.1)


def test_a_tied_variance_is_penalized_too():
    assert example("measurement_error", error_variance=0.4).fit(penalized=True).converged


def test_it_is_free_of_units():
    y = np.random.default_rng(0).normal(size=(4, 6))
    names, units = list("abcdef"), np.geomspace(1e-4, 1e6, 6)
    one, other = (
        cs.Regression(" + ".join(names) + " ~ 1", pd.DataFrame(cells, columns=names))
        for cells in (y, (y + 5) * units)
    )
    with pytest.raises(cs.InputError, match="penalized=True"):
        one.fit()
    one, other = one.fit(penalized=True), other.fit(penalized=True)
    assert one.converged and one.bse.notna().all() and not one.at_boundary
    assert_allclose(
        other.estimates["Sigma"] / np.outer(units, units), one.estimates["Sigma"], atol=1e-4
    )


def test_a_wholly_censored_level_gets_a_finite_coefficient():
    y = np.random.default_rng(0).normal(size=60).round(2).astype(str).astype(object)
    y[40:] = "<-1"
    with pytest.warns(cs.DataWarning, match="penalized=True"):
        model = cs.Regression("y ~ zone", {"y": y, "zone": np.repeat(list("abc"), 20)})
    fit = model.fit(penalized=True)
    assert fit.converged and -5 < fit.params["beta[zone[T.c]]"] < -3 and fit.bse.max() < 5


def test_skewness_and_effects_stay_off_their_edges():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(12, 5))
    flat = {"y": (noise - noise.mean(axis=1, keepdims=True)).ravel(), "g": np.repeat(range(12), 5)}
    models = {
        "lam": cs.Regression("y ~ 1", {"y": rng.exponential(size=40)}, family="skew_normal"),
        "D": cs.Mixed("y ~ 1", flat, groups="g"),
    }
    for name, model in models.items():
        with pytest.warns(cs.BoundaryWarning, match="penalized=True"):
            assert model.fit().at_boundary == [name]
        fit = model.fit(penalized=True)
        assert fit.converged and not fit.at_boundary and fit.bse.notna().all()
    again = pickle.loads(pickle.dumps(fit))
    assert again.penalized and again.bootstrap(5, n_jobs=1).params["D"].min() > 1e-3
