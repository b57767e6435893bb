"""From the data's columns to checked matrices and vectors, for fitted rows and for new ones."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import numeric_column, require_frame, row_name
from censura.data.terms.aliases import Predictors, parse_predictors
from censura.data.terms.brackets import column_name
from censura.data.terms.coding import Coding, build_coding
from censura.data.terms.dates import decimal_years
from censura.data.terms.predictors import find_levels, predictor_values
from censura.data.terms.uncertain import refuse_nonlinear
from censura.errors import InputError

LevelsByColumn = dict[str, pd.Index | None]


def learn_matrix(
    predictors: Predictors, frame: pd.DataFrame, stand_ins: np.ndarray | None = None
) -> tuple[np.ndarray, LevelsByColumn, Coding]:
    """The matrix of `frame`, with the levels and the coding that it took."""
    declared = predictors.declared_factors()
    levels = {
        name: find_levels(frame, name, declared=name in declared)
        for name in predictors.named("column")
    }
    values = _values(frame, levels, predictors, stand_ins)
    _refuse_identifiers(levels, len(frame))
    by_variable = [
        levels[name] if kind == "column" else None for name, kind in predictors.variables
    ]
    coding, matrix = build_coding(predictors, by_variable, values, len(frame))
    _refuse_undefined(matrix, coding, frame)
    return matrix, levels, coding


def new_matrix(
    levels: LevelsByColumn, coding: Coding, frame: pd.DataFrame, stand_ins: np.ndarray | None = None
) -> np.ndarray:
    """The matrix of other rows, with the levels and scaling learnt before."""
    matrix = coding.matrix(_values(frame, levels, coding.predictors, stand_ins), len(frame))
    _refuse_undefined(matrix, coding, frame)
    return matrix


@dataclass(frozen=True, eq=False)
class Expression:
    """One number a row, such as ``log(flow)``: an offset, or the variable of a smooth."""

    values: np.ndarray = field(repr=False)
    levels: LevelsByColumn
    coding: Coding = field(repr=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that are used."""
        return self.coding.predictors.named("column", "date")

    def transform(self, new_data: Any) -> np.ndarray:
        """The (new rows,) values of new data."""
        return new_matrix(self.levels, self.coding, require_frame(new_data))[:, 0]


def build_expression(text: str, data: Any, role: str) -> Expression:
    """Evaluate arithmetic on columns. `role` says in messages what it is, such as "offset"."""
    frame = require_frame(data)
    refuse_nonlinear(text)
    name = column_name(text)
    if name is not None:
        numeric_column(frame, name, role)
    predictors = parse_predictors(f"0 + {text}" if name else f"0 + I({text})", frame)
    matrix, levels, coding = learn_matrix(predictors, frame)
    if len(coding.names) != 1 or coding.names[0] != coding.terms[0].label:
        raise InputError(f"The {role} {text!r} must be one number a row, not a factor or a basis.")
    return Expression(matrix[:, 0], levels, coding)


def _values(
    frame: pd.DataFrame,
    levels: LevelsByColumn,
    predictors: Predictors,
    stand_ins: np.ndarray | None,
) -> list[Any]:
    """One checked item for each variable. The uncertain ones come first."""
    values = [] if stand_ins is None else list(stand_ins.T)
    for name, kind in predictors.variables[len(values) :]:
        if kind == "date":
            values.append(decimal_years(frame, name))
            continue
        found = levels[name]
        checked = predictor_values(frame, name, found)
        # In "C(dose) + dose:time" the column serves as a number too, and C() makes the factor.
        both = name in predictors.declared_factors() and not predictors.only_declared(name)
        numeric = both and found is not None and found.dtype.kind in "iuf"
        values.append(np.asarray(checked) if numeric else checked)
    return values


def _refuse_undefined(matrix: np.ndarray, coding: Coding, frame: pd.DataFrame) -> None:
    if coding.spec is None or np.isfinite(matrix).all():
        return
    row, term = np.argwhere(~np.isfinite(matrix))[0]
    raise InputError(
        f"The term {coding.names[term]!r} is {matrix[row, term]} in {row_name(frame, row)}. "
        "Correct the value, change the term, or drop the row."
    )


def _refuse_identifiers(levels: LevelsByColumn, rows: int) -> None:
    """Refuse a column of row labels before its square matrix of indicators is allocated."""
    for name, found in levels.items():
        if found is not None and len(found) == rows > 100:
            raise InputError(
                f"Column {name!r} (predictor) has a different level in each of its {rows} rows, "
                "which leaves nothing to estimate the spread from. Remove it from the formula."
            )
