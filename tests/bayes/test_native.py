"""PyMC's and ArviZ's own functions, on our graphs and posteriors."""

from functools import cache

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytest
from examples import KINDS, example, fitted, sampled
from numpy.testing import assert_allclose
from part_cases import build
from pytensor.graph.traversal import graph_inputs
from scipy import stats

import censura as cs
from censura.bayes.compatibility import PIT_BROADCASTS

pytestmark = pytest.mark.bayes
QUIET = {"progressbar": False}


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield
    plt.close("all")


def few_draws(kind, count=10):
    fit, idata = sampled(kind)
    return fit.model, idata.isel(draw=slice(count))


def loglik_at(graph, estimates):
    """Of the observed variable, with every parameter set by an intervention."""
    fixed = pm.do(graph, {name: np.asarray(value) for name, value in estimates.items()})
    logp = fixed.compile_fn(fixed.observedlogp, inputs=fixed.value_vars, on_unused_input="ignore")
    return logp(fixed.initial_point())


@cache
def lognormal():
    v = np.random.default_rng(0).lognormal(3, 1, 80)
    return v, {"v": cs.Censored.left(np.maximum(v, 8), v < 8).to_strings()}


@pytest.mark.parametrize(
    ("kind", "family", "options"),
    [(kind, "normal", {}) for kind in KINDS] + [("mixed", "skew_t", {"correlation": "dec"})],
)
def test_an_intervention_on_any_parameter_reaches_the_likelihood(kind, family, options):
    model = example(kind, family, **options)
    estimates = {name: 0.9 * value for name, value in model.fit().estimates.items()}
    estimates |= {"lam": np.array([2.0])} if "lam" in estimates else {}
    graph = model.to_pymc(latent="marginal").copy()
    assert loglik_at(graph, estimates) == pytest.approx(model.loglik(estimates), abs=0.1)


def test_a_copy_starts_where_the_original_does():
    fit = fitted("regression")
    graph = fit.model.to_pymc().copy()
    start = graph.compile_fn(
        graph.replace_rvs_by_values([graph["beta"]]),
        inputs=graph.value_vars,
        on_unused_input="ignore",
    )(graph.initial_point())[0]
    assert_allclose(start, fit.estimates["beta"], atol=0.02)


def test_new_data_get_their_own_density():
    v, data = lognormal()
    graph = cs.Regression("log(v) ~ 1", data).to_pymc()
    new = np.maximum(v[::-1] * 0.7, 8.0)
    new[3] = np.nan
    observed = pm.observe(graph, {"y": np.log(new)[:, None]})
    law = stats.lognorm(1.2, scale=np.exp(2.5))
    exact = np.nansum(np.where(new == 8, law.logcdf(8), law.logpdf(new)))
    assert loglik_at(observed, {"beta": [[2.5]], "Sigma": [[1.44]]}) == pytest.approx(exact)
    with pytest.raises(cs.InputError, match="cannot be free or mutable"):
        pm.observe(graph, {"y": pytensor.shared(np.log(new)[:, None], shape=(80, 1))}).logp()


def test_an_added_variable_sees_the_posterior():
    model, idata = few_draws("regression", 50)
    with model.to_pymc() as graph:
        pm.Normal("new", graph["beta"][1, 0], 0.01)
        new = pm.sample_posterior_predictive(idata, var_names=["new"], random_seed=0, **QUIET)
    gaps = (
        new.posterior_predictive["new"].to_numpy() - idata.posterior["beta"].to_numpy()[..., 1, 0]
    )
    assert gaps.std() == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("kind", KINDS)
def test_pymcs_own_predictives_and_prior_density(kind):
    model, idata = few_draws(kind)
    graph, observed = model.to_pymc(), idata.observed_data["y"].to_numpy()
    # A field's replicates rise and fall as a whole, so their censored share needs many.
    drawn = pm.sample_posterior_predictive(few_draws(kind, 150)[1], graph, random_seed=0, **QUIET)
    drawn = drawn.posterior_predictive["y"].to_numpy().reshape(-1, *observed.shape)
    limits = np.nanmin(observed, axis=0)
    assert (np.isnan(drawn) == np.isnan(observed)).all()
    assert_allclose(np.nanmin(drawn, axis=(0, 1)), limits)
    assert (drawn == limits).mean() == pytest.approx((observed == limits).mean(), abs=0.15)
    prior = pm.sample_prior_predictive(5, graph, random_seed=0)
    assert prior.prior_predictive["y"].shape == (1, 5, *observed.shape)
    log_prior = pm.stats.compute_log_prior(idata, model=graph, extend_inferencedata=False, **QUIET)
    assert all(np.isfinite(log_prior[each.name]).all() for each in graph.free_RVs)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_pymcs_own_log_likelihood_is_ours(kind):
    model, idata = few_draws(kind)
    own = pm.compute_log_likelihood(
        idata, model=model.to_pymc(), extend_inferencedata=False, **QUIET
    )
    assert_allclose(own["y"].to_numpy(), idata.log_likelihood["y"].to_numpy(), atol=0.02)


def test_transforms_are_compared_on_the_measured_scale():
    v, data = lognormal()
    models = {name: cs.Regression(f"{name} ~ 1", data) for name in ("v", "log(v)", "log10(v)")}
    posteriors = {name: model.sample(300, tune=200, chains=2) for name, model in models.items()}
    assert az.compare(posteriors).index[-1] == "v"
    draw = posteriors["log(v)"].isel(chain=0, draw=0)
    law = stats.lognorm(
        draw.posterior["Sigma"].item() ** 0.5, 0, np.exp(draw.posterior["beta"].item())
    )
    assert_allclose(draw.log_likelihood["y"], np.where(v < 8, law.logcdf(8), law.logpdf(v)))


@pytest.mark.parametrize("kind", ["regression", "mixed", "autoregressive"])
def test_loo_pit_is_uniform_over_censored_cells_too(kind):
    fit, idata = sampled(kind)
    idata = fit.model.sample_posterior_predictive(idata.copy())
    pit = az.loo_pit(idata)["scored"] if PIT_BROADCASTS else az.loo_pit(idata, y="scored")
    assert pit.shape == (fit.nobs,) and np.mean(np.asarray(pit) < 0.1) == pytest.approx(
        0.1, abs=0.05
    )
    assert stats.kstest(np.asarray(pit), "uniform").statistic < 0.12


@pytest.mark.parametrize("tidy", [True, False])
def test_arviz_draws_with_no_arguments(tidy, tmp_path):
    model = (
        cs.Regression("log(v) ~ 1", lognormal()[1]) if tidy else example("mixed", correlation=None)
    )
    idata = model.sample_posterior_predictive(model.sample(100, tune=100, chains=2))
    checks = [az.plot_ppc_dist, az.plot_loo_pit] if PIT_BROADCASTS else [az.plot_ppc]
    for plot in [*checks, *[az.plot_trace, az.plot_pair, az.plot_energy] * tidy]:
        plot(idata)
        assert any(ax.lines or ax.collections for ax in plt.gcf().axes), plot.__name__
        plt.close("all")
    idata.to_netcdf(str(tmp_path / "posterior.nc"), engine="h5netcdf")
    assert az.loo(az.from_netcdf(str(tmp_path / "posterior.nc"))).se == az.loo(idata).se


@pytest.mark.parametrize("kind", ["Nonlinear", "Mixture"])
def test_an_engine_with_no_graph_code_is_native_too(kind):
    model = build(kind)
    estimates = {name: 0.95 * value for name, value in model.fit().estimates.items()}
    estimates |= {"share": np.array([0.4, 0.6])} if "share" in estimates else {}
    graph = model.to_pymc().copy()
    assert loglik_at(graph, estimates) == pytest.approx(model.loglik(estimates), abs=0.1)
    assert pm.draw(graph["y"], random_seed=0).shape == (len(model.data), len(model.responses))


def test_the_data_have_the_distinct_names_that_nutpie_needs():
    inputs = graph_inputs([example("mixed").to_pymc().logp()])
    names = [each.name for each in inputs if hasattr(each, "get_value")]
    assert None not in names and len(set(names)) == len(names) > 2
