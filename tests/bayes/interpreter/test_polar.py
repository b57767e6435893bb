"""Polar coordinates leave the density of two standard deviations as it is."""

import numpy as np
import pymc as pm
import pytest
from examples import example
from numpy.testing import assert_allclose
from scipy import stats

from censura.bayes.interpreter.density import Density
from censura.bayes.interpreter.polar import Polar

pytestmark = pytest.mark.bayes


def test_the_density_is_the_variables_own_times_the_jacobian():
    with pm.Model() as model:
        pm.Normal("a", 0, 2, initval=-1.5)
        pm.Normal("other", 1, 1)
        pm.StudentT("b", 3, initval=0.4)
    density = Density(model, ["a", "other", "b"], Polar({"a": 0.5, "b": 3.0}))

    def variables(x):
        return np.array(list(density.variables(x).values()))

    assert_allclose(variables(density.start), [1.5, 1, 0.4])
    gaps = []
    for x in np.random.default_rng(0).normal(size=(6, 3)):
        slopes = [(variables(x + h) - variables(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        a, other, b = variables(x)
        own = stats.norm.logpdf([a, other], [0, 1], [2, 1]).sum() + stats.t.logpdf(b, 3)
        gaps.append(density.logp.gradient(x)[0] - own - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-6


def test_a_standard_deviation_near_zero_is_reported_without_its_sign():
    model = example("spatial")
    priors = {"sigma2_sd": pm.HalfNormal.dist(2)}
    draws = model.sample(200, tune=200, chains=2, priors=priors, log_likelihood=False).posterior
    assert 0 <= draws["tau2_sd"].min() < 0.05
