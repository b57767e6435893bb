"""The design matrix of a formula's predictors."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from censura.data.coding import Coding, Predictors, formulaic_coding, parse_predictors, plain_coding
from censura.data.collinearity import refuse_collinear
from censura.data.columns import listing, require_frame, row_name
from censura.data.predictors import find_levels, predictor_values
from censura.data.separation import warn_separated_levels
from censura.errors import InputError

__all__ = ["Design", "build_design", "warn_separated_levels"]


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix, and the means to code new data in the same way.

    Attributes
    ----------
    matrix : ndarray
        Shape (rows, terms), C-contiguous float64.
    levels : dict
        For each column of the data that is used, its levels, or None if it is numeric.
    """

    matrix: np.ndarray = field(repr=False)
    levels: dict[str, pd.Index | None]
    coding: Coding = field(repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the matrix's columns, such as ``"Intercept"`` and ``"site[T.b]"``."""
        return self.coding.names

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that are used."""
        return tuple(self.levels)

    def transform(self, new_data: Any) -> np.ndarray:
        """The (new rows, terms) matrix of new data, with the levels and scaling learnt before."""
        frame = require_frame(new_data)
        values = _values(frame, self.levels, self.coding.predictors)
        matrix = self.coding.matrix(values, len(frame))
        _refuse_undefined(matrix, self.coding, frame)
        return matrix


def build_design(text: str, data: Any) -> Design:
    """Build and check the design of `text`, the right side of a formula."""
    frame = require_frame(data)
    predictors = parse_predictors(text, frame)
    declared = predictors.declared_factors()
    levels = {
        name: find_levels(frame, name, declared=name in declared) for name in predictors.columns
    }
    values = _values(frame, levels, predictors)
    _refuse_identifiers(levels, len(frame))
    coding = plain_coding(predictors, levels)
    if coding is None:
        coding, matrix = formulaic_coding(predictors, values, len(frame))
    else:
        matrix = coding.matrix(values, len(frame))
    _refuse_undefined(matrix, coding, frame)
    _refuse_idle_factors(levels, coding)
    refuse_collinear(matrix, coding.names)
    return Design(matrix, levels, coding)


def _values(
    frame: pd.DataFrame, levels: dict[str, pd.Index | None], predictors: Predictors
) -> list[Any]:
    values = []
    for name, found in levels.items():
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


def _refuse_identifiers(levels: dict[str, pd.Index | None], rows: int) -> None:
    """Refuse a column of row labels before its square matrix of indicators is allocated."""
    for name, found in levels.items():
        if found is not None and len(found) == rows > 100:
            raise InputError(
                f"Column {name!r} (predictor) has a different level in each of its {rows} rows, "
                "which leaves nothing to estimate the spread from. Remove it from the formula."
            )


def _refuse_idle_factors(levels: dict[str, pd.Index | None], coding: Coding) -> None:
    """Formulaic gives a factor of one level no column, so that it would vanish unnoticed."""
    for name, found in levels.items():
        if found is not None and len(found) == 1 and not any(name in term for term in coding.names):
            raise InputError(
                f"Column {name!r} (predictor) has the one level {listing(found)}, so it is "
                "constant and collinear with the intercept. Remove it from the formula."
            )
