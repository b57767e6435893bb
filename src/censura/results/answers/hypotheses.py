"""Wald tests of written hypotheses, and of whole terms."""

import ast
import itertools
import math
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import suggestion
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers, Mask
from censura.parts.parameters import ParameterSpace, Values
from censura.parts.part import Cells
from censura.parts.smooths import KEY, Smooths
from censura.results.answers.protocol import AnsweringModel, TestedTerm
from censura.results.answers.uncertainty import (
    SMOOTH_WEIGHTS,
    DrawnEstimates,
    Estimates,
    Uncertainty,
)

_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_OPERATORS |= {ast.Div: operator.truediv, ast.Pow: operator.pow}
_SIGNS = {ast.UAdd: operator.pos, ast.USub: operator.neg}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_EXAMPLE = "as in 'x = 0, z = 0' or 'x = 2 * z'"
_LONGEST = 20_000

Side = Callable[[Floats], Any]


def _flat(space: ParameterSpace, values: Values) -> Floats:
    return space.flatten(space.estimates(values))


def _places(
    space: ParameterSpace, name: str, positions: Sequence[int], response: str | None = None
) -> Integers:
    """In `fit.params`, of some terms of a parameter, for every response or for one."""
    member = space.members[name]
    places = np.arange(space.size)[space.places[name]].reshape(member.shape)
    for axis, (dim, labels) in enumerate(member.coords.items()):
        if dim.endswith("term"):
            places = places.take(positions, axis)
        elif dim == "response" and response is not None:
            places = places.take([list(labels).index(response)], axis)
    return places.ravel()


def _vocabulary(model: AnsweringModel) -> dict[str, Integers]:
    """Each name that a hypothesis may use, with its places. Later kinds override earlier ones."""
    space = model._engine.parameters
    everything = np.arange(space.size)
    names = {name: everything[place] for name, place in space.places.items()}
    for term in model._tested_terms():
        names[term.label] = _places(space, term.parameter, term.positions)
    if "beta" in space.members:
        for k, label in enumerate(space.members["beta"].coords.get("term", ())):
            names[label] = _places(space, "beta", [k])
    for k, label in enumerate(space.labels):
        names.setdefault(label, everything[k : k + 1])
    return {name: places for name, places in names.items() if len(places)}


def named_places(model: AnsweringModel, names: str | Sequence[str]) -> Integers:
    """In `fit.params`, of some terms, coefficients or parameters."""
    known, names = _vocabulary(model), [names] if isinstance(names, str) else list(names)
    for name in [name for name in names if name not in known]:
        advice = suggestion(str(name), known, "names")
        raise InputError(f"{name!r} is neither a term nor in fit.params. {advice}")
    return np.unique(np.array([k for name in names for k in known[name]], dtype=np.int64))


def _side(node: ast.expr, places: list[Integers], names: list[str]) -> Side:
    """An arithmetic expression, as a function of the flat estimates. Nothing is executed."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return lambda flat: np.float64(number)
        case ast.Subscript(value=ast.Name(id="_"), slice=ast.Constant(value=int() as k)):
            return operator.itemgetter(places[k])
        case ast.UnaryOp(op=sign, operand=inner) if type(sign) in _SIGNS:
            function, operands = _SIGNS[type(sign)], [inner]  # type: Any, list[ast.expr]
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            function, operands = _OPERATORS[type(sign)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=[inner]) if name in _FUNCTIONS:
            function, operands = _FUNCTIONS[name], [inner]
        case _:
            text = re.sub(r"_\[(\d+)\]", lambda found: names[int(found[1])], ast.unparse(node))
            raise InputError(
                f"{text!r} is neither a term nor in fit.params. {suggestion(text, names, 'names')}"
            )
    sides = [_side(each, places, names) for each in operands]
    return lambda flat: function(*(side(flat) for side in sides))


def _equations(text: str, vocabulary: dict[str, Integers]) -> list[tuple[Side, Side]]:
    names = sorted(vocabulary, key=len, reverse=True)
    spelt = "|".join("(" + re.escape(name).replace(r"\ ", r"\s*") + ")" for name in names)
    pattern = re.compile(rf"(?<![\w.\[])`?(?:{spelt})`?(?![\w.\[])")
    coded = pattern.sub(lambda found: f"_[{(found.lastindex or 0) - 1}]", text.replace("_[", "_ ["))
    try:
        tree = ast.parse(f"[{re.sub('(?<![<>!=])=+', '==', coded)}]", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if not isinstance(tree, ast.List) or not tree.elts:
        advice = suggestion(text, names, "names")
        raise InputError(f"{text!r} is not a hypothesis. Write equations, {_EXAMPLE}. {advice}")
    equations: list[tuple[Side, Side]] = []
    for node in tree.elts:
        if not isinstance(node, ast.Compare):
            node = ast.Compare(node, [ast.Eq()], [ast.Constant(0)])
        if not all(isinstance(sign, ast.Eq) for sign in node.ops):
            raise InputError(f"{text!r} is one-sided, but Wald tests take equations, {_EXAMPLE}.")
        places = [vocabulary[name] for name in names]
        sides = [_side(each, places, names) for each in (node.left, *node.comparators)]
        equations += itertools.pairwise(sides)
    return equations


def wald_test(
    model: AnsweringModel, uncertainty: Uncertainty, hypothesis: Any, pinned: Mask | None = None
) -> pd.Series:
    """`pinned` marks the estimates that have no standard error."""
    listed = hypothesis if isinstance(hypothesis, list | tuple) else [hypothesis]
    if (
        not all(isinstance(each, str) for each in listed)
        or len(text := ", ".join(listed)) > _LONGEST
    ):
        raise InputError(f"The hypothesis must be text, {_EXAMPLE}, of under {_LONGEST:,} letters.")
    space, equations = model._engine.parameters, _equations(text, _vocabulary(model))

    def gaps(values: Values) -> Floats:
        flat = np.where(False if pinned is None else pinned, np.nan, _flat(space, values))
        try:
            return np.hstack([left(flat) - right(flat) for left, right in equations])
        except ValueError:
            raise InputError(
                f"{text!r} joins terms with unequal numbers of coefficients."
            ) from None

    found = uncertainty(gaps)
    if not (found.se > 0).all():
        raise InputError(
            f"Part of {text!r} has no standard error: it holds no parameter, or one that is on "
            "a boundary or not determined. To test a variance, use lr_test."
        )
    white = found.mapped(found.whitening())
    implied = found.root @ white.root.T @ white.estimate
    if (np.abs(implied - found.estimate) > 1e-4 * (found.se + np.abs(found.estimate))).any():
        raise InputError(f"The equations of {text!r} contradict one another.")
    return pd.Series(found.test(), dtype=object, name=text)


def _given(found: Estimates, own: Integers, others: Integers) -> Estimates:
    """The part of some estimates that is uncorrelated with the `others`."""
    if not len(others) or not np.isfinite(found.root[others]).all():
        return found.at(own)
    slopes = found.root[own] @ np.linalg.pinv(found.root[others] / found.se[others, None])
    matrix = np.hstack([np.eye(len(own)), -slopes / found.se[others]])
    return found.at(np.append(own, others)).mapped(matrix)


def _freedom(found: Estimates, variance: int, weights: Integers) -> float:
    """``2 tr F - tr F^2``, where F is the share of the weights' variance that the data remove."""
    root = found.root[weights] / math.sqrt(max(found.estimate[variance], 1e-300))
    if isinstance(found, DrawnEstimates):
        root = DrawnEstimates(found.draws[weights] / np.sqrt(found.draws[variance])).root
    left = np.linalg.svd(np.nan_to_num(root), compute_uv=False) ** 2
    return float((1 - np.minimum(left, 1) ** 2).sum())


def _smooth_tests(
    model: AnsweringModel, uncertainty: Uncertainty, response: str | None
) -> dict[str, dict[str, float]]:
    """Whether each curve is flat, along as many axes as it has degrees of freedom (Wood, 2013)."""
    parts, tests = model._engine.parts, {}
    for part in (each for each in parts.effects if isinstance(each, Smooths)):
        space, rows = model._engine.parameters, parts.mean.n_rows
        found = uncertainty(lambda v: np.hstack([_flat(space, v), v[SMOOTH_WEIGHTS]]))  # noqa: B023
        basis = part.matrix(Cells.of_rows(np.arange(0, rows, 1 + rows // 20_000), 1))
        design = parts.mean.design[:: 1 + rows // 20_000]  # type: ignore[attr-defined]
        for k, name in enumerate(part.names):
            owner, curve = part.responses[k // len(part.curves)], k % len(part.curves)
            if response not in (None, owner):
                continue
            straight, weights = list(part.straight[curve]), np.flatnonzero(part.owners == k)
            columns = np.hstack([design[:, straight], basis[:, weights % len(part.owner)]])
            places = np.append(_places(space, "beta", straight, owner), space.size + weights)
            heights = found.at(places.astype(int)).mapped(
                np.asarray(np.linalg.qr(columns, mode="r"))
            )
            freedom = len(straight) + _freedom(
                found, space.places[KEY].start + k, space.size + weights
            )
            axes = np.linalg.svd(np.nan_to_num(heights.root), full_matrices=False)[0]
            tests[name] = heights.mapped(axes.T[: max(math.ceil(freedom - 0.05), 1)]).test()
    return tests


def anova(
    model: AnsweringModel, uncertainty: Uncertainty, kind: int, response: str | None
) -> pd.DataFrame:
    if kind not in (2, 3):
        raise InputError(f"type={kind!r} must be 2 or 3. For terms added in turn, use lr_test.")
    names, space = model._modelled_responses().names, model._engine.parameters
    if response is not None and response not in names:
        advice = suggestion(str(response), names, "responses")
        raise InputError(f"response={response!r} is not in the model. {advice}")
    terms, found = model._tested_terms(), uncertainty(lambda values: _flat(space, values))

    def places(some: list[TestedTerm]) -> Integers:
        each = [_places(space, term.parameter, term.positions, response) for term in some]
        return np.concatenate([np.empty(0, dtype=np.int64), *each])

    tests = {}
    for term in terms:
        above = [other for other in terms if kind == 2 and term.factors < other.factors]
        tests[term.label] = _given(found, places([term]), places(above)).test()
    tests |= _smooth_tests(model, uncertainty, response)
    if not tests:
        raise InputError(
            "This model has no terms to test beyond an intercept. Test its parameters with "
            "wald_test."
        )
    return pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="term"))
