"""Predictors that are censored, noisy or missing, and so are modelled with the responses."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censura.data.formula import Responses, read_terms
from censura.data.syntax import USAGE, Term, parse_terms
from censura.data.terms.brackets import calls, column_name, enclosed
from censura.data.terms.predictors import has_censored_cells
from censura.data.transforms import TRANSFORM_NAMES
from censura.errors import InputError

LINEAR_ONLY = (
    "A censored or noisy predictor is integrated out jointly with the responses, which is exact "
    "only while it enters linearly. So it must be a term of its own, added once, with at most log, "
    "log2, log10 or sqrt round it: in no interaction, power, spline, offset or random effect."
)


@dataclass(frozen=True, eq=False)
class UncertainPredictors:
    """The uncertain predictors of a design.

    Attributes
    ----------
    columns : tuple of int
        Their positions in the design matrix, which holds only stand-ins there.
    responses : Responses
        What is known of them, on the modelled scale, in the same order.
    """

    columns: tuple[int, ...]
    responses: Responses

    def read(self, new_data: Any) -> Responses:
        """What new data say of the same predictors."""
        return read_terms(self.responses.terms, new_data, "predictor")

    def stand_ins(self, responses: Responses) -> np.ndarray:
        """Finite values, (rows, predictors): the value, limit or midpoint, else the mean."""
        mean = np.nanmean(self.responses.values.filled(), axis=0)
        return np.where(responses.values.is_missing, mean, responses.values.filled())


def uncertain_term(text: str, data: pd.DataFrame, named: Collection[str]) -> Term | None:
    """The term that one summand is, if it is an uncertain predictor entering as it may."""
    function, inner = enclosed(text) or ("", text)
    if function.removeprefix("np.") not in TRANSFORM_NAMES:
        inner = text
    if (enclosed(inner) or ("",))[0] in USAGE:
        (term,) = parse_terms(text, data.columns)
        if term.truncation:
            raise InputError(
                f"In the predictor {text!r}, truncated() has no meaning: the model is conditional "
                "on its predictors. Use it on a response."
            )
        return term
    name = column_name(inner)
    if name is None or name not in data.columns:
        return None
    (term,) = parse_terms(text)
    is_named = name in named or term.name() in named
    return term if is_named or has_censored_cells(data[name]) else None


def refuse_nonlinear(text: str) -> None:
    """Refuse censoring written inside a summand that is no `uncertain_term`."""
    if function := calls(text, USAGE):
        raise InputError(f"The predictors cannot hold {function}() as in {text!r}. {LINEAR_ONLY}")


def value_columns(term: Term) -> tuple[str, ...]:
    """The columns that hold the predictor's values, as opposed to its flags and limits."""
    return term.sources[:-1] if term.form == "censored" else term.sources


def refuse_reuse(terms: list[Term], named: Collection[str], exact: Collection[str]) -> None:
    """Refuse an uncertain column in two `terms`, or among the columns that are read as `exact`."""
    seen: set[str] = set()
    for names in [*map(value_columns, terms), tuple(exact)]:
        for name in seen.intersection(names):
            raise InputError(
                f"The uncertain predictor {name!r} is in another term too. {LINEAR_ONLY}"
            )
        seen.update(names)
    for name in exact:
        if name in named:
            raise InputError(f"The predictor {name!r} has known errors. {LINEAR_ONLY}")
