"""The responses of a formula, read from the data as censored values."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censura.data import bounds
from censura.data.censored import Censored
from censura.data.columns import column_source, require_frame
from censura.data.syntax import Term, parse_terms, split_formula
from censura.data.terms.limits import censored_bounds, truncation_bounds
from censura.data.transforms import Transform
from censura.errors import DataWarning, InputError

__all__ = [
    "Responses",
    "check_information",
    "read_responses",
    "read_terms",
    "read_truncation",
    "split_formula",
]

_FEW_DETECTS = 5


@dataclass(frozen=True)
class Responses:
    """Responses on the modelled scale.

    Attributes
    ----------
    names : tuple of str
        Distinct display names, such as ``"log(cu)"``.
    values : Censored
        Shape (rows, responses), already transformed.
    transforms : tuple of Transform
        For each response, the map from the measured scale to that of `values`.
    columns : tuple of str
        The columns of the data that were read, flags included.
    truncation : Censored or None
        Shape (rows, responses), on the modelled scale: the bounds beyond which a row would not
        have been recorded, or None if all are infinite. `values` are not clipped to them.
    terms : tuple of Term
        The responses as the formula gave them.
    """

    names: tuple[str, ...]
    values: Censored
    transforms: tuple[Transform, ...]
    columns: tuple[str, ...]
    truncation: Censored | None = None
    terms: tuple[Term, ...] = ()


def read_responses(text: str, data: Any) -> Responses:
    """Read the responses that `text`, one side of a formula, names."""
    frame = require_frame(data)
    return read_terms(parse_terms(text, frame.columns), frame)


def read_terms(terms: Sequence[Term], data: Any, role: str = "response") -> Responses:
    """Read parsed terms. `role` says in messages what their columns are for."""
    frame = require_frame(data)
    values, truncations = [], []
    for term in terms:
        measured = _measured_bounds(term, frame, role)
        source = column_source(frame, term.column, role)
        values.append(bounds.transformed_bounds(source, measured, Transform(term.transform)))
        truncations.append(truncation_bounds(term, frame, measured) if term.truncation else None)
    short = [term.name() for term in terms]
    return Responses(
        names=tuple(term.name(full=short.count(term.name()) > 1) for term in terms),
        values=_side_by_side(values),
        transforms=tuple(Transform(term.transform) for term in terms),
        columns=tuple(dict.fromkeys(name for term in terms for name in term.columns)),
        truncation=_truncation(truncations, len(frame)),
        terms=tuple(terms),
    )


def read_truncation(responses: Responses, new_data: Any) -> Censored | None:
    """`Responses.truncation` for new rows, which need hold only the columns of the bounds."""
    frame = require_frame(new_data)
    pairs = [
        truncation_bounds(term, frame) if term.truncation else None for term in responses.terms
    ]
    return _truncation(pairs, len(frame))


def _side_by_side(pairs: Sequence[bounds.Bounds]) -> Censored:
    lower, upper = zip(*pairs, strict=True)
    return Censored(np.column_stack(lower), np.column_stack(upper))


def _truncation(pairs: Sequence[bounds.Bounds | None], rows: int) -> Censored | None:
    if not any(pair and np.isfinite(pair).any() for pair in pairs):
        return None
    unbounded = np.full(rows, -np.inf), np.full(rows, np.inf)
    return _side_by_side([pair or unbounded for pair in pairs])


def _measured_bounds(term: Term, data: pd.DataFrame, role: str) -> bounds.Bounds:
    if term.form == "column":
        return censored_bounds(column_source(data, term.column, role), term.censorings, data)
    if term.form == "interval":
        return bounds.interval_bounds(*(column_source(data, name, role) for name in term.sources))
    values, *ends = (column_source(data, name, role) for name in term.sources[:-1])
    status = column_source(data, term.sources[-1], "censoring status")
    return bounds.status_bounds(values, status, *ends)


def check_information(responses: Responses, role: str = "response") -> None:
    """Refuse a response whose spread cannot be estimated, and warn of one with few detects."""
    for position, name in enumerate(responses.names):
        values = responses.values[:, position]
        if reason := _lack_of_information(values):
            raise InputError(
                f"The {role} {name!r} holds no information on its spread: {reason}. Leave it "
                "out of the formula, or add rows in which it was measured."
            )
        # An interval that starts at the lowest bound, such as (0, L], is a non-detect.
        inner = values.is_interval & (values.lower > values.lower.min())
        detects, known = int((values.is_observed | inner).sum()), int((~values.is_missing).sum())
        if detects < _FEW_DETECTS and known >= 2 * detects:
            warnings.warn(
                f"The {role} {name!r} has only {detects} detected "
                f"value{'' if detects == 1 else 's'} in {known}. Its estimates rest on the assumed "
                "distribution more than on the data, and their standard errors are rough.",
                DataWarning,
                stacklevel=3,
            )


def _lack_of_information(values: Censored) -> str | None:
    missing, observed = values.is_missing, values.is_observed
    if missing.all():
        return "every value is missing"
    censored = f"all {(~missing).sum()} values are censored, with no detected value"
    # If one number fits every cell, the likelihood is greatest at zero variance.
    if values.lower.max() <= values.upper.min():
        if not observed.any():
            return censored
        value = values.lower[observed][0]
        if (observed | missing).all():
            return f"it is constant, at {value:g}"
        return f"every detected value is {value:g}, and no censored value must differ from that"
    if observed.any() or values.is_interval.any():
        return None
    # Limits alone give a finite variance only if higher ones are more often undershot.
    informative = values.upper[values.is_left].mean() > values.lower[values.is_right].mean()
    return None if informative else censored
