"""Where chains start, in a form that PyMC's model transformations accept.

`pm.do`, `pm.observe` and the rest refuse a model that has initial values. A variable's default
start is the support point of its op, so the op is given a subclass that remembers ours.
"""

import copy
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point

from censura.parts.tape import Tensor


@cache
def _started(kind: Any) -> Any:
    subclass = type(kind)(kind.__name__, (kind,), {"start": None})

    @_support_point.register(subclass)
    def remembered(op: Any, variable: Tensor, *inputs: Any) -> Tensor:
        if op.start is None or op.start.shape != variable.type.shape:
            # PyMC has rebuilt the variable, perhaps in another size.
            return _support_point.dispatch(kind)(op, variable, *inputs)
        return pt.constant(op.start)

    return subclass


def start_at(variable: Tensor, start: Any) -> None:
    op = copy.copy(variable.owner.op)
    op.__class__ = _started(op.__class__)
    op.start = np.asarray(start, dtype=float)
    variable.owner.op = op
