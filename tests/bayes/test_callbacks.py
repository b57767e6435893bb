"""A likelihood on the tape, inside a graph."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from censura.bayes.interpreter.density import Density
from censura.bayes.ops import callback
from censura.parts import tape

pytestmark = pytest.mark.bayes

Y = np.random.default_rng(0).normal([1.0, -2.0], 0.5, (40, 2))


def normal_loglik(values):
    if tape.plain(values["sd"]) > 50:
        raise np.linalg.LinAlgError
    squares = ((values["mu"] - Y + values["shift"]) ** 2).sum()
    return -0.5 * squares / values["sd"] ** 2 - Y.size * tape.log(values["sd"] * np.sqrt(2 * np.pi))


def graph(native=False):
    with pm.Model() as model:
        mu, sd = pm.Normal("mu", 0, 5, shape=(1, 2)), pm.HalfNormal("sd", 2)
        if native:
            pm.Normal("y", mu + 0.5, sd, observed=Y)
        else:
            pm.Potential("loglik", callback(normal_loglik, {"mu": mu, "shift": 0.5, "sd": sd}))
    return model


def test_both_routes_give_the_value_and_gradient_of_pymcs_own_graph():
    x = np.array([0.3, -1.0, -0.2])
    expected = Density(graph(native=True), ["mu"]).logp.gradient(x)
    model = cloudpickle.loads(cloudpickle.dumps(graph()))
    with pytensor.config.change_flags(cxx=""):
        function = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
    for value, gradient in (
        function({"mu": x[None, :2], "sd_log__": x[2]}),
        Density(model, ["mu"]).logp.twin().gradient(x),
    ):
        assert value == pytest.approx(expected[0])
        assert_allclose(gradient, expected[1], rtol=1e-6)
    loglik = Density(model, ["loglik"]).variables(x)["loglik"]
    assert loglik == pytest.approx(stats.norm.logpdf(Y, x[:2] + 0.5, np.exp(x[2])).sum())


@pytest.mark.parametrize("log_sd", [5.0, -800.0, np.nan])
def test_a_bad_point_has_no_density(log_sd):
    density = Density(graph(), ["loglik"])
    assert density.variables(np.array([0, 0, log_sd]))["loglik"] == -np.inf


def test_it_samples_under_a_compiled_sampler():
    options = {"tune": 200, "chains": 2, "random_seed": 0, "progressbar": False}
    mu = pm.sample(200, model=graph(), nuts_sampler="nutpie", **options).posterior["mu"]
    assert_allclose(mu.mean(("chain", "draw"))[0], Y.mean(axis=0) - 0.5, atol=0.03)
