"""Translate a PyTensor graph into a `Program`, for inputs of known shapes.

Whatever does not depend on the input is computed at once. An op that only moves entries about is
run on their slots, in place of their values. Any op without a rule raises `NotImplementedError`.
"""

from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import CAReduce, Elemwise

from censura.bayes.callbacks import CallbackOp
from censura.bayes.interpreter.program import Program, Slots
from censura.bayes.interpreter.scalars import scalar_rules
from censura.bayes.ops import KernelOp

# For each op that moves entries about, which of its inputs hold entries, not sizes or indices.
_MOVERS = {
    **dict.fromkeys(("DimShuffle", "Reshape", "SpecifyShape", "ExtractDiag"), slice(1)),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), slice(1)),
    **dict.fromkeys(("JoinDims", "SplitDims"), slice(1)),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"), slice(2)),
    **dict.fromkeys(("Join", "MakeVector"), slice(None)),
}
_VIEWS = ("ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar")


def trace(program: Program, outputs: list[Any], given: dict[Any, Any]) -> list[Any]:
    """Add the outputs to the program, given the `Slots` or the numbers of the graph's inputs."""
    known, rules = dict(given), scalar_rules(program)

    def value_of(variable: Any) -> Any:
        if variable not in known and isinstance(variable, Constant | SharedVariable):
            return variable.data if isinstance(variable, Constant) else variable.get_value(True)
        return known[variable]

    for node in toposort(outputs, blockers=list(given)):
        operands = [value_of(variable) for variable in node.inputs]
        if isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, operands, strict=True))
            results = trace(program, node.op.inner_outputs, inner)
        elif any(isinstance(operand, Slots) for operand in operands):
            results = [_translate(program, rules, node, operands)]
        else:
            results = _perform(node, operands)
        known.update(zip(node.outputs, results, strict=False))
    return [value_of(variable) for variable in outputs]


def _perform(node: Any, operands: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, Elemwise) and (kind := node.outputs[0].dtype).startswith("float"):
        # NumPy would take the logarithm of a small whole number in half precision.
        operands = [np.asarray(x, np.result_type(x, kind)) for x in operands]
    with np.errstate(all="ignore"):
        node.op.perform(node, operands, storage)
    return [cell[0] for cell in storage]


def _translate(program: Program, rules: dict[str, Any], node: Any, operands: list[Any]) -> Any:
    op, name, first = node.op, type(node.op).__name__, operands[0]
    if isinstance(op, KernelOp):
        width = op.width(operands[2].places.shape[1])
        return program.kernel(op.address(), operands[0], operands[1], operands[2], width)
    if isinstance(op, CallbackOp):
        places = [program.places(operand) for operand in operands]
        function = op.flat([each.shape for each in places])
        return program.call(function, Slots(np.concatenate(places, axis=None)))
    if isinstance(op, Elemwise):
        return _elementwise(program, rules, node, operands)
    if isinstance(op, CAReduce):
        return _reduced(program, rules, op, first.places)
    if isinstance(op, CheckParameterValue):
        return rules["Switch"](rules["Mul"](*operands[1:]), first, -np.inf)
    if name in _VIEWS or (name in ("Assert", "CheckAndRaise") and _holds(operands[1:])):
        return first
    if name == "Alloc" and not any(isinstance(size, Slots) for size in operands[1:]):
        return Slots(np.broadcast_to(first.places, tuple(map(int, operands[1:]))))
    if name in ("Shape", "Shape_i"):
        return _perform(node, [first.places])[0]
    if type(getattr(op, "core_op", op)).__name__ == "Dot" and node.outputs[0].ndim <= 2:
        return program.dot(*operands)
    if name in _MOVERS and getattr(op, "set_instead_of_inc", True):
        return _moved(program, node, operands, _MOVERS[name])
    if name in _MOVERS:
        return _incremented(program, rules, node, operands)
    raise NotImplementedError(str(op))


def _incremented(program: Program, rules: dict[str, Any], node: Any, operands: list[Any]) -> Any:
    """``x[index] += y``, if no entry is named twice."""
    x, y, *index = operands
    if node.outputs[0].dtype != "float64" or any(isinstance(each, Slots) for each in index):
        raise NotImplementedError(str(node.op))
    shape, added = np.shape(getattr(x, "places", x)), program.places(y)
    hits, slots = (
        np.asarray(_perform(node, [np.zeros(shape), np.array(each, dtype=float), *index])[0])
        for each in (np.ones(added.shape), added)
    )
    if hits.max(initial=0) > 1:
        raise NotImplementedError(str(node.op))
    return rules["Add"](x, Slots(np.where(hits, slots, program.places(0.0)).astype(np.int64)))


def _holds(conditions: list[Any]) -> bool:
    return all(not isinstance(condition, Slots) and condition for condition in conditions)


def _moved(program: Program, node: Any, operands: list[Any], entries: slice) -> Slots:
    positions = range(len(operands))[entries]
    if type(node.op).__name__ == "Join" and not node.inputs[0].ndim:
        positions = positions[1:]
    for position in positions:
        operands[position] = np.array(program.places(operands[position]), dtype=float)
    if node.outputs[0].dtype != "float64" or any(isinstance(each, Slots) for each in operands):
        if type(node.op).__name__ == "MakeVector":
            return Slots(np.array(operands, dtype=np.int64))
        if type(node.op).__name__ != "DimShuffle":
            raise NotImplementedError(str(node.op))
    return Slots(np.asarray(_perform(node, operands)[0]).astype(np.int64))


def _elementwise(program: Program, rules: dict[str, Any], node: Any, operands: list[Any]) -> Any:
    name = type(node.op.scalar_op).__name__.removeprefix("Scalar")
    if name == "Cast" and (node.outputs[0].dtype == "float64" or node.inputs[0].dtype == "bool"):
        return operands[0]
    if name == "Second":
        shape = np.broadcast_shapes(*(np.shape(getattr(x, "places", x)) for x in operands))
        if isinstance(operands[1], Slots):
            return Slots(np.broadcast_to(operands[1].places, shape))
        return np.broadcast_to(operands[1], shape)
    if name not in rules:
        raise NotImplementedError(name)
    return rules[name](*operands)


def _reduced(program: Program, rules: dict[str, Any], op: Any, places: Any) -> Any:
    axes = range(places.ndim) if op.axis is None else op.axis
    kept = [axis for axis in range(places.ndim) if axis not in axes]
    shape = [places.shape[axis] for axis in kept]
    rows = Slots(places.transpose(*kept, *axes).reshape(int(np.prod(shape)), -1))
    name, ones = type(op.scalar_op).__name__, np.ones(rows.places.shape[1])
    if name == "Add":
        result = program.dot(rows, ones)
    elif name == "AND":
        result = rules["Invert"](program.dot(rules["Invert"](rows), ones))
    elif name == "OR":
        result = rules["LT"](0.0, program.dot(rules["NEQ"](rows, 0.0), ones))
    else:
        raise NotImplementedError(str(op))
    return Slots(result.places.reshape(shape))
