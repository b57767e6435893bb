"""A model's table of responses as one observed variable, for any engine.

Its density is the engine's term in the graph, and its draws are the engine's, as the instrument
would have recorded them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.tensor.random.op import RandomVariable

from censura.bayes.compatibility import apply_variable
from censura.bayes.namespace import GraphNamespace
from censura.bayes.pointwise import PointwiseOp
from censura.data.censored import Censored
from censura.data.recensoring import Instrument
from censura.data.transforms import Transform
from censura.engines.measured_scale import log_jacobians
from censura.engines.protocol import SEARCH_TOLERANCE, Engine
from censura.engines.terms import Likelihood
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

OBSERVED = "y"


@dataclass(eq=False)
class Observations:
    """An engine's data, and their log-likelihood as a graph of some placeholders."""

    engine: Engine
    transforms: Sequence[Transform]
    centre: Values
    placeholders: Values
    """For each value, and then for any latent variable. A constant stands for itself."""
    total: Tensor
    frozen: Likelihood | None
    """The plan behind `total`; None if that is the likelihood given latent variables."""

    @cached_property
    def instrument(self) -> Instrument:
        return Instrument.of(self.engine.response)

    @cached_property
    def log_jacobians(self) -> Floats:
        """By row, what takes its density to the scale of the measurements."""
        return np.nan_to_num(log_jacobians(self.engine, self.transforms), posinf=0.0)

    def plan(self, frozen: Likelihood) -> None:
        """Integrate by this plan from now on."""
        self.frozen, self.total = frozen, frozen.graph(self.placeholders, GraphNamespace())

    def values(self, arrays: Sequence[Any]) -> Values:
        return {
            key: np.array(a, dtype=float)[()]
            for key, a in zip(self.placeholders, arrays, strict=True)
        }

    def draw(self, arrays: Sequence[Any], rng: np.random.Generator) -> Floats:
        return self.instrument.record(self.engine.simulate(self.values(arrays), rng)).filled()

    def of(self, table: Floats) -> "Observations":
        """The same model of another table, which is read as the instrument would report it."""
        old, instrument = self.engine.response, self.instrument
        if table.shape != old.shape:
            raise InputError(f"{OBSERVED} must have the shape {old.shape}, not {table.shape}.")
        same = (table == old.filled()) | (np.isnan(table) & old.is_missing)
        if same.all():
            return self
        if np.isinf(table).any():
            raise InputError(f"{OBSERVED} holds an infinity. Put a censored cell at its limit.")
        bounds = self.engine.parts.truncation
        if bounds is not None and ((table < bounds.lower) | (table > bounds.upper)).any():
            raise InputError(f"{OBSERVED} holds a value beyond the model's truncation.")
        beyond = np.where(table == instrument.low_limit, np.nextafter(table, -np.inf), table)
        beyond = np.where(table == instrument.high_limit, np.nextafter(table, np.inf), beyond)
        read = instrument.record(beyond)
        lower = np.select([same, old.is_missing], [old.lower, table], read.lower)
        upper = np.select([same, old.is_missing], [old.upper, table], read.upper)
        other = replace(self, engine=replace(self.engine, response=Censored(lower, upper)))
        other.plan(other.engine.likelihood(self.centre, SEARCH_TOLERANCE))
        return other

    def at(self, total: Tensor, tensors: Sequence[Tensor]) -> Tensor:
        """A graph of the placeholders, with these tensors in their places."""
        pairs = zip(self.placeholders.values(), tensors, strict=True)
        given = {old: new for old, new in pairs if not isinstance(old, Constant)}
        return graph_replace(total, given, strict=False)

    def logp(self, tensors: Sequence[Tensor]) -> Tensor:
        """One term for each block that holds data, on the scale of the measurements."""
        engine, frozen, by_row = self.engine, self.frozen, self.log_jacobians
        total = self.at(self.total, tensors) + by_row.sum()
        if frozen is None:
            return total[None]
        blocks = np.unique(engine.block_of_row[~engine.response.is_missing.all(axis=1)])
        jacobians = np.bincount(engine.block_of_row, by_row)

        def terms(arrays: Sequence[Any]) -> Floats:
            return (frozen.pointwise(self.values(arrays)) + jacobians)[blocks]

        return PointwiseOp(terms, len(blocks))(total, *tensors)


class TableVariable(RandomVariable):
    """(rows, responses) on the modelled scale: a censored cell at its limit, a missing one NaN."""

    name, dtype, _print_name = "censura_table", "float64", ("Censored", "\\operatorname{Censored}")
    __props__ = (*RandomVariable.__props__, "observations")

    def __init__(self, observations: Observations, **options: Any) -> None:
        self.observations, tensors = observations, observations.placeholders.values()
        cores = (",".join(f"p{k}_{axis}" for axis in range(t.ndim)) for k, t in enumerate(tensors))
        signature = ",".join(f"({core})" for core in cores) + "->(rows,responses)"
        super().__init__(**options | {"signature": signature})

    def _supp_shape_from_params(self, *_: Any, **__: Any) -> tuple[int, ...]:
        return self.observations.engine.response.shape

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Floats:
        *arrays, size = arguments
        cuts = [
            (np.shape(a), np.ndim(a) - n) for a, n in zip(arrays, self.ndims_params, strict=True)
        ]
        batch = np.broadcast_shapes(*(s[:k] for s, k in cuts)) if size is None else tuple(size)
        arrays = [np.broadcast_to(a, batch + s[k:]) for a, (s, k) in zip(arrays, cuts, strict=True)]
        tables = [self.observations.draw([a[at] for a in arrays], rng) for at in np.ndindex(batch)]
        return np.reshape(tables, batch + self._supp_shape_from_params())


@_logprob.register(TableVariable)
def _table_logp(
    op: TableVariable, values: Any, rng: Any, size: Any, *tensors: Any, **_: Any
) -> Tensor:
    if not isinstance(values[0], Constant):
        raise InputError(
            f"The likelihood is planned for one table, so {OBSERVED} cannot be free or mutable. "
            f"Give an array, as in pm.observe(graph, {{'{OBSERVED}': table}})."
        )
    return op.observations.of(np.asarray(values[0].data)).logp(tensors)


def name_only(name: str, tensor: Tensor) -> None:
    """Let ``model[name]`` find a tensor that no sampler computes, and that no copy keeps stale."""
    pm.modelcontext(None).add_named_variable(tensor.copy(name=name))


def add_observed(observations: Observations, tensors: list[Tensor], dims: dict[str, Any]) -> None:
    """Add the table to the PyMC model in context."""
    model, names = pm.modelcontext(None), []
    for dim, labels in dims.items():
        # With uncertain predictors, the table has more columns than there are responses.
        names.append(dim if model.coords.get(dim, tuple(labels)) == tuple(labels) else "column")
        model.add_coord(names[-1], labels)
    table = pt.constant(observations.engine.response.filled())
    variable = apply_variable(TableVariable(observations), *tensors)
    model.register_rv(variable, OBSERVED, observed=table, dims=tuple(names))
