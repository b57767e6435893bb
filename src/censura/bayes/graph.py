"""Build the PyMC model of an engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace

from censura.bayes.interpreter.density import Density
from censura.bayes.interpreter.polar import Polar
from censura.bayes.interpreter.program import Program
from censura.bayes.interpreter.tracing import trace
from censura.bayes.namespace import GraphNamespace
from censura.bayes.observed import Observations, add_observed, name_only
from censura.bayes.parameters import Priors, add_parameters
from censura.bayes.priors import Context
from censura.bayes.starts import start_at
from censura.data.transforms import Transform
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
    observations: Observations
    signed: dict[str, float]
    """As in `Context`."""

    @property
    def frozen(self) -> Likelihood | None:
        """The likelihood under the graph's own plan; None if the cells are latent."""
        return self.observations.frozen

    def plan(self, frozen: Likelihood) -> None:
        """Integrate by another plan, which costs far less than another graph."""
        self.observations.plan(frozen)
        if self.density:
            self.density.trace_logp()

    @property
    def kept(self) -> list[str]:
        """The parameters, and the variables behind them, which PyMC's own functions read."""
        behind = [each.name for each in (*self.model.free_RVs, *self.model.deterministics)]
        return list(dict.fromkeys([*self.priors, *behind]))

    @cached_property
    def density(self) -> Density | None:
        """None if a prior of the user's needs a variable or an op that programs lack."""
        paired = len(self.signed) == 2 and not any(self.model[name].ndim for name in self.signed)
        try:
            return Density(self.model, self.kept, Polar(self.signed) if paired else None)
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


def _start_given(model: pm.Model, space: ParameterSpace, centre: Values, started: Any) -> None:
    """Start the user's own priors at the centre too, where their support allows."""
    estimates = space.estimates(centre)
    for variable in model.free_RVs:
        whole = variable.name.removesuffix("_sd")
        if whole in estimates and variable.name not in started and variable.dtype == "float64":
            start = np.asarray(estimates[whole])
            if whole != variable.name:
                start = np.sqrt(np.diag(start) if start.ndim == 2 else start)
            if start.shape == variable.type.shape:
                with pytensor.config.change_flags(cxx=""):
                    logp = pm.logp(variable, start).sum().eval(mode="FAST_COMPILE")
                if np.isfinite(logp):
                    start_at(variable, start)


@dataclass(frozen=True)
class Recipe:
    """All that defines a graph's variables."""

    engine: Engine
    centre: Values
    """A likely point, where the chains start."""
    priors: Priors
    latent: str
    transforms: Sequence[Transform]
    dims: dict[str, Any]
    """The names and labels of the table's rows and columns."""

    def __post_init__(self) -> None:
        if self.latent not in LATENT_FORMS:
            raise InputError(f"latent={self.latent!r} is unknown. Choose one of {LATENT_FORMS}.")
        if self.latent == "augmented" and not self.engine.can_augment:
            raise InputError(
                "latent='augmented' is for series, dense fields, crossed groups and smooths. For "
                "this model, integrating is far faster: leave latent out."
            )

    def _plan(self, values: Values, tolerance: float) -> Likelihood | None:
        if self.latent == "augmented":
            return None
        engine = self.engine
        frozen = engine.sampling_likelihood(values, tolerance)
        may_augment = self.latent == "auto" and engine.can_augment
        return None if may_augment and not engine.prefers_marginal(frozen) else frozen

    def build(self, tolerance: float) -> Graph:
        """The integration is planned to `tolerance`, at the centre."""
        engine, space = self.engine, self.engine.parameters
        centre = _interior(space, self.centre)
        frozen = self._plan(centre, tolerance)
        model, context, words = prior_model(space, self.priors, centre)
        tensors, before = dict(context.tensors), len(model.free_RVs)
        blanks = {key: t if isinstance(t, Constant) else t.type() for key, t in tensors.items()}
        with model:
            xp = GraphNamespace(context)
            loglik = frozen.graph(blanks, xp) if frozen else engine.augmented(blanks, centre, xp)
            latent = {variable: variable.type() for variable in model.free_RVs[before:]}
            tensors |= {variable.name: variable for variable in latent}
            blanks |= {variable.name: blank for variable, blank in latent.items()}
            named = {"loglik": loglik} | xp.corrections
            terms = graph_replace(list(named.values()), latent, strict=False)
            total = sum(terms[1:], terms[0])
            observations = Observations(engine, self.transforms, centre, blanks, total, frozen)
            add_observed(observations, list(tensors.values()), self.dims)
            for name, term in zip(named, terms, strict=True):
                name_only(name, observations.at(term, list(tensors.values())))
            if (order := engine.order_term(context.tensors, centre, xp)) is not None:
                pm.Potential("component_order", order)
        for name, start in context.starts.items():
            start_at(model[name], start)
        _start_given(model, space, centre, context.starts)
        return Graph(model, words, observations, context.signed)
