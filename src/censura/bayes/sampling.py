"""Run NUTS on a model's graph."""

import inspect
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from censura.bayes.compatibility import groups_of, low_rank_options
from censura.bayes.density import Density
from censura.bayes.diagnostics import integration_errors
from censura.bayes.draws import Draws
from censura.bayes.graph import Graph, build
from censura.bayes.parameters import Priors
from censura.data.columns import suggestion
from censura.engines.protocol import SAMPLING_TOLERANCE, SEARCH_TOLERANCE, Engine
from censura.errors import InputError
from censura.kernels.threads import thread_count
from censura.parts.parameters import Values

_JITTER = 0.5
_PILOT = {"draws": 48, "tune": 100, "chains": 1}
_SPREAD = 0.06
_DIRECT_OPTIONS = {"cores", "target_accept", "progressbar", "nuts_sampler"}
Groups = dict[str, xr.Dataset]


def check_options(options: dict[str, Any]) -> None:
    """`pm.sample` would drop a misspelt option in silence."""
    named = inspect.signature(pm.sample).parameters.keys() - {"kwargs", "model"}
    known = sorted(named | {"target_accept", "max_treedepth", "nuts"})
    for name in options.keys() - known:
        raise InputError(f"sample() has no option {name!r}. {suggestion(name, known, 'options')}")


def piloted_graph(
    engine: Engine, centre: Values, priors: Priors, latent: str, rng: np.random.Generator
) -> Graph:
    """The graph with the cheapest plan that a short pilot chain finds accurate throughout.

    A plan is made at one point, and can be much worse a few standard deviations away.
    """
    tolerance = SAMPLING_TOLERANCE
    graph = build(engine, centre, priors, latent, tolerance)
    if graph.frozen is None or not engine.integrates:
        return graph
    if graph.density is None:
        return build(engine, centre, priors, latent, SEARCH_TOLERANCE)
    seed = int(rng.integers(1 << 31))
    pilot = _nutpie(graph.model, graph.density, _PILOT, seed, {"target_accept": 0.8})
    draws = Draws(engine.parameters, pilot["posterior"])
    for _ in range(3):
        if integration_errors(engine, graph.frozen, draws)["integration_error_spread"] < _SPREAD:
            break
        tolerance /= 3
        graph = build(engine, draws.centre(), priors, latent, tolerance)
    return graph


def run_nuts(graph: Graph, sizes: dict[str, int], seed: int, options: dict[str, Any]) -> Groups:
    """The `posterior` of the model's parameters, and the `sample_stats`.

    `sizes` are the draws, tune and chains, and `options` are arguments of `pm.sample`.
    """
    options = {"nuts_sampler": "nutpie", "target_accept": 0.85} | options
    model, names = graph.model, list(graph.priors)
    if options.keys() <= _DIRECT_OPTIONS and options["nuts_sampler"] == "nutpie" and graph.density:
        return _nutpie(model, graph.density, sizes, seed, options)
    if "step" in options:
        options = {n: v for n, v in options.items() if n not in ("nuts_sampler", "target_accept")}
    options.setdefault("compute_convergence_checks", False)
    groups = groups_of(pm.sample(**sizes, random_seed=seed, model=model, **options))
    return {"posterior": groups["posterior"][names], "sample_stats": groups["sample_stats"]}


def _nutpie(
    model: pm.Model, density: Density, sizes: dict[str, int], seed: int, options: dict[str, Any]
) -> Groups:
    size = len(density.start)
    if not np.isfinite(density.logp.gradient(density.start)[0]):
        raise InputError(
            "The posterior density is zero at the starting values. Check that each prior allows "
            "only values that its parameter can take."
        )
    compiled = from_pyfunc(
        size,
        lambda: density.logp.twin().gradient,
        lambda *_: lambda x: {"point": x.copy()},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: (
            density.start + np.random.default_rng(seed).uniform(-_JITTER, _JITTER, size)
        ),
    )
    trace = nutpie.sample(
        compiled,
        **sizes,
        cores=options.get("cores") or min(sizes["chains"], thread_count()),
        seed=seed,
        save_warmup=False,
        progress_bar=bool(options.get("progressbar")),
        target_accept=options["target_accept"],
        # Adapting to the posterior's correlations doubles or triples the effective draws.
        **low_rank_options(nutpie.sample),
    )
    groups = groups_of(trace)
    points, dims = groups["posterior"]["point"], model.named_vars_to_dims
    variables = {
        name: (("chain", "draw", *dims.get(name, ())), draws)
        for name, draws in density.variables(points.to_numpy()).items()
    }
    coords = {dim: list(labels) for dim, labels in model.coords.items() if labels is not None}
    coords |= {"chain": points["chain"].to_numpy(), "draw": points["draw"].to_numpy()}
    statistics = groups["sample_stats"]
    statistics = statistics[
        [name for name, part in statistics.items() if part.dtype.kind in "biuf"]
    ]
    return {"posterior": xr.Dataset(variables, coords), "sample_stats": statistics}
