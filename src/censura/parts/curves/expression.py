"""A curve as a list of elementary steps, which the kernels and a posterior's graph both follow."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from censura.data.columns import suggestion
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.kernels.curves import program
from censura.parts.curves.named import NAMED_CURVES
from censura.parts.curves.syntax import Call, Tree, names, parse, substitute
from censura.parts.tape import Tensor

_ELEMENTARY = {
    **{"+": program.ADD, "-": program.SUBTRACT, "*": program.MULTIPLY, "/": program.DIVIDE},
    **{"^": program.POWER, "max": program.MAXIMUM, "exp": program.EXP, "log": program.LOG},
    **{"sin": program.SIN, "tanh": program.TANH, "atan": program.ARCTAN, "erfc": program.ERFC},
}
_DERIVED = {
    "log2": f"log(x) * {1 / math.log(2)}",
    "log10": f"log(x) * {1 / math.log(10)}",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
    "sqrt": "x ^ 0.5",
    "abs": "max(x, -x)",
    "min": "-max(-x, -y)",
    "cos": f"sin(x + {math.pi / 2})",
    "tan": "sin(x) / cos(x)",
    "expit": "1 / (1 + exp(-x))",
    "plogis": "expit(x)",
    "pnorm": f"0.5 * erfc(x * -{math.sqrt(0.5)})",
    "pmax": "max(x, y)",
    "pmin": "min(x, y)",
}
FUNCTIONS = (*filter(str.isalpha, _ELEMENTARY), *_DERIVED, *NAMED_CURVES)
_IN_GRAPHS: dict[int, Any] = {
    **{program.ADD: operator.add, program.SUBTRACT: operator.sub, program.POWER: operator.pow},
    **{program.MULTIPLY: operator.mul, program.DIVIDE: operator.truediv},
    **{program.MAXIMUM: "maximum", program.EXP: "exp", program.LOG: "log"},
}


def written_out(tree: Tree) -> Tree:
    """The tree with each named curve replaced by its formula. Unknown functions are refused."""
    if not isinstance(tree, Call):
        return tree
    name, call = tree.function, Call(tree.function, tuple(map(written_out, tree.arguments)))
    if name in NAMED_CURVES:
        return NAMED_CURVES[name].expanded(call)
    if name in _DERIVED:
        wanted = len(names(parse(_DERIVED[name])))
    elif name in _ELEMENTARY:
        wanted = 1 + (_ELEMENTARY[name] < program.EXP)
    elif name == "offset":
        raise InputError("A curve needs no offset(). Add the column to the expression itself.")
    else:
        advice = suggestion(name, FUNCTIONS, "functions")
        if not advice.endswith("?"):
            advice = f"The functions are {', '.join(FUNCTIONS)}. A product needs its *."
        raise InputError(f"A curve has no function {name!r}. {advice}")
    if len(call.arguments) != wanted:
        count = "one argument" if wanted == 1 else "two arguments"
        raise InputError(f"{name}() takes {count}, but has {len(call.arguments)} in the curve.")
    return call


@dataclass(frozen=True, eq=False)
class Expression:
    """A function of `parameters` and `columns`. With `numbers`, they are the steps' inputs."""

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    numbers: Floats
    steps: Integers

    def same_as(self, other: "Expression") -> bool:
        pairs = zip(astuple(self), astuple(other), strict=True)
        return all(np.array_equal(*pair) for pair in pairs)

    @classmethod
    def of(cls, tree: Tree, parameters: Sequence[str]) -> "Expression":
        """Of a tree that is `written_out`. Its other names are columns."""
        columns = tuple(name for name in names(tree) if name not in parameters)
        inputs: dict[Tree, int] = {name: k for k, name in enumerate((*parameters, *columns))}
        steps: dict[tuple[int, int, int], int] = {}

        def emit(node: Tree, bound: Mapping[str, int]) -> int:
            """An input's number, or a step's bitwise complement. Equal steps are done once."""
            if not isinstance(node, Call):
                return bound[node] if node in bound else inputs.setdefault(node, len(inputs))  # type: ignore[index]
            if node.function == "^" and node.arguments[1] == 2:
                base = emit(node.arguments[0], bound)
                return ~steps.setdefault((program.MULTIPLY, base, base), len(steps))
            operands = [emit(each, bound) for each in node.arguments]
            if node.function in _DERIVED:
                return emit(parse(_DERIVED[node.function]), dict(zip("xy", operands, strict=False)))
            step = _ELEMENTARY[node.function], operands[0], operands[-1]
            return ~steps.setdefault(step, len(steps))

        emit(tree if isinstance(tree, Call) else Call("+", (tree, 0.0)), {})
        table = np.array(list(steps), dtype=np.int64)
        table[:, 1:] = np.where(table[:, 1:] < 0, len(inputs) + ~table[:, 1:], table[:, 1:])
        numbers = np.array(list(inputs)[len(parameters) + len(columns) :], dtype=float)
        return cls(tuple(parameters), columns, numbers, table)

    def inputs(self, parameters: Floats, columns: Floats) -> Floats:
        """(inputs, rows), from `parameters`, (p, rows or 1), and `columns`, (rows, k)."""
        first, second = len(self.parameters), len(self.parameters) + len(self.columns)
        inputs = np.empty((second + len(self.numbers), len(columns)))
        inputs[:first], inputs[first:second] = parameters, columns.T
        inputs[second:] = self.numbers[:, None]
        return inputs

    def evaluate(self, parameters: Floats, columns: Floats, slopes: bool = False) -> Floats:
        """The value in each row and, if asked, below it the slope in each parameter."""
        inputs = self.inputs(parameters, columns)
        return program.evaluate(self.steps, inputs, len(self.parameters) * slopes)

    def registers(self, parameters: Tensor, columns: Tensor, xp: Any) -> list[Tensor]:
        """The inputs and the result of each step, on a namespace; the last is the curve."""
        found = [parameters[k] for k in range(len(self.parameters))]
        found += [*(columns[:, k] for k in range(len(self.columns))), *self.numbers]
        for operation, left, right in self.steps.tolist():
            function = _IN_GRAPHS[operation]
            function = getattr(xp, function) if isinstance(function, str) else function
            found.append(function(*[found[left], found[right]][: 1 + (operation < program.EXP)]))
        return found

    def suits_graphs(self, parameters: Floats, columns: Floats) -> bool:
        """Whether graphs have its steps, and none needs the kernel's care of zero and infinity."""
        if not set(self.steps[:, 0]) <= _IN_GRAPHS.keys():
            return False
        with np.errstate(all="ignore"):
            found = self.registers(parameters, columns, np)
        bases = self.steps[self.steps[:, 0] == program.POWER, 1]
        return all(np.isfinite(x).all() for x in found) and all(np.all(found[k]) for k in bases)


def value_of(tree: Tree, known: Mapping[str, Any], rows: int) -> Floats:
    """A tree's value in each row, where every name is a `known` number or column."""
    expression = Expression.of(written_out(tree), ())
    columns = np.empty((rows, len(expression.columns)))
    for place, name in enumerate(expression.columns):
        columns[:, place] = known[name]
    return expression.evaluate(np.empty((0, 1)), columns)[0]


def with_pi(tree: Tree, taken: Any) -> Tree:
    """The name `pi` is the number, unless it is among those `taken`."""
    return tree if "pi" in taken else substitute(tree, {"pi": math.pi})
