"""Starting values for a named curve, found from the data by a grid and least squares."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.curves.expression import Expression, value_of
from censura.parts.curves.least_squares import some_rows
from censura.parts.curves.named import NAMED_CURVES, NamedCurve
from censura.parts.curves.syntax import Call, Tree, names, parse, walk

_UNDONE = {"log": np.exp, "log2": np.exp2, "log10": lambda y: 10.0**y, "sqrt": np.square}


def _solved(argument: Tree, value: Any) -> tuple[str, Any] | None:
    """The name in an argument such as ``k``, ``exp(lk)`` or ``10^a``, and its value."""
    match argument:
        case str():
            return argument, value
        case Call("exp", (str() as name,)):
            return name, np.log(value)
        case Call("^", (float() as base, str() as name)):
            return name, np.log(value) / np.log(base)
    return None


def _named_calls(tree: Tree) -> list[Call]:
    return [x for x in walk(tree) if isinstance(x, Call) and x.function in NAMED_CURVES]


def self_starting(tree: Tree) -> list[str]:
    """The parameters that stand in the slots of named curves, and so can be found."""
    found = []
    for call in _named_calls(tree):
        curve = NAMED_CURVES[call.function]
        arguments = curve.arguments(call)
        found += [pair[0] for slot in curve.parameters if (pair := _solved(arguments[slot], 1.0))]
    return list(dict.fromkeys(found))


def _candidates(curve: NamedCurve, variables: Floats, target: Floats) -> dict[str, Floats]:
    """Each point of the grid, with the best linear parameters in absolute and relative terms."""
    linear = tuple(name for name in curve.parameters if name not in curve.nonlinear)
    expression = Expression.of(parse(curve.text), linear + curve.nonlinear)
    columns = variables[:, [curve.variables.index(name) for name in expression.columns]]
    finite = variables[np.isfinite(variables[:, -1]), -1]
    grid = np.array(list(curve.grid(finite if len(finite) else np.zeros(1))), dtype=float)
    grid = grid.reshape(-1, len(curve.nonlinear))
    points = np.repeat(np.column_stack([np.ones((len(grid), len(linear))), grid]), len(target), 0)
    found = expression.evaluate(points.T, np.tile(columns, (len(grid), 1)), slopes=True)
    basis = found[:1] if curve.reciprocal else found[1 : 1 + len(linear)]
    basis = np.nan_to_num(basis, posinf=0, neginf=0).T.reshape(len(grid), len(target), len(linear))
    relative = 1 / np.maximum(np.abs(target), np.quantile(np.abs(target), 0.05) + 1e-100)
    best = np.concatenate(
        [np.linalg.pinv(basis * w[:, None]) @ (target * w) for w in (relative**0, relative)]
    )
    table = np.column_stack([1 / best if curve.reciprocal else best, np.tile(grid, (2, 1))])
    return dict(zip(linear + curve.nonlinear, table.T, strict=True))


def find_starts(
    tree: Tree, given: Mapping[str, float], columns: Mapping[str, Floats], filled: Floats
) -> dict[str, float]:
    """The `given` starts, and then those of the named curves' other parameters."""
    kept, starts = some_rows(filled), dict(given)
    known, observed = {name: column[kept] for name, column in columns.items()}, filled[kept]
    undo = _UNDONE.get(tree.function, np.array) if isinstance(tree, Call) else np.array
    for call in reversed(_named_calls(tree)):
        curve = NAMED_CURVES[call.function]
        arguments = curve.arguments(call)
        if not (wanted := [name for name in self_starting(call) if name not in starts]):
            continue
        advice = f"Give start= for {', '.join(wanted)}."
        trees = [arguments[name] for name in curve.variables]
        if not {name for each in trees for name in names(each)} <= known.keys() | starts.keys():
            raise InputError(f"{call.function}() has a parameter among its variables. {advice}")
        variables = np.column_stack([value_of(x, known | starts, len(observed)) for x in trees])
        with np.errstate(all="ignore"):
            target = np.nan_to_num(undo(observed))  # type: ignore[operator]
            table = _candidates(curve, variables, target)
            solved = dict(filter(None, (_solved(arguments[n], table[n]) for n in curve.parameters)))
            count = len(solved[wanted[0]])
            tried = {name: np.tile(column, count) for name, column in known.items()} | starts
            tried |= {name: np.repeat(solved[name], len(observed)) for name in wanted}
            whole = set(names(tree)) <= tried.keys()
            fitted = value_of(tree if whole else call, tried, count * len(observed))
            misfit = fitted.reshape(count, len(observed)) - (observed if whole else target)
            misfit = (misfit**2).sum(axis=1) + sum(0 * solved[name] for name in wanted)
        if not np.isfinite(misfit).any():
            raise InputError(f"No curve of the shape {call.function}() suits the data. {advice}")
        starts |= {name: float(solved[name][np.nanargmin(misfit)]) for name in wanted}
    return {name: starts[name] for name in (*given, *self_starting(tree))}
