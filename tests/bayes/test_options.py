"""An option of `sample` takes effect or is refused, and a prior is sampled as it was written."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from examples import example

import censura as cs

pytestmark = pytest.mark.bayes
SHORT = {"draws": 20, "tune": 20, "chains": 1, "log_likelihood": False}
Y = np.random.default_rng(0).standard_t(3, 60)


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
@pytest.mark.parametrize("depth", [{"max_treedepth": 1}, {"nuts": {"max_treedepth": 1}}])
def test_options_reach_both_samplers(sampler, depth):
    model = cs.Regression("y ~ 1", {"y": Y})
    idata = model.sample(**SHORT, **depth, nuts_sampler=sampler, discard_tuned_samples=False)
    assert idata.sample_stats["n_steps"].max() == 1
    assert idata.warmup_posterior["beta"].shape == (1, 20, 1, 1)


def test_an_option_of_pymcs_own_sampler_chooses_it():
    seen = []
    cs.Regression("y ~ 1", {"y": Y}).sample(**SHORT, callback=lambda trace, draw: seen.append(draw))
    assert len(seen) == 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_acept": 0.9}, "Did you mean 'target_accept'"),
        ({"target_accept": 2}, "between 0 and 1"),
        ({"max_treedepth": 0}, "whole number"),
        ({"max_treedepth": 3, "nuts": {"max_treedepth": 4}}, "twice"),
        ({"nuts": {"depht": 4}}, "nutpie refused"),
        ({"nuts_sampler": "nutpie", "init": "adapt_full"}, "nutpie cannot take init="),
        ({"nuts_sampler": "numpyro"}, "JAX"),
        ({"n_init": 5}, "ADVI"),
        ({"var_names": ["beta"]}, "every variable is kept"),
        ({"return_inferencedata": False}, "always returns"),
    ],
)
def test_all_else_is_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.Regression("y ~ 1", {"y": Y}).sample(**SHORT, **options)


def test_a_discrete_prior_is_sampled_as_one():
    model = cs.Regression("y ~ 1", {"y": Y}, family="student_t")
    priors = {"nu": lambda name: 2 + pm.Poisson("extra", 3)}
    nu = np.unique(model.sample(**SHORT | {"draws": 60}, priors=priors).posterior["nu"])
    assert len(nu) > 1 and np.array_equal(nu, nu.round())


@pytest.mark.parametrize(
    "priors",
    [
        {"Sigma_sd": lambda name: pm.HalfNormal(name, 20)},
        {"beta": lambda name: 2 * pm.Normal("half", shape=3)},
    ],
)
def test_one_variable_may_not_stand_for_several_entries(priors):
    with pytest.raises(cs.InputError, match=r"tie together.*shape=\("):
        example("regression").to_pymc(priors)
