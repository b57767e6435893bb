"""The subjects' rows and the scale of their effects, at some values of the parameters."""

from typing import NamedTuple

import numpy as np

from censura.data.censored import Censored
from censura.engines.roots import cholesky
from censura.engines.runs import offsets, positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.curves import program
from censura.kernels.curves.integration import TINY, Rows
from censura.parts import tape
from censura.parts.curves.effects import CurveEffects
from censura.parts.curves.errors import variance_terms
from censura.parts.curves.mean import CurveMean
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.tape import Tensor


class Tensors(NamedTuple):
    """All that the likelihood takes from the values, on the tape."""

    parameters: Tensor
    """(the curve's parameters, rows)."""
    constant: Tensor
    growing: Tensor
    power: Tensor
    factor: Tensor
    """A square root of D."""


def square_root(values: Values) -> Tensor:
    """The optimiser's own factor of D, which stays smooth where D is singular, or Cholesky's."""
    return values["D factor"] if "D factor" in values else cholesky(values["D"])


class Subjects:
    """Makes the kernels' `Rows` from parts whose rows come subject by subject."""

    def __init__(self, parts: Parts, sizes: Integers, cells: Censored | None = None) -> None:
        """Without `cells`, nothing is known of the responses."""
        mean, (effects,), count = parts.mean, parts.effects, parts.mean.n_rows
        assert isinstance(mean, CurveMean) and isinstance(effects, CurveEffects)
        self.family, self._mean, self._random = parts.family, mean, effects.places
        self._parameters = mean.parameter_values(tape)
        self._variances, self.first = variance_terms(parts.errors, count), offsets(sizes)
        self.owner = positions(sizes)[0]
        ends = (-np.inf, np.inf) if cells is None else (cells.lower[:, 0], cells.upper[:, 0])
        self._lower, self._upper = (np.full(count, end) for end in ends)
        self.detects = np.add.reduceat(1.0 * (self._lower == self._upper), self.first[:-1])

    def tensors(self, values: Values) -> Tensors:
        return Tensors(self._parameters(values), *self._variances(values), square_root(values))

    def rows(self, tensors: Tensors) -> Rows:
        parameters, constant, growing, power, _ = map(tape.plain, tensors)
        expression = self._mean.expression
        return Rows(
            steps=expression.steps,
            inputs=expression.inputs(parameters, self._mean.columns),
            n_parameters=len(parameters),
            random=self._random,
            first=self.first,
            lower=self._lower,
            upper=self._upper,
            constant=constant,
            growing=growing,
            power=float(power),
        )

    def at(self, values: Values) -> tuple[Rows, Floats]:
        """The rows, and the factor of D."""
        tensors = self.tensors(values)
        return self.rows(tensors), np.ascontiguousarray(tape.plain(tensors.factor))


def rows_of(rows: Rows, subjects: Integers) -> tuple[Rows, Integers]:
    """The rows of these subjects, which may repeat, and where each came from."""
    sizes = np.diff(rows.first)[subjects]
    place, within = positions(sizes)
    source = rows.first[subjects][place] + within
    by_row = {
        name: getattr(rows, name)[source] for name in ("lower", "upper", "constant", "growing")
    }
    return rows._replace(inputs=rows.inputs.take(source, 1), first=offsets(sizes), **by_row), source


def curves(rows: Rows, effects: Floats, slopes: bool = False) -> Floats:
    """The curve in each row, given each subject's effects, and below it any slopes."""
    inputs = rows.inputs.copy()
    inputs[rows.random] += np.repeat(effects, rows.first[1:] - rows.first[:-1], axis=0).T
    return program.evaluate(rows.steps, inputs, rows.n_parameters * slopes)


def variances(rows: Rows, means: Floats) -> Floats:
    """Of the errors, where the mixing variable is one."""
    return rows.constant + rows.growing * (means**2 + TINY) ** rows.power
