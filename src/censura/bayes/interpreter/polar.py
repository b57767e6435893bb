"""Polar coordinates for two standard deviations, such as a field's and its nugget's.

Data fix the sum of two variances far better than their shares. The posterior then lies on an arc,
which no metric straightens, and which is nearly normal in a radius and an angle.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from censura.bayes.interpreter.program import Program
from censura.bayes.interpreter.tracing import trace

_QUARTER_TURN = np.pi / 2


@dataclass(frozen=True)
class Polar:
    """The first variable's place holds the log of the radius, and the second's the angle's probit.

    The density must be even in both variables, since only their positive quarter is reached.
    """

    units: dict[str, float]
    """For each of the two names, the standard deviation that a value of 1 stands for."""

    def start(self, point: dict[str, Any]) -> dict[str, Any]:
        first, second = (abs(point[name]) * unit for name, unit in self.units.items())
        share = np.clip(np.arctan2(second, first) / _QUARTER_TURN, 0.05, 0.95)
        coordinates = np.log(np.hypot(first, second)), special.ndtri(share)
        return dict(zip(self.units, coordinates, strict=True))

    def substitute(self, program: Program, given: dict[Any, Any]) -> Any:
        """Turn the two coordinates in `given` into the variables. Returns the log-Jacobian."""
        by_name = {variable.name: variable for variable in given}
        log_radius, probit = variables = [by_name[name] for name in self.units]
        sides = [
            pt.exp(log_radius) / unit * pt.sin(_QUARTER_TURN / 2 * pt.erfc(sign * probit / 2**0.5))
            for sign, unit in zip((1, -1), self.units.values(), strict=True)
        ]
        jacobian, *values = trace(program, [2 * log_radius - probit**2 / 2, *sides], given)
        given.update(zip(variables, values, strict=True))
        return jacobian
