"""The options that give each row something of its own: `weights`, `scale` and `errors`."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import column_source, numeric_column, suggestion
from censura.data.design import build_exact_design, exact_columns, warn_separated_levels
from censura.data.formula import Responses
from censura.errors import DataWarning, InputError
from censura.kernels.arrays import Floats, Integers
from censura.parts.scale_model import ScaleModel


def read_weights(frame: pd.DataFrame, name: str) -> Floats:
    weights, source = numeric_column(frame, name, "weights"), column_source(frame, name, "weights")
    source.refuse(weights < 0, "{value} is negative. Give a weight of zero or more.")
    if not weights.any():
        raise InputError(f"{source.title} is zero in every row. Give some rows a weight.")
    return np.array(weights)


def refuse_varying(frame: pd.DataFrame, name: str, weights: Floats, blocks: Integers) -> None:
    """A weight multiplies a whole block's log-likelihood, so its rows must agree on it."""
    first = np.unique(blocks, return_index=True)[1]
    column_source(frame, name, "weights").refuse(
        weights != weights[first][blocks],
        "{value} differs from the weight of an earlier row of the same group. A weight multiplies "
        "a whole group's log-likelihood, so give its rows one value. For rows of unequal "
        "precision, use scale= or errors=.",
    )


def warn_of_unequal_groups(blocks: Integers) -> None:
    """Under truncation, they suggest that single rows went unrecorded, and not whole groups."""
    if np.ptp(np.bincount(blocks)):
        warnings.warn(
            "truncated() takes a group to be recorded only if all its rows lie within the bounds, "
            "but these groups differ in size. If single rows went unrecorded, the estimates are "
            "biased: add those rows as censored at the bound, and leave truncated() out.",
            DataWarning,
            stacklevel=4,
        )


class ScalePredictors:
    """The design of `scale=`. The errors' own scale takes the place of its intercept."""

    @staticmethod
    def _formula(text: Any) -> str:
        if not isinstance(text, str):
            raise InputError(f"scale={text!r} must be a formula's predictors, such as 'z + g'.")
        return text.strip().removeprefix("~") + " + 1"

    @classmethod
    def columns_in(cls, text: Any, frame: pd.DataFrame) -> tuple[str, ...]:
        return () if text is None else exact_columns(cls._formula(text), frame)

    def __init__(self, text: str, frame: pd.DataFrame, responses: Responses) -> None:
        self.design = build_exact_design(self._formula(text), frame, "scale=")
        warn_separated_levels(responses, self.design, frame, "scale")

    def matrix(self, frame: pd.DataFrame) -> Floats:
        return self.design.transform(frame)[:, 1:]

    def part(self, centred: bool) -> ScaleModel | None:
        design, terms = np.ascontiguousarray(self.design.matrix[:, 1:]), self.design.names[1:]
        if not terms:
            return None
        return ScaleModel(design=design, terms=terms, pivot=design.mean(axis=0) * centred)


class KnownErrors:
    """The option `errors=`: for some columns of cells, a column or a number that is their sd."""

    @staticmethod
    def names_in(errors: Any) -> list[str]:
        if errors is not None and not isinstance(errors, Mapping):
            raise InputError(
                f"errors={errors!r} must be a dict from a response or a predictor to the column of "
                "its standard deviations, as in {'y': 'y_sd'}."
            )
        return list(map(str, errors or ()))

    def __init__(self, errors: Mapping[str, Any] | None, cells: Responses) -> None:
        self._width, self._sds = len(cells.names), dict[int, Any]()
        spellings = [
            {name, term.column} for name, term in zip(cells.names, cells.terms, strict=True)
        ]
        for name, sd in (errors or {}).items():
            places = [k for k, names in enumerate(spellings) if name in names]
            if len(places) != 1 or places[0] in self._sds:
                advice = suggestion(str(name), cells.names, "responses and uncertain predictors")
                raise InputError(
                    f"errors names {name!r}, which must be exactly one of the formula's responses "
                    f"or predictors, and be named once. {advice}"
                )
            if not (isinstance(sd, str) or (isinstance(sd, Real) and 0 <= float(sd) < np.inf)):
                raise InputError(f"errors[{name!r}] must name a column, or be a number, 0 or more.")
            self._sds[places[0]] = sd
        self.columns = [sd for sd in self._sds.values() if isinstance(sd, str)]

    def variances(self, frame: pd.DataFrame, cells: Censored | None = None) -> Floats:
        """(rows, columns). Without `cells` the rows are new, and an absent sd means no noise."""
        sds = np.zeros((len(frame), self._width) if self._sds else (0, 0))
        for place, sd in self._sds.items():
            if not isinstance(sd, str):
                sds[:, place] = sd
            elif cells is not None or sd in frame:
                role = "known errors"
                given = column_source(frame, sd, role).values.notna().to_numpy()
                needed = given if cells is None else given | ~cells.is_missing[:, place]
                sds[needed, place] = numeric_column(frame[[sd]][needed], sd, role)
                negative = "{value} is negative. Give a standard deviation, 0 or more."
                column_source(frame, sd, role).refuse(sds[:, place] < 0, negative)
        return sds**2
