"""A log-likelihood on the NumPy tape as a PyTensor op, so an engine needs no graph code."""

import copy
import math
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_dispatch

from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

Shapes = dict[str, tuple[int, ...]]
# The threads of a compiled sampler share one op, and so one function.
_ONE_AT_A_TIME = threading.RLock()


class FlatFunction:
    """A function of values, as a function of the entries of those that vary, end to end."""

    def __init__(self, function: Callable[[Values], Tensor], fixed: Values, shapes: Shapes) -> None:
        self.function, self.fixed, self.shapes = function, fixed, shapes

    def __copy__(self) -> "FlatFunction":
        return FlatFunction(copy.copy(self.function), self.fixed, self.shapes)

    def _on_tape(self, x: Tensor) -> Tensor:
        values, end = dict(self.fixed), 0
        for key, shape in self.shapes.items():
            first, end = end, end + math.prod(shape)
            values[key] = x[first:end].reshape(shape) if shape else x[first]
        return self.function(values)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The value and gradient. A sampler's wild points get -inf, which it rejects."""
        if not np.isnan(x).any():
            try:
                with np.errstate(all="ignore"):
                    value, gradient = tape.value_and_gradient(self._on_tape, x)
                if math.isfinite(value) and np.isfinite(gradient).all():
                    return value, gradient
            except (ArithmeticError, ValueError):
                pass
        return -math.inf, np.zeros(len(x))


class PythonOp(Op):
    """An op that calls Python under every backend."""

    if not hasattr(Op, "pullback"):

        def L_op(self, *arguments: Any) -> list[Tensor]:
            return self.pullback(*arguments)  # type: ignore[no-any-return]


class CallbackOp(PythonOp):
    """Its outputs are the function's value, and then its gradient in each input."""

    def __init__(
        self, function: Callable[[Values], Tensor], fixed: Values, keys: list[str]
    ) -> None:
        self.function, self.fixed, self.keys = function, fixed, keys

    def flat(self, shapes: list[tuple[int, ...]]) -> FlatFunction:
        return FlatFunction(self.function, self.fixed, dict(zip(self.keys, shapes, strict=True)))

    def make_node(self, *tensors: Tensor) -> Apply:
        inputs = [pt.as_tensor(tensor).astype("float64") for tensor in tensors]
        return Apply(self, inputs, [pt.dscalar(), *(each.type() for each in inputs)])

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [(), *arguments[-1]]

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        shapes = [np.shape(each) for each in inputs]
        with _ONE_AT_A_TIME:
            value, gradient = self.flat(shapes)(np.concatenate(inputs, axis=None))
        outputs[0][0] = np.array(value)
        parts = np.split(gradient, np.cumsum([math.prod(shape) for shape in shapes]))
        for output, part, shape in zip(outputs[1:], parts, shapes, strict=False):
            output[0] = part.reshape(shape).copy()

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            raise NotImplementedError("censura's likelihoods have no second derivatives.")
        return [cotangents[0] * slopes for slopes in outputs[1:]]


@numba_dispatch.numba_funcify.register(PythonOp)
def _funcify(op: PythonOp, node: Apply, **options: Any) -> Any:
    with warnings.catch_warnings():
        # Calling Python is this op's purpose, and nothing that a user could mend.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return numba_dispatch.generate_fallback_impl(op, node=node, **options)


def callback(function: Callable[[Values], Tensor], values: Values) -> Tensor:
    """`function(values)` as a scalar in a graph, where `function` works on the NumPy tape.

    Constants reach it as plain arrays. Each chain's thread calls its own `copy.copy(function)`, so
    one that keeps work space defines `__copy__`. Chains in other processes get it by cloudpickle.
    """
    fixed = {
        key: np.array(value.data if isinstance(value, Constant) else value, dtype=float)[()]
        for key, value in values.items()
        if isinstance(value, Constant) or not isinstance(value, Variable)
    }
    keys = [key for key in values if key not in fixed]
    if not keys:
        return pt.constant(np.float64(function(fixed)))
    return CallbackOp(function, fixed, keys)(*(values[key] for key in keys))[0]
