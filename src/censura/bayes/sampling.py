"""Run NUTS on a model's graph."""

import nutpie
import pymc as pm
import xarray as xr

from censura.bayes.compatibility import groups_of, low_rank_options
from censura.bayes.graph import Graph
from censura.bayes.interpreter.density import Density
from censura.bayes.interpreter.linkage import for_nutpie
from censura.bayes.options import Options
from censura.errors import InputError
from censura.kernels.threads import thread_count

_TARGET_ACCEPT = 0.85
_GROUPS = "posterior", "sample_stats", "warmup_posterior", "warmup_sample_stats"
Groups = dict[str, xr.Dataset]


def run_nuts(graph: Graph, sizes: dict[str, int], seed: int, options: Options) -> Groups:
    """The `posterior` and the `sample_stats`. `sizes` are the draws, tune and chains."""
    run = _nutpie if options.sampler_for(graph.model) == "nutpie" else _pymc
    return {
        name: _reported(graph, group) if name.endswith("posterior") else group
        for name, group in run(graph, sizes, seed, options).items()
        if name in _GROUPS
    }


def _reported(graph: Graph, draws: xr.Dataset) -> xr.Dataset:
    """Signs that mean nothing are dropped, since chains that differ in them would seem unmixed."""
    return draws[graph.kept].assign({name: abs(draws[name]) for name in graph.signed})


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
    cores = options.cores or min(sizes["chains"], thread_count())
    compiled = for_nutpie(density, cores) if density else nutpie.compile_pymc_model(model)
    try:
        trace = nutpie.sample(
            compiled,
            **sizes,
            cores=cores,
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
