"""Read a nonlinear model's curve, its starting values and the predictors of its parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import listing, numeric_column, row_name, suggestion
from censura.data.design import Design, build_exact_design, exact_columns
from censura.data.terms.predictors import is_missing
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.curves import least_squares
from censura.parts.curves.expression import Expression, value_of, with_pi, written_out
from censura.parts.curves.mean import CurveMean
from censura.parts.curves.self_start import find_starts, self_starting
from censura.parts.curves.syntax import Call, Tree, names, parse, walk

_EXAMPLE = "as in start={'a': 5, 'k': 0.1}"


def _read_start(start: Any) -> dict[str, float]:
    start = dict(start) if isinstance(start, pd.Series) else {} if start is None else start
    if not isinstance(start, Mapping):
        raise InputError(f"start={start!r} must be a dict of the curve's parameters, {_EXAMPLE}.")
    for name, value in start.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"start[{name!r}] is {value!r}, but must be one finite number.")
    return {str(name): float(value) for name, value in start.items()}


class CurveInputs:
    """The right side of a nonlinear formula, with the options that name its parameters."""

    def __init__(self, text: str, source: pd.DataFrame, start: Any, predictors: Any) -> None:
        self.given = _read_start(start)
        self._tree = with_pi(parse(text), [*self.given, *source.columns])
        self._whole = written_out(self._tree)
        parameters = list(dict.fromkeys([*self.given, *self_starting(self._tree)]))
        self.expression = Expression.of(self._whole, parameters)
        self._check_names(source)
        if predictors is not None and not isinstance(predictors, Mapping):
            raise InputError(
                f"predictors={predictors!r} must be a dict from a parameter to its own predictors, "
                "as in {'k': 'arm'}."
            )
        self._formulas = {}
        for name, formula in (predictors or {}).items():
            self.place(name, "predictors")
            if not isinstance(formula, str):
                raise InputError(f"predictors[{name!r}] must be a formula, such as 'arm + age'.")
            self._formulas[name] = formula.strip().removeprefix("~")
        own = [name for text in self._formulas.values() for name in exact_columns(text, source)]
        self.columns = list(dict.fromkeys([*self.expression.columns, *own]))
        self.designs: dict[str, Design] = {}

    def _check_names(self, source: pd.DataFrame) -> None:
        parameters, used = self.expression.parameters, names(self._whole)
        for name in self.expression.columns:
            if name not in source.columns:
                advice = suggestion(name, [*parameters, *source.columns], "parameters and columns")
                raise InputError(
                    f"The curve has {name!r}, which is neither a column nor a parameter. {advice} "
                    f"If it is a parameter, give it a value in start=."
                )
        for name in parameters:
            if name in source.columns:
                raise InputError(
                    f"{name!r} is both a parameter of the curve and a column of the data. Give "
                    "the parameter another name, or drop the column."
                )
            if name not in used:
                raise InputError(
                    f"start has {name!r}, which is not in the curve. "
                    f"{suggestion(name, used, 'names in the curve')}"
                )
        if not parameters:
            raise InputError(f"The curve has no parameters. Name them in start=, {_EXAMPLE}.")

    def place(self, name: Any, option: str) -> int:
        """Of a parameter that an option names."""
        parameters = self.expression.parameters
        if name not in parameters:
            advice = suggestion(str(name), parameters, "parameters")
            raise InputError(
                f"{option}= has {name!r}, which is no parameter of the curve. {advice}"
            )
        return parameters.index(name)

    def _columns(self, frame: pd.DataFrame) -> Floats:
        columns = np.empty((len(frame), len(self.expression.columns)))
        for place, name in enumerate(self.expression.columns):
            if name in frame and frame[name].dtype.kind == "O":
                cells = frame[name][~is_missing(frame[name])].astype(str)
                if len(cells) and cells.str.match(r"[^\W\d]").all():
                    raise InputError(
                        f"Column {name!r} in the curve holds labels, and not numbers. To let a "
                        f"parameter k differ between them, give predictors={{'k': {name!r}}}."
                    )
            columns[:, place] = numeric_column(frame, name, "in the curve")
        return columns

    def _design(self, matrices: Mapping[str, Floats], rows: int) -> Floats:
        ones = np.ones((rows, 1))
        return np.hstack([matrices.get(name, ones) for name in self.expression.parameters])

    def mean(self, frame: pd.DataFrame, filled: Floats) -> CurveMean:
        """Of the fitted rows, with stand-ins for their responses. Refuses a hopeless curve."""
        expression, columns = self.expression, self._columns(frame)
        known = dict(zip(expression.columns, columns.T, strict=True))
        start = find_starts(self._tree, self.given, known, filled)
        self._refuse_infinite(frame, known, start)
        terms, owner = [], []
        for place, name in enumerate(expression.parameters):
            own = ("Intercept",)
            if name in self._formulas:
                role = f"predictors[{name!r}]"
                self.designs[name] = build_exact_design(self._formulas[name], frame, role)
                if not (own := self.designs[name].names):  # type: ignore[assignment]
                    raise InputError(
                        f"{role} has no terms. To fix {name}, write its value instead."
                    )
            terms += [name if term == "Intercept" else f"{name}:{term}" for term in own]
            owner += [place] * len(own)
        mean = CurveMean(
            expression=expression,
            columns=columns,
            design=self._design({n: each.matrix for n, each in self.designs.items()}, len(frame)),
            owner=np.array(owner),
            terms=tuple(terms),
            start=np.array(list(start.values())),
        )
        _refuse_undetermined(mean.take(np.flatnonzero(~np.isnan(filled))))
        return mean

    def new_mean(self, fitted: CurveMean, frame: pd.DataFrame) -> CurveMean:
        matrices = {name: design.transform(frame) for name, design in self.designs.items()}
        return replace(
            fitted, columns=self._columns(frame), design=self._design(matrices, len(frame))
        )

    def _refuse_infinite(
        self, frame: pd.DataFrame, columns: dict[str, Floats], start: dict[str, float]
    ) -> None:
        table = np.array([*columns.values()]).reshape(len(columns), len(frame)).T
        found = self.expression.evaluate(np.array([*start.values()])[:, None], table, slopes=True)
        if not len(rows := np.flatnonzero(~np.isfinite(found).all(axis=0))):
            return
        known = start | {name: column[rows[0]] for name, column in columns.items()}

        def finite(tree: Tree) -> bool:
            return bool(np.isfinite(value_of(tree, known, 1)[0]))

        calls = [each for each in walk(self._whole) if isinstance(each, Call) and not finite(each)]
        if finite(self._whole) or not calls:
            slope = np.isfinite(found[1:, rows[0]]).argmin()
            what, culprit = f"slope in {self.expression.parameters[slope]}", self._whole
        else:
            culprit = next((x for x in calls if all(map(finite, x.arguments))), calls[-1])
            step = {"/": "division", "^": "power", "*": "product"}.get(culprit.function)
            what = step or f"{culprit.function}()"
        where = ", ".join(f"{name} = {known[name]:g}" for name in names(culprit))
        raise InputError(
            f"The curve is not finite at the start, in {len(rows):,} of {len(frame):,} rows. In "
            f"{row_name(frame, rows[0])}, its {what} fails{f' with {where}' * bool(where)}. "
            "Change start=, or the curve."
        )


def _refuse_undetermined(mean: CurveMean) -> None:
    """Refuse coefficients whose slopes are collinear wherever they are tried."""
    count, rng, idle = len(mean.terms), np.random.default_rng(0), np.ones(len(mean.terms), bool)
    tries = mean.start * 10 ** rng.uniform(-2, 1, (20, len(mean.start)))
    for point in (mean.start, *(tries + rng.uniform(0, 0.1, tries.shape) * (mean.start == 0))):
        with np.errstate(all="ignore"):
            slopes = mean.linearised(mean.coefficients(point))[1:]
            if np.isfinite(slopes).all():
                flat = least_squares.flat_parameters(slopes)
                if not flat.any():
                    return
                idle = flat if flat.sum() < idle.sum() else idle
    culprits = [mean.terms[k] for k in range(count) if idle[k]]
    why = "it does not change the curve in any row"
    if len(culprits) > 1:
        why = "a change in one can be undone by the rest, in every row"
    raise InputError(
        f"The data cannot determine {listing(culprits)}: {why}. Write a number in the place of "
        "one parameter, or add rows at other values of the curve's columns."
    )
