"""See early that a scale is heading for a singular matrix.

Where responses are seldom detected together, the likelihood creeps up all the way to a perfect
correlation. Integration there is slow and inaccurate, and there is no maximum to find. A high
correlation that the data do support is told apart by what it costs to back away from it.
"""

from collections.abc import Callable

from censura.engines.protocol import Engine
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats

_NO_EVIDENCE = 0.5


def collapsing(engine: Engine, likelihood: Likelihood, free: Floats) -> list[str]:
    """The parameters that are all but singular, though the data hardly ask for it."""
    space, names = engine.parameters, []
    values = space.constrain(free)
    for name, member in {} if engine.penalized else space.members.items():
        if (regular := member.less_singular(values)) is not None:
            here, there = (likelihood.pointwise(at).sum() for at in (values, regular))
            if member.at_boundary(values) or not here - there > _NO_EVIDENCE:
                names.append(name)
    return names


def collapse_test(engine: Engine, likelihood: Likelihood) -> Callable[[Floats], bool]:
    """A test at which `ascend` stops."""
    return lambda free: bool(collapsing(engine, likelihood, free))
