"""Every part, alone and in pairs, with every model, family and method; and the manual's table."""

import itertools
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from examples import FAMILIES
from numpy.testing import assert_allclose
from part_cases import MODELS, PARTS, build, table

import censura as cs
from censura.engines.sparse.engine import SparseEngine
from censura.likelihood.objective import jacobian, objective

CHOICES = [(part,) for part in PARTS] + list(itertools.combinations(PARTS, 2))


@cache
def documented():
    """For each model, the parts and families that docs/parts.md says it takes."""
    page = (Path(__file__).parents[2] / "docs/parts.md").read_text("utf-8")
    lines = page.partition("<!-- support -->")[2].strip().split("\n\n")[0].splitlines()
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines[2:]]
    return {
        kind: {part for part, cell in zip(PARTS, cells, strict=False) if cell.startswith("yes")}
        | set(FAMILIES if cells[-1] == "all" else re.findall(r"\w+", cells[-1]))
        for kind, *cells in rows
    }


def served(kind, family):
    """Each choice of parts that the manual promises, with its model. The rest must be refused."""
    in_pairs = family in FAMILIES[: 1 if kind == "Mixture" else 4]
    for parts in CHOICES if in_pairs else CHOICES[: len(PARTS)]:
        apart = (
            kind == "Spatial"
            and "predictor" in parts
            and {"student_t", "weights"} & {family, *parts}
        )
        if {family, *parts} <= documented()[kind] and not apart:
            yield parts, build(kind, family, parts)
        else:
            with pytest.raises(cs.InputError, match=r"\w{3,}.*\. \w|as in"):
                build(kind, family, parts)


def slopes_of_q(engine, likelihood, statistics, free):
    def expected(values):
        return engine.expected_loglik(statistics, values) + likelihood.truncation(values)

    return objective(engine.parameters, expected)(free)[1]


def some_point(engine):
    """A start, moved off its zeros so that every parameter acts."""
    simpler = [each.starts([some_point(x) for x in each.simpler()])[0] for each in engine.simpler()]
    free = engine.parameters.unconstrain(engine.starts(simpler)[0])
    return engine.parameters.constrain(free + 0.1 * np.cos(np.arange(len(free))))


EVERY = pytest.mark.parametrize(("kind", "family"), list(itertools.product(MODELS, FAMILIES)))


@EVERY
def test_the_gradient_is_right_and_so_is_that_of_each_em(kind, family):
    """By Fisher's identity, Q has the likelihood's gradient where its statistics were taken."""
    for parts, model in served(kind, family):
        engine, rng = model._engine, np.random.default_rng(0)
        space, values = engine.parameters, some_point(engine)
        free, likelihood = space.unconstrain(values), engine.likelihood(values, 5e-4)
        function = objective(space, likelihood)
        value, gradient = function(free)
        assert likelihood.pointwise(values).sum() == pytest.approx(value), parts
        for direction in rng.normal(size=(2, len(free))):
            slope = jacobian(lambda h, f=function, x=free, d=direction: f(x + h * d)[0], [0], 1e-5)
            assert gradient @ direction == pytest.approx(slope[0], rel=1e-4, abs=1e-4), parts
        if isinstance(engine, SparseEngine):
            continue
        moved = np.array([label.partition("[")[0] not in ("nu", "rho") for label in space.labels])
        exact = slopes_of_q(engine, likelihood, likelihood.expect(values)[1], free)
        assert_allclose(exact[moved], gradient[moved], 0.02, 0.02, err_msg=str(parts))
        batches = (engine.sampled_statistics(values, 200, rng) for _ in range(12))
        drawn = np.array([slopes_of_q(engine, likelihood, batch, free) for batch in batches])
        allowed = 6 * drawn.std(axis=0, ddof=1) / np.sqrt(len(drawn)) + 0.05
        assert np.all((np.abs(drawn.mean(axis=0) - gradient) < allowed)[moved]), parts


@pytest.mark.bayes
@EVERY
def test_the_graph_has_the_same_log_likelihood(kind, family):
    import pytensor.tensor as pt

    from censura.bayes.interpreter.program import Program, Slots
    from censura.bayes.interpreter.tracing import trace
    from censura.bayes.namespace import GraphNamespace

    for parts, model in served(kind, family):
        values = some_point(model._engine)
        values = {key: np.asarray(value) for key, value in values.items() if " " not in key}
        tensors = {key: pt.tensor(shape=value.shape) for key, value in values.items()}
        flat = np.concatenate(list(values.values()), axis=None)
        ends = np.cumsum([value.size for value in values.values()])
        places = zip(values, np.split(np.arange(len(flat)), ends), strict=False)
        given = {tensors[key]: Slots(own.reshape(values[key].shape)) for key, own in places}
        likelihood, program = model._engine.likelihood(values), Program(len(flat))
        (total,) = trace(program, [likelihood.graph(tensors, GraphNamespace())], given)
        found = program.finish().values(flat, total.places)
        assert found == pytest.approx(likelihood.pointwise(values).sum(), abs=1e-6), parts


@pytest.mark.parametrize("kind", MODELS)
def test_every_method_finds_the_maximum_with_all_the_parts_at_once(kind):
    sparse = {"weights", "predictor"} if kind == "Spatial" else set()
    data = table(120, gap=9) if kind == "Mixture" else None
    model = build(kind, "normal", documented()[kind] - sparse, data)
    best = model.fit()
    assert best.converged
    for method in ("em", "direct", "mcem", "saem"):
        assert model.fit(method).loglik == pytest.approx(best.loglik, abs=0.1), method
