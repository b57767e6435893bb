"""Run NUTS on a model's graph."""

from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from censura.bayes.compatibility import groups_of, low_rank_options
from censura.bayes.diagnostics import integration_errors
from censura.bayes.draws import Draws
from censura.bayes.graph import Graph, Recipe
from censura.bayes.interpreter.density import Density
from censura.bayes.options import Options
from censura.engines.protocol import SAMPLING_TOLERANCE, SEARCH_TOLERANCE
from censura.errors import InputError
from censura.kernels.threads import thread_count

_JITTER = 0.5
_PILOT = {"draws": 48, "tune": 100, "chains": 1}
_SPREAD = 0.06
_TARGET_ACCEPT = 0.85
_GROUPS = "posterior", "sample_stats", "warmup_posterior", "warmup_sample_stats"
Groups = dict[str, xr.Dataset]


def piloted_graph(recipe: Recipe, rng: np.random.Generator) -> Graph:
    """The graph with the cheapest plan that a short pilot chain finds accurate throughout.

    A plan is made at one point, and can be much worse a few standard deviations away.
    """
    engine, tolerance = recipe.engine, SAMPLING_TOLERANCE
    graph = recipe.build(tolerance)
    if graph.frozen is None or not engine.integrates:
        return graph
    recipe = replace(recipe, latent="marginal")
    if graph.density is None:
        return recipe.build(SEARCH_TOLERANCE)
    pilot = _nutpie(
        graph, _PILOT, int(rng.integers(1 << 31)), Options("nutpie", {"target_accept": 0.8}, {})
    )
    draws = Draws(engine.parameters, pilot["posterior"])
    for _ in range(3):
        if integration_errors(engine, graph.frozen, draws)["integration_error_spread"] < _SPREAD:
            break
        tolerance /= 3
        graph = recipe.build(tolerance, draws.centre())
    return graph


def run_nuts(graph: Graph, sizes: dict[str, int], seed: int, options: Options) -> Groups:
    """The `posterior` and the `sample_stats`. `sizes` are the draws, tune and chains."""
    run = _nutpie if options.sampler_for(graph.model) == "nutpie" else _pymc
    return {
        name: group[graph.kept] if name.endswith("posterior") else group
        for name, group in run(graph, sizes, seed, options).items()
        if name in _GROUPS
    }


def _pymc(graph: Graph, sizes: dict[str, int], seed: int, options: Options) -> Groups:
    given = dict(options.of_pymc)
    if "step" not in given:
        nuts = given["nuts"] = {"target_accept": _TARGET_ACCEPT} | options.nuts
        nuts.setdefault("early_max_treedepth", min(nuts.get("max_treedepth", 8), 8))
    idata = pm.sample(
        **sizes,
        model=graph.model,
        nuts_sampler="pymc",
        random_seed=seed,
        cores=options.cores,
        progressbar=options.progressbar,
        discard_tuned_samples=not options.keep_warmup,
        compute_convergence_checks=False,
        **given,
    )
    return groups_of(idata)


def _interpreted(density: Density) -> Any:
    size = len(density.start)
    if not np.isfinite(density.logp.gradient(density.start)[0]):
        raise InputError(
            "The posterior density is zero at the starting values. Check that each prior allows "
            "only values that its parameter can take."
        )
    return from_pyfunc(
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


def _named(model: pm.Model, density: Density, points: xr.DataArray) -> xr.Dataset:
    """The model's variables at the sampler's points, labelled as PyMC would label them."""
    coords = {"chain": points["chain"].to_numpy(), "draw": points["draw"].to_numpy()}
    variables = {}
    for name, draws in density.variables(points.to_numpy()).items():
        dims = model.named_vars_to_dims.get(name) or [None] * (draws.ndim - 2)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(dims)]
        for dim, size in zip(dims, draws.shape[2:], strict=True):
            coords[dim] = list(model.coords.get(dim) or range(size))
        variables[name] = ("chain", "draw", *dims), draws
    return xr.Dataset(variables, coords)


def _nutpie(graph: Graph, sizes: dict[str, int], seed: int, options: Options) -> Groups:
    """On the interpreter if that can run the graph, and else compiled by PyTensor."""
    # Adapting to the posterior's correlations doubles or triples the effective draws.
    settings = {"target_accept": _TARGET_ACCEPT} | low_rank_options(nutpie.sample) | options.nuts
    if "max_treedepth" in settings:
        settings["maxdepth"] = settings.pop("max_treedepth")
    model, density = graph.model, graph.density
    compiled = _interpreted(density) if density else nutpie.compile_pymc_model(model)
    try:
        trace = nutpie.sample(
            compiled,
            **sizes,
            cores=options.cores or min(sizes["chains"], thread_count()),
            seed=seed,
            save_warmup=options.keep_warmup,
            progress_bar=bool(options.progressbar),
            **settings,
        )
    except (AttributeError, TypeError, ValueError) as error:
        if unusual := sorted(options.nuts.keys() - {"target_accept", "max_treedepth"}):
            raise InputError(f"nutpie refused the options {unusual}: {error}") from error
        raise
    groups = groups_of(trace)
    for name in groups.keys() & _GROUPS:
        group = groups[name]
        if name.endswith("stats"):
            groups[name] = group[[key for key, part in group.items() if part.dtype.kind in "biuf"]]
        elif density:
            groups[name] = _named(model, density, group["point"])
    return groups
