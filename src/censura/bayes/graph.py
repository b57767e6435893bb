"""Build the PyMC model of an engine."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor

from censura.bayes.density import Density
from censura.bayes.namespace import GraphNamespace
from censura.bayes.parameters import Priors, add_parameters
from censura.bayes.priors import Context
from censura.bayes.program import Program
from censura.bayes.tracing import trace
from censura.engines.protocol import Engine
from censura.engines.terms import Likelihood
from censura.errors import InputError
from censura.parts.parameters import ParameterSpace, Values

LATENT_FORMS = ("auto", "marginal", "augmented")


@dataclass
class Graph:
    """A PyMC model, and what a sampler needs beside it."""

    model: pm.Model
    priors: dict[str, str]
    """Each parameter's prior, in words."""
    frozen: Likelihood | None
    """The likelihood under the graph's own plan; None if the cells are latent."""

    @cached_property
    def density(self) -> Density | None:
        """None if a prior of the user's needs an op that programs lack."""
        try:
            return Density(self.model, list(self.priors))
        except NotImplementedError:
            return None


def prior_model(
    space: ParameterSpace, priors: Priors, centre: Values
) -> tuple[pm.Model, Context, dict[str, str]]:
    """A model of the parameters alone, with their tensors and their priors in words."""
    with pm.Model(model=None) as model:
        return model, *add_parameters(space, priors, centre)


def _interior(space: ParameterSpace, centre: Values) -> Values:
    """The values at which the default priors start, which keep clear of every boundary."""
    model, context, _ = prior_model(space, None, centre)
    given = {model[name]: np.asarray(start, dtype=float) for name, start in context.starts.items()}
    numbers = trace(Program(0), list(context.tensors.values()), given)
    return {
        key: np.asarray(number)[()] for key, number in zip(context.tensors, numbers, strict=True)
    }


def _start_given(model: pm.Model, space: ParameterSpace, centre: Values) -> None:
    """Start the user's own priors at the centre too, where their support allows."""
    estimates = space.estimates(centre)
    for variable in model.free_RVs:
        whole = variable.name.removesuffix("_sd")
        if whole in estimates and model.rvs_to_initial_values[variable] is None:
            start = np.asarray(estimates[whole])
            if whole != variable.name:
                start = np.sqrt(np.diag(start) if start.ndim == 2 else start)
            if start.shape == variable.type.shape:
                with pytensor.config.change_flags(cxx=""):
                    logp = pm.logp(variable, start).sum().eval(mode="FAST_COMPILE")
                model.set_initval(variable, start if np.isfinite(logp) else None)


def build(engine: Engine, centre: Values, priors: Priors, latent: str, tolerance: float) -> Graph:
    """The chains start at `centre`, a likely point, and the plan is made there to `tolerance`."""
    if latent not in LATENT_FORMS:
        raise InputError(f"latent={latent!r} is unknown. Choose one of {LATENT_FORMS}.")
    if latent == "augmented" and not engine.can_augment:
        raise InputError(
            "latent='augmented' is for Autoregressive and Spatial. This model's blocks are small, "
            "and integrating them is faster: leave latent out."
        )
    space = engine.parameters
    centre = _interior(space, centre)
    frozen = None if latent == "augmented" else engine.likelihood(centre, tolerance)
    if frozen and latent == "auto" and engine.can_augment:
        frozen = frozen if engine.prefers_marginal(frozen) else None
    model, context, words = prior_model(space, priors, centre)
    with model:
        xp = GraphNamespace(context)
        if frozen is None:
            pm.Potential("loglik", engine.augmented(context.tensors, centre, xp))
        else:
            pm.Potential("loglik", frozen.graph(context.tensors, xp))
    for name, start in context.starts.items():
        model.set_initval(model[name], np.asarray(start, dtype=float))
    _start_given(model, space, centre)
    return Graph(model, words, frozen)
