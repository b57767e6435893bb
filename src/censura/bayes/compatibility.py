"""Every difference between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import xarray as xr

_TREES = int(az.__version__.partition(".")[0]) >= 1
PIT_BROADCASTS = _TREES
"""Whether LOO-PIT breaks ties itself, and matches a row's one term to all its cells."""


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """An `InferenceData` under ArviZ 0, and a `DataTree` under ArviZ 1."""
    return xr.DataTree.from_dict(groups) if _TREES else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if hasattr(idata, "children"):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def with_group(idata: Any, name: str, group: xr.Dataset) -> Any:
    """Add or replace a group in place, as PyMC's own functions do."""
    if hasattr(idata, "children"):
        idata[name] = group
    else:
        idata.extend(az.InferenceData(**{name: group}), join="right")
    return idata


def apply_variable(op: Any, *parameters: Any, **options: Any) -> Any:
    """Call a `RandomVariable`. PyTensor 3 wants its generator given, and taken back."""
    if int(pytensor.__version__.partition(".")[0]) < 3:
        return op(*parameters, **options)
    if options.get("rng") is None:
        options["rng"] = pytensor.shared(np.random.default_rng())
    return op(*parameters, return_next_rng=True, **options)[1]


def low_rank_options(nutpie_sample: Any) -> dict[str, Any]:
    """Adapt to correlations, even mild ones: with few parameters that costs little."""
    mild = {"mass_matrix_eigval_cutoff": 1.3}
    if "adaptation" in nutpie_sample.__code__.co_varnames:
        return mild | {"adaptation": "low_rank"}
    return mild | {"low_rank_modified_mass_matrix": True}


def prior_draws(model: pm.Model, draws: int, seed: int) -> xr.Dataset:
    """Draws of a model that holds only priors, without compiling anything."""
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "model": model, "random_seed": seed}
    with pytensor.config.change_flags(cxx=""):
        return groups_of(pm.sample_prior_predictive(draws, **options))["prior"]
