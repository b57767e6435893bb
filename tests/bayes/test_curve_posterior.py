import numpy as np
import pytest
from curve_cases import decay_data, decay_model

import censura as cs

pytestmark = pytest.mark.bayes
ALONE = {"groups": None, "random": None}
SHORT = {"draws": 250, "tune": 150, "chains": 1, "seed": 0}


def test_a_posterior_with_effects_agrees_with_the_maximum():
    model = decay_model(decay_data(20), random="a")
    fit, idata = model.fit(), model.sample(**SHORT)
    beta = idata.posterior["beta"][0].to_numpy()
    np.testing.assert_allclose(
        (beta.mean(axis=0) - fit.estimates["beta"]) / fit.bse[:2], 0, atol=0.4
    )
    np.testing.assert_allclose(beta.std(axis=0), fit.bse[:2], rtol=0.3)
    assert idata.posterior.attrs["integration_error_spread"] < 0.02
    assert idata.log_likelihood["y"].sizes["subject"] == 20
    effects = model.sample_random_effects(idata).mean(["chain", "draw"])[:, 0]
    np.testing.assert_allclose(effects, fit.random_effects()["mean"], atol=0.04)


@pytest.mark.parametrize(
    ("curve", "options"),
    [
        ("exp(a - exp(lk) * t)", {"variance": "power", "scale": "arm"}),
        ("a / (1 + exp(lk + 2 * log(t)))", {"start": {"a": 8, "lk": -1}}),
    ],
)
def test_a_curve_in_a_graph_and_one_that_only_the_kernel_can_differentiate(curve, options):
    model = decay_model(decay_data(30), f"left(y, limit=0.8) ~ {curve}", **ALONE | options)
    assert model._mean.suits_graphs == ("log(t)" not in curve)
    fit = model.fit()
    table = cs.side_by_side(fit, model.sample(**SHORT))
    np.testing.assert_allclose((table["mean"] - fit.params) / fit.bse, 0, atol=0.7)
