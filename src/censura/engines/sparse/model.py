"""What the smooths and the posterior's graph need of the sparse engine."""

from typing import Protocol

import numpy as np

from censura.engines.blocks.engine import BlockEngine
from censura.engines.sparse.approximation import Approximation
from censura.kernels.arrays import Floats
from censura.parts.model import Parts
from censura.parts.parameters import ParameterSpace, Values


class LatentModel(Protocol):
    parts: Parts

    @property
    def alone(self) -> BlockEngine: ...

    @property
    def parameters(self) -> ParameterSpace: ...

    def approximate(self, values: Values) -> Approximation: ...

    def variables(self, term: int) -> slice: ...


def coefficient_moves(model: LatentModel, values: Values) -> tuple[Floats, Floats]:
    """Steps that span `beta`, (entries, k), and how each moves the cells' means, (cells, k)."""
    space, location, beta = model.parameters, model.alone.location, values["beta"]
    member, base = space.members["beta"], location(values)
    origin = member.constrain(np.zeros(member.size), values)
    steps = [member.constrain(step, values) - origin for step in np.eye(member.size)]
    moves = [location(values | {"beta": beta + step}) - base for step in steps]
    return np.reshape(steps, (member.size, member.size)).T, np.reshape(
        moves, (member.size, len(base))
    ).T
