"""A first look at censored columns: counts, limits and distribution-free summaries."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from censura.data.bounds import result_bounds
from censura.data.cells import format_cell, looks_like_results, spread_sample
from censura.data.censored import Censored
from censura.data.columns import column, column_source, require_frame
from censura.data.formula import read_responses, split_formula
from censura.errors import DataWarning, InputError
from censura.summaries.nonparametric import Masses, kaplan_meier, turnbull

_QUANTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}
_LIMITS_SHOWN = 4


def describe(
    data: Any,
    responses: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Summarise censored columns without substituting for any value.

    Parameters
    ----------
    data : DataFrame
        The table.
    responses : str or list of str, optional
        Names of columns, responses as in a formula (``"log(cu) + left(pb, flag)"``), or a whole
        formula. By default, every column of numbers or laboratory strings.
    by : str or list of str, optional
        Columns whose groups are summarised apart.

    Returns
    -------
    DataFrame
        One row for each response (and group), with these columns:

        - `n`, the cells that are not missing, and the counts `detected`, `left`, `right`,
          `interval` and `missing`;
        - `share_censored` of the `n`, and the `limits` as text;
        - `min` and `max` of the detected values;
        - `mean`, `sd`, `q25`, `median` and `q75` of the distribution that `method` estimates:
          Kaplan-Meier for censoring on one side, Turnbull for any other, or empirical.

    Notes
    -----
    A quantile beyond the outermost limit is not known, and is NaN. The mean and sd put that part
    of the distribution at the limit, so with non-detects the mean errs on the high side.
    """
    frame = require_frame(data)
    keys = [] if by is None else [by] if isinstance(by, str) else list(by)
    for key in keys:
        column(frame, key, "grouping")
    found = _every_response(frame, keys) if responses is None else _named(frame, responses)
    if not found:
        raise InputError("No column holds numbers or laboratory results, so none is described.")
    if not keys:
        rows = [summarize(values) for values in found.values()]
        return pd.DataFrame(rows, index=pd.Index(list(found), name="response"))
    numbers = frame.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    labels, rows = [], []
    for _, members in pd.Series(np.arange(len(frame))).groupby(numbers):
        positions = members.to_numpy()
        group = [frame[key].iloc[positions[0]] for key in keys]
        labels += [(*group, name) for name in found]
        rows += [summarize(values[positions]) for values in found.values()]
    return pd.DataFrame(rows, index=pd.MultiIndex.from_tuples(labels, names=[*keys, "response"]))


def _column_values(frame: pd.DataFrame, name: str) -> Censored:
    return Censored(*result_bounds(column_source(frame, name, "response")))


def _named(frame: pd.DataFrame, responses: str | Sequence[str]) -> dict[str, Censored]:
    found = {}
    for text in [responses] if isinstance(responses, str) else responses:
        if text in frame.columns:
            found[text] = _column_values(frame, text)
        else:
            read = read_responses(split_formula(text)[0] if "~" in text else text, frame)
            found |= {name: read.values[:, index] for index, name in enumerate(read.names)}
    return found


def _every_response(frame: pd.DataFrame, keys: list[str]) -> dict[str, Censored]:
    found = {}
    for name in frame.columns.difference(keys, sort=False):
        values = frame[name]
        if values.dtype.kind in "iuf" or (
            values.dtype.kind in "OUT" and looks_like_results(spread_sample(values))
        ):
            try:
                found[name] = _column_values(frame, name)
            except InputError as error:
                warnings.warn(f"Left out of the summary. {error}", DataWarning, stacklevel=3)
    return found


def summarize(values: Censored) -> dict[str, Any]:
    """One row of `describe`."""
    known = values[~values.is_missing]
    detected = known.lower[known.is_observed]
    left, right, interval = (
        int(m.sum()) for m in (known.is_left, known.is_right, known.is_interval)
    )
    row: dict[str, Any] = {
        "n": len(known),
        "detected": len(detected),
        "left": left,
        "right": right,
        "interval": interval,
        "missing": len(values) - len(known),
        "share_censored": 1 - len(detected) / len(known) if len(known) else np.nan,
        "limits": _limits(known),
        "min": detected.min() if len(detected) else np.nan,
        "max": detected.max() if len(detected) else np.nan,
    } | dict.fromkeys(["mean", "sd", *_QUANTILES], np.nan)
    if not (len(detected) or interval):
        return row | {"method": "none"}
    if interval or (left and right):
        return row | _statistics(turnbull(known), len(known)) | {"method": "Turnbull"}
    if left or right:
        return row | _statistics(kaplan_meier(known), len(known)) | {"method": "Kaplan-Meier"}
    points, counts = np.unique(detected, return_counts=True)
    masses = Masses(Censored(points, points), counts / len(known))
    return row | _statistics(masses, len(known)) | {"method": "empirical"}


def _limits(values: Censored) -> str:
    parts = []
    for limits, is_left in (
        (values.upper[values.is_left], True),
        (values.lower[values.is_right], False),
    ):
        distinct = np.unique(limits)
        many = len(distinct) > _LIMITS_SHOWN
        rounded = [float(f"{limit:.6g}") for limit in (distinct[[0, -1]] if many else distinct)]
        words = [format_cell(*((-np.inf, x) if is_left else (x, np.inf))) for x in rounded]
        parts += [f"{words[0]} to {words[1]} ({len(distinct)} limits)"] if many else words
    return ", ".join(parts)


def _statistics(masses: Masses, count: int) -> dict[str, float]:
    support, probability = masses
    points = support.filled()
    mean = probability @ points
    # With this factor, uncensored data give the usual sample sd.
    variance = probability @ (points - mean) ** 2 * count / (count - 1) if count > 1 else np.nan
    known = np.where(support.is_left | support.is_right, np.nan, points)
    cumulative = np.cumsum(probability)
    statistics = {"mean": mean, "sd": np.sqrt(variance)}
    for name, level in _QUANTILES.items():
        # Where the distribution function is flat at the level, take the middle of the flat.
        ends = np.searchsorted(cumulative, [level - 1e-9, level + 1e-9])
        statistics[name] = known[ends.clip(max=len(known) - 1)].mean()
    return statistics
