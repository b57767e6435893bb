"""The posterior of a sparse field, the new parameters' graphs, and the command line's flags."""

import json
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner
from field_cases import FORMULA, field_frame, spatial

import censura as cs
from censura.cli import main
from censura.engines.fields.emulator import Emulator, emulate
from censura.likelihood.objective import objective
from censura.parts import tape
from censura.parts.parameters import ParameterSpace
from censura.parts.scales import Variance


def test_the_emulator_follows_a_skewed_likelihood_and_its_gradient():
    space = ParameterSpace([Variance("a", 1.0), Variance("b", 1.0, may_vanish=True)])

    def loglik(values):
        total = values["a"] + values["b"]
        return -6 * (tape.log(total) + 2 / total + tape.log(values["a"]) + 1 / values["a"])

    emulator = emulate(loglik, space, {"a": 3.0, "b": 0.5}, 100)
    true, found = (objective(space, f) for f in (loglik, lambda x: emulator.total(x, None)))
    points = np.random.default_rng(0).normal([0.0, 0.9], 0.15, (20, 2))
    misses = [abs(found(free)[0] - true(free)[0]) for free in points]
    assert np.quantile(misses, 0.9) < 0.05 and emulator.error < 0.05
    slopes = [(found(points[0] + h)[0] - found(points[0] - h)[0]) / 2e-3 for h in 1e-3 * np.eye(2)]
    assert found(points[0])[1] == pytest.approx(slopes, abs=1e-2)


def test_the_emulator_has_no_mode_of_its_own_along_a_fields_ridge():
    model = spatial(field_frame(500, 0.2), neighbors=15)
    engine, fit = model._engine, model.fit()
    emulator = engine.sampling_likelihood(fit._values, 0.05).terms
    found = objective(engine.parameters, lambda x: emulator.total(x, None))
    for intercept, sigma2, phi in product((-2.1, 3.2), (4.0, 9.0), (1.5, 3.0, 6.0)):
        named = {"beta": [intercept, 0.5], "sigma2": sigma2, "phi": phi, "tau2": 0.28}
        values = engine.parameters.values({name: np.array(x) for name, x in named.items()})
        assert emulator.pointwise(values)[0] < model.loglik(named) + 3
    free = engine.parameters.unconstrain(values) - 0.4
    slopes = [(found(free + h)[0] - found(free - h)[0]) / 2e-3 for h in 1e-3 * np.eye(5)]
    assert found(free)[1] == pytest.approx(slopes, rel=1e-2, abs=1e-2)


def test_a_likelihood_that_the_emulator_misses_is_sampled_in_full():
    engine = spatial(field_frame(15, 0.0), neighbors=10)._engine
    assert not isinstance(engine.sampling_likelihood(engine.starts([])[0], 0.05).terms, Emulator)


@pytest.mark.bayes
def test_a_sparse_posterior_names_and_measures_its_approximations():
    model = spatial(field_frame(500, 0.2), neighbors=15)
    with pytest.warns(cs.AccuracyWarning, match="15 neighbors and expectation prop.* an emulator"):
        idata = model.sample(200, tune=200, chains=1, log_likelihood=False)
    assert 0 < idata.posterior.attrs["approximation_error_spread"] < 0.25
    both = cs.side_by_side(model.fit(), idata).loc[["beta[x]", "tau2"]]
    assert np.all(np.abs(both["mean"] - both["estimate"]) < 0.5 * both["se"])
    assert both["sd"].to_numpy() == pytest.approx(both["se"], rel=0.25)


@pytest.mark.bayes
@pytest.mark.parametrize("correlation", ["matern", "power_exponential"])
def test_time_anisotropy_and_kappa_reach_the_graph(correlation):
    options = {"time": "x", "anisotropy": True, "correlation": correlation, "kappa": "estimate"}
    model = spatial(field_frame(25, 0.0), **options)
    idata = model.sample(10, tune=20, chains=1, max_treedepth=3)
    draws = {name: idata.posterior[name].to_numpy()[0] for name in model._engine.parameters.members}
    assert draws["anisotropy"][:, 0].min() > 1 and np.ptp(draws["kappa"]) > 0
    engine, first = model._engine, {name: each[0] for name, each in draws.items()}
    values = engine.parameters.values(first)
    assert idata.posterior["anisotropy_standard"][0, 0].to_numpy() == pytest.approx(
        values["elongation"]
    )
    scores = engine.cross_validate(values)["log_score"]
    assert idata.log_likelihood["y"][0, 0].to_numpy() == pytest.approx(scores)


def test_the_flags_give_the_same_fit(tmp_path):
    frame = field_frame(60, 0.0).assign(day=np.arange(60) % 4)
    frame.to_csv(file := tmp_path / "table.csv", index=False)
    flags = "--coords east,north --lonlat --time day --anisotropy --neighbors 8 --json"
    flags += " --correlation power_exponential --kappa estimate"
    result = CliRunner().invoke(main, ["fit", str(file), "y ~ x", *flags.split()])
    assert result.exit_code == 0, result.output
    options = {"lonlat": True, "time": "day", "anisotropy": True, "neighbors": 8}
    fit = spatial(
        frame, "y ~ x", correlation="power_exponential", kappa="estimate", **options
    ).fit()
    found = {row["parameter"]: row["estimate"] for row in json.loads(result.stdout)["parameters"]}
    assert found == pytest.approx(fit.params.to_dict(), rel=1e-2, abs=1e-3)
    refused = CliRunner().invoke(
        main, ["fit", str(file), FORMULA, "--coords", "east", "--neighbors", "some"]
    )
    assert "neither a whole number nor 'all'" in refused.output
