"""The M-step that EM, MCEM and SAEM share."""

from typing import Any

import numpy as np

from censura.engines.protocol import Engine
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.ascent import Function, ascend
from censura.likelihood.objective import curvature, in_coordinates, objective, safe_inverse
from censura.parts.families import TAIL_PARAMETERS
from censura.parts.parameters import Values
from censura.parts.tape import Tensor


class _Climber:
    """Maximises a series of similar functions in some coordinates, keeping their curvature."""

    def __init__(self, moving: Integers, max_steps: int) -> None:
        self.moving, self.max_steps = moving, max_steps
        self.inverse: Floats | None = None

    def __call__(self, function: Function, free: Floats) -> Floats:
        part, x = in_coordinates(function, free, self.moving), free[self.moving]
        if self.inverse is None:
            self.inverse = safe_inverse(curvature(part, x, part(x)[1]))
        reached = ascend(part, x, self.inverse, 1e-7, self.max_steps, patience=1)
        self.inverse = reached.inverse if reached.converged or (reached.x != x).any() else None
        moved = free.copy()
        moved[self.moving] = reached.x
        return moved


class MStep:
    """Maximises Q with nu and rho held, in closed form if the model has one.

    Then, as in ECME, it raises the likelihood itself in those, for which Q would be very slow.
    """

    def __init__(self, engine: Engine, max_steps: int) -> None:
        self.engine, space = engine, engine.parameters
        everything = np.arange(space.size)
        self._nu = np.concatenate(
            [everything[space.places.get(name, slice(0))] for name in TAIL_PARAMETERS]
        )
        self._climb_q = _Climber(np.setdiff1d(everything, self._nu), max_steps)
        self._climb_nu = _Climber(self._nu, 1)

    def __call__(self, statistics: Any, free: Floats, likelihood: Likelihood | None) -> Floats:
        """The next free vector. `likelihood` may be None unless it `needs_likelihood`."""
        engine, space = self.engine, self.engine.parameters
        values = (
            None if engine.penalized else engine.closed_form_step(statistics, space.constrain(free))
        )
        if values is None:

            def expected(at: Values) -> Tensor:
                complete = engine.expected_loglik(statistics, at)
                return complete + likelihood.truncation(at) if likelihood else complete

            moved = self._climb_q(objective(space, expected), free)
        else:
            moved = space.unconstrain(values)
            moved[self._nu] = free[self._nu]
        if len(self._nu) and likelihood is not None:
            moved = self._climb_nu(objective(space, likelihood), moved)
        return moved

    @property
    def needs_likelihood(self) -> bool:
        return len(self._nu) > 0 or self.engine.recorded is not None
