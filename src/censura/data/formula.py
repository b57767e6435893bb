"""The responses of a formula, read from the data as censored values."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censura.data import bounds, flags
from censura.data.censored import Censored
from censura.data.columns import column_source, require_frame
from censura.data.syntax import Term, parse_terms, split_formula
from censura.data.transforms import Transform
from censura.errors import DataWarning, InputError

__all__ = ["Responses", "check_information", "read_responses", "split_formula"]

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
    """

    names: tuple[str, ...]
    values: Censored
    transforms: tuple[Transform, ...]
    columns: tuple[str, ...]


def read_responses(text: str, data: Any) -> Responses:
    """Read the responses that `text`, one side of a formula, names."""
    terms = parse_terms(text)
    frame = require_frame(data)
    lower, upper = zip(*(_term_bounds(term, frame) for term in terms), strict=True)
    short = [term.name() for term in terms]
    return Responses(
        names=tuple(term.name(full=short.count(term.name()) > 1) for term in terms),
        values=Censored(np.column_stack(lower), np.column_stack(upper)),
        transforms=tuple(Transform(term.transform) for term in terms),
        columns=tuple(dict.fromkeys(name for term in terms for name in term.columns)),
    )


def _term_bounds(term: Term, data: pd.DataFrame) -> bounds.Bounds:
    roles = ["response"] * len(term.columns)
    if term.form in ("left", "right", "censored"):
        roles[-1] = "censoring status" if term.form == "censored" else "censoring flag"
    sources = [column_source(data, *pair) for pair in zip(term.columns, roles, strict=True)]
    if term.form == "column":
        pair = bounds.result_bounds(sources[0])
    elif term.form == "interval":
        pair = bounds.interval_bounds(*sources)
    elif term.form == "censored":
        pair = bounds.status_bounds(sources[0], sources[-1], *sources[1:-1])
    else:
        side = flags.LEFT if term.form == "left" else flags.RIGHT
        pair = bounds.flagged_bounds(sources[0], sources[1], side)
    named = sources[term.columns.index(term.column)]
    return bounds.transformed_bounds(named, pair, Transform(term.transform))


def check_information(responses: Responses) -> None:
    """Refuse a response whose spread cannot be estimated, and warn of one with few detects."""
    for position, name in enumerate(responses.names):
        values = responses.values[:, position]
        if reason := _lack_of_information(values):
            raise InputError(
                f"The response {name!r} holds no information on its spread: {reason}. Leave it "
                "out of the formula, or add rows in which it was measured."
            )
        # An interval that starts at the lowest bound, such as (0, L], is a non-detect.
        inner = values.is_interval & (values.lower > values.lower.min())
        detects, known = int((values.is_observed | inner).sum()), int((~values.is_missing).sum())
        if detects < _FEW_DETECTS and known >= 2 * detects:
            warnings.warn(
                f"The response {name!r} has only {detects} detected "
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
