"""Fit a graph's integration to its posterior, by a short pilot chain.

A plan is made at one point, and can be much worse a few standard deviations away. That is mostly
the fault of a few outlying blocks, so only those get finer rules.
"""

import numpy as np

from censura.bayes.diagnostics import accurate_terms
from censura.bayes.draws import Draws
from censura.bayes.graph import Graph, Recipe
from censura.bayes.options import Options
from censura.bayes.sampling import run_nuts
from censura.engines.protocol import SAMPLING_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats, Mask

_SIZES = {"draws": 48, "tune": 100, "chains": 1}
_OPTIONS = Options("nutpie", {"target_accept": 0.8}, {})
_ATTEMPTS, _STUCK = 3, 0.25
_CHECKED_DRAWS = 24
_SPREAD = 0.05
"""The most by which the log-likelihood's error should vary between draws."""
_ROUNDS = 6
_REFINED_SHARE = 0.7


def piloted_graph(recipe: Recipe, rng: np.random.Generator) -> Graph:
    """The graph with a cheap plan that is accurate wherever the pilot went."""
    engine, graph = recipe.engine, recipe.build(SAMPLING_TOLERANCE)
    if graph.frozen is None or not engine.integrates:
        return graph
    if graph.density is None:
        graph.plan(engine.sampling_likelihood(graph.observations.centre, SEARCH_TOLERANCE))
        return graph
    for _ in range(_ATTEMPTS):
        pilot = run_nuts(graph, _SIZES, int(rng.integers(1 << 31)), _OPTIONS)
        # So short a chain can stick in a tail, and would then plan for that tail.
        if pilot["sample_stats"]["diverging"].mean() < _STUCK:
            break
    frozen = refined(engine, graph.frozen, Draws(engine.parameters, pilot["posterior"]))
    if frozen is not graph.frozen:
        graph.plan(frozen)
    return graph


def refined(engine: Engine, frozen: Likelihood, draws: Draws) -> Likelihood:
    """`frozen` if it suits these draws, and else a finer plan."""
    points, tolerance = list(draws.values(draws.spread(_CHECKED_DRAWS))), SAMPLING_TOLERANCE
    accurate = accurate_terms(engine, points)
    for _ in range(_ROUNDS):
        errors = np.array([frozen.pointwise(values) for values in points]) - accurate
        if errors.sum(axis=1).std(ddof=1) < _SPREAD:
            break
        tolerance /= np.sqrt(3)
        finer = frozen.finer(_worst(errors.var(axis=0)))
        frozen = finer or engine.sampling_likelihood(draws.centre(), tolerance)
    return frozen


def _worst(variances: Floats) -> Mask:
    """The fewest blocks that have most of the variance."""
    falling = np.sort(variances)[::-1]
    return variances >= falling[np.argmax(np.cumsum(falling) >= _REFINED_SHARE * falling.sum())]
