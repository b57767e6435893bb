"""The ops under PyMC's own compilers and samplers, which take half a minute a model."""

import warnings

import numpy as np
import pymc as pm
import pytensor
import pytest
from examples import regression_frame

import censura as cs
from censura import bayes

pytestmark = pytest.mark.bayes


def test_nuts_recovers_a_truncated_t_in_native_code():
    scale, box = (
        np.array([[1.0, 0.5], [0.5, 1.0]]),
        {"lower": [-0.5, -np.inf], "upper": [np.inf, 1]},
    )
    law = cs.distributions.StudentT([0.5, -0.3], 1.5 * scale, 4).truncate(**box)
    with pm.Model(), warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        mu, spread = pm.Normal("mu", 0, 3, shape=2), pm.HalfNormal("spread", 3)
        nu = pm.Gamma("nu", 2, 0.1)
        bayes.TruncatedMvStudentT(
            "y", mu, spread * scale, nu=nu, **box, observed=law.rvs(500, 0), points=256
        )
        options = {"tune": 300, "chains": 2, "random_seed": 0, "progressbar": False}
        posterior = pm.sample(300, nuts_sampler="nutpie", **options).posterior
    for name, truth in {"mu": [0.5, -0.3], "spread": 1.5, "nu": 4}.items():
        draws = posterior[name].to_numpy()
        assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 3 * draws.std(axis=(0, 1)))
        assert np.all(draws.std(axis=(0, 1)) < 0.3 * np.max(truth))


def test_pymcs_own_nuts_agrees_with_the_default_in_forked_chains():
    model = cs.Regression("a + b ~ 1", regression_frame(60))
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        own = model.sample(250, tune=250, chains=2, cores=2, nuts_sampler="pymc").posterior
    default = model.sample(1000, chains=2).posterior
    for name in ("beta", "Sigma"):
        gap = own[name].mean(("chain", "draw")) - default[name].mean(("chain", "draw"))
        assert np.all(np.abs(gap) < 0.3 * default[name].std(("chain", "draw")))
