"""A PyMC model's log-density and variables, as programs of one unconstrained vector."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor

from censura.bayes.interpreter.program import Program, Slots
from censura.bayes.interpreter.tracing import trace
from censura.bayes.pointwise import with_totals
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

    def __init__(self, model: pm.Model, names: list[str]) -> None:
        for variable in model.free_RVs:
            if not isinstance(variable.owner.op, TESTED_PRIORS):
                raise NotImplementedError(f"The distribution of {variable.name}")
        # Without this PyTensor would start a C compiler, only to fold a few constants.
        with pytensor.config.change_flags(cxx=""):
            point, logp = model.initial_point(0), with_totals(model.logp())
            variables = model.replace_rvs_by_values([model[name] for name in names])
        self._shapes = {value: point[value.name].shape for value in model.value_vars}
        self.start: Floats = np.concatenate([point[v.name] for v in self._shapes], axis=None)
        self.logp, (total,) = self._traced([logp])
        self.logp.apply(machine.ADD, total)
        self.logp.finish()
        self._expander, results = self._traced(variables)
        self._places = dict(zip(names, map(self._expander.places, results), strict=True))
        self._expander.finish()

    def _traced(self, outputs: list[Any]) -> tuple[Program, list[Any]]:
        program, given, first = Program(len(self.start)), {}, 0
        for variable, shape in self._shapes.items():
            size = int(np.prod(shape))
            given[variable] = Slots(program.input.places[first : first + size].reshape(shape))
            first += size
        return program, trace(program, outputs, given)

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
