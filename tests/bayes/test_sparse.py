"""The posterior of crossed groups and smooths."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import censura as cs
from censura.errors import AccuracyWarning

pytestmark = pytest.mark.bayes


def test_arkansas_smooths_mix_and_are_exact():
    data = cs.datasets.load("arkansas_ammonia")
    formula = "log(left(ammonia, censored)) ~ s(year) + s(season(date), k=8, cyclic=(0, 1))"
    model = cs.Regression(formula, data)
    fit, idata = model.fit(), model.sample(log_likelihood=False)
    assert idata.posterior.attrs["latent"] == "augmented"
    assert "approximation" not in idata.posterior.attrs
    assert cs.side_by_side(fit, idata)["r_hat"].max() <= 1.01
    assert idata.sample_stats["diverging"].mean() < 0.01
    ours, theirs = fit.smooth("s(year)", 5), fit.smooth("s(year)", 5, idata=idata)
    assert np.all(np.abs(ours["estimate"] - theirs["estimate"]) < 0.3 * ours["se"])


def table(rows=120):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(rows) % 4, "x": rng.random(rows)})
    noise = rng.normal(size=4)[data["g"]] + 0.5 * rng.normal(size=rows)
    return data.assign(y=np.sin(6 * data["x"]) + noise, z=noise + rng.normal(size=rows))


@pytest.mark.parametrize(
    "formula",
    ["left(y, limit=0) ~ s(x, k=4) + (1 + x | g)", "y + z ~ s(x, k=4) + (1 || g)"],
)
def test_latent_variables_integrate_to_the_likelihood(formula):
    """By importance sampling of the graph's own term, at other values than it was built for."""
    import pytensor
    import pytensor.tensor as pt

    from censura.bayes.namespace import GraphNamespace

    engine = cs.Mixed(formula, table(32))._engine
    centre = engine.starts([])[0]
    values = engine.parameters.constrain(engine.parameters.unconstrain(centre) + 0.05)
    free, xp = pt.vector(), GraphNamespace()
    xp.bounded = lambda *_: free
    given = {key: pt.as_tensor(value) for key, value in values.items()}
    term = pytensor.function([free], engine.augmented(given, centre, xp), mode="FAST_COMPILE")

    size = engine.variables(1).stop
    steps = np.eye(size)
    slopes = np.array([term(h) - term(-h) for h in steps]) / 2
    sides = np.array([term(h) for h in steps])
    curvature = np.array([[term(g + h) for g in steps] for h in steps]) + term(np.zeros(size))
    covariance = np.linalg.inv(sides + sides[:, None] - curvature)
    root, normals = (
        np.linalg.cholesky(covariance),
        np.random.default_rng(0).normal(size=(200, size)),
    )
    logs = [term(covariance @ slopes + root @ z) + z @ z / 2 for z in normals]
    found = special.logsumexp(logs) - np.log(200) + np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum()
    assert found == pytest.approx(engine.loglik(values)[0], abs=0.15 if engine.integrates else 1e-6)


def test_a_posterior_on_ep_says_so():
    model = cs.Regression("left(y, limit=0) ~ s(x, k=5)", table(60))
    with pytest.warns(AccuracyWarning, match="rests on expectation propagation"):
        idata = model.sample(40, tune=60, chains=1, latent="marginal")
    assert 0 < idata.posterior.attrs["approximation_error_spread"] < 0.05
    assert idata.log_likelihood["y"].shape == (1, 40, 60)


def test_prior_draws_owe_nothing_to_the_data():
    data = table()
    drawn = cs.Regression("y ~ s(x)", data).sample_prior_predictive(100).prior_predictive
    shape = np.sin(6 * data["x"]) - np.polyval(
        np.polyfit(data["x"], np.sin(6 * data["x"]), 1), data["x"]
    )
    assert 0.3 < np.mean(drawn["uncensored"].to_numpy()[0, :, :, 0] @ shape > 0) < 0.7
