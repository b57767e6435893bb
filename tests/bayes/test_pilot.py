"""The pilot makes the integration accurate across the posterior, and no dearer than it must be."""

import numpy as np
import pytest
from examples import example

import censura as cs
from censura.bayes.draws import Draws
from censura.bayes.interpreter.density import Density
from censura.bayes.pilot import refined
from censura.engines.protocol import SAMPLING_TOLERANCE
from censura.kernels.boxes.layout import CENSORED, LEVEL

pytestmark = pytest.mark.bayes


def test_only_some_blocks_get_finer_rules_and_those_mend_the_error():
    rng = np.random.default_rng(1)
    values = rng.multivariate_normal(np.zeros(5), 0.3 * np.eye(5) + 0.7, 60)
    values /= np.sqrt(rng.gamma(1.5, 1 / 1.5, (60, 1)))
    cells = cs.Censored.left(np.maximum(values, -0.2), values < -0.2).to_strings()
    table = dict(zip("abcde", cells.T, strict=True))
    model = cs.Regression("a + b + c + d + e ~ 1", table, family="student_t")
    engine, sizes = model._engine, {"tune": 150, "chains": 1, "log_likelihood": False}
    pilot, later = (Draws.of(engine.parameters, model.sample(60, seed=k, **sizes)) for k in (0, 1))
    coarse = engine.likelihood(model._centre, 100.0)
    fine = refined(engine, coarse, pilot)

    points = list(later.values())
    exact = np.array([engine.likelihood(at, 2e-3).pointwise(at).sum() for at in points])
    before, after = (
        np.std([plan.pointwise(at).sum() for at in points] - exact) for plan in (coarse, fine)
    )
    assert before > 0.1 and after < 0.075
    counts = fine.terms.plan.counts
    assert (counts[counts[:, CENSORED] > 1, LEVEL] == 0).mean() > 0.25


def test_a_new_plan_reaches_the_program_and_the_pymc_model_alike():
    model = example("regression", "student_t")
    graph = model._recipe(None, "auto").build(SAMPLING_TOLERANCE)
    x, engine = graph.density.start, model._engine
    values = engine.parameters.values(Density(graph.model, list(graph.priors)).variables(x))
    coarse, fine = graph.frozen, engine.likelihood(values, 1e-4)
    before = graph.density.logp.gradient(x)[0]
    graph.plan(fine)
    change = fine.pointwise(values).sum() - coarse.pointwise(values).sum()
    assert abs(change) > 1e-4
    for density in (graph.density, Density(graph.model, ["beta"])):
        assert density.logp.gradient(x)[0] - before == pytest.approx(change, abs=1e-9)
