"""A PyMC model's log-density and variables, as programs of one unconstrained vector."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor

from censura.bayes.interpreter.polar import Polar
from censura.bayes.interpreter.program import Program, Slots
from censura.bayes.interpreter.tracing import trace
from censura.bayes.observed import TableVariable
from censura.kernels.arrays import Floats
from censura.kernels.program import interpreter as machine

TESTED_PRIORS = (
    *(pm.Normal, pm.HalfNormal, pm.LogNormal, pm.StudentT, pm.HalfStudentT, pm.Cauchy),
    *(pm.HalfCauchy, pm.Gamma, pm.InverseGamma, pm.Exponential, pm.Beta, pm.Uniform),
    *(pm.Laplace, pm.Logistic, pm.Weibull, pm.Flat, pm.HalfFlat),
)
"""The tests hold the program of each of these to PyTensor's own value and gradient."""


class Density:
    """Raises `NotImplementedError` if the graph holds a variable or an op that programs lack."""

    def __init__(self, model: pm.Model, names: list[str], polar: Polar | None = None) -> None:
        for variable in model.free_RVs:
            if not isinstance(variable.owner.op, TESTED_PRIORS):
                raise NotImplementedError(f"The distribution of {variable.name}")
        # PyMC is slow to derive a density. A table's is known, so it derives only the others.
        tables = [each for each in model.observed_RVs if isinstance(each.owner.op, TableVariable)]
        others = [each for each in (*model.basic_RVs, *model.potentials) if each not in tables]
        self._observations = tables[0].owner.op.observations if tables else None
        wanted = [model[name] for name in names] + (tables[0].owner.inputs[2:] if tables else [])
        # Without this PyTensor would start a C compiler, only to fold a few constants.
        with pytensor.config.change_flags(cxx=""):
            point, self._priors = model.initial_point(0), model.logp(others)
            variables = model.replace_rvs_by_values(wanted)
        self._tensors, self._polar = variables[len(names) :], polar
        self._shapes = {value: point[value.name].shape for value in model.value_vars}
        point |= polar.start(point) if polar else {}
        self.start: Floats = np.concatenate([point[v.name] for v in self._shapes], axis=None)
        self._expander, _, results = self._traced(variables[: len(names)])
        self._places = dict(zip(names, map(self._expander.places, results), strict=True))
        self._expander.finish()
        self.trace_logp()

    def trace_logp(self) -> None:
        """Set `logp`, under the plan that the table's likelihood has now."""
        program, terms, (priors, *tensors) = self._traced([self._priors, *self._tensors])
        if table := self._observations:
            given = dict(zip(table.placeholders.values(), tensors, strict=True))
            terms += [*trace(program, [table.total], given), table.log_jacobians.sum()]
        for term in terms or [0.0]:
            priors = program.apply(machine.ADD, priors, term)
        self.logp = program.finish()

    def _traced(self, outputs: list[Any]) -> tuple[Program, list[Any], list[Any]]:
        """A new program, the log-Jacobians of its coordinates, and the outputs in it."""
        program, given, first = Program(len(self.start)), {}, 0
        for variable, shape in self._shapes.items():
            size = int(np.prod(shape))
            given[variable] = Slots(program.input.places[first : first + size].reshape(shape))
            first += size
        jacobians = [self._polar.substitute(program, given)] if self._polar else []
        return program, jacobians, trace(program, outputs, given)

    def variables(self, points: Floats) -> dict[str, Floats]:
        """The named variables at points (..., size), with the same leading axes."""
        flat = np.concatenate(list(self._places.values()), axis=None)
        rows = np.array(points.reshape(-1, len(self.start)), order="C")
        table = np.array([self._expander.values(x, flat) for x in rows])
        ends = np.cumsum([places.size for places in self._places.values()])
        return {
            name: part.reshape(points.shape[:-1] + places.shape)
            for (name, places), part in zip(
                self._places.items(), np.hsplit(table, ends), strict=False
            )
        }
