"""A first look at censored columns: counts, limits and distribution-free summaries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from censura.data.cells import format_cell
from censura.data.censored import Censored
from censura.summaries.nonparametric import distribution
from censura.summaries.tables import Row, Samples, check_choice

_QUANTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}
_STATISTICS = ["mean", "sd", *_QUANTILES]
_METHODS = {"km": "", "ros": "robust ROS", "lognormal": "lognormal", "gamma": "gamma"}
_LIMITS_SHOWN = 4


def describe(
    data: Any,
    responses: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    method: str = "km",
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
    method : {"km", "ros", "lognormal", "gamma"}
        How the distribution is estimated: with no model, by robust regression on order
        statistics, or by maximum likelihood. The last three need positive values.

    Returns
    -------
    DataFrame
        One row for each response (and group), with these columns:

        - `n`, the cells that are not missing, and the counts `detected`, `left`, `right`,
          `interval` and `missing`;
        - `share_censored` of the `n`, and the `limits` as text;
        - `min` and `max` of the detected values;
        - `mean`, `sd`, `q25`, `median` and `q75` of the distribution that `method` estimates. For
          ``"km"`` that is Kaplan-Meier for censoring on one side, Turnbull for any other, or
          empirical;
        - for the other methods, `warnings`, and the `error` that left a row without estimates.

        For a table from `read_table`, ``attrs["reading"]`` says how each response was read.

    Notes
    -----
    With ``"km"``, a quantile beyond the outermost limit is not known, and is NaN. The mean and sd
    put that part of the distribution at the limit, so with non-detects the mean errs on the high
    side.
    """
    check_choice("method", method, _METHODS)
    samples = Samples.of(data, responses, by)
    if method == "km":
        return samples.table([(labels, summarize(values)) for labels, _, values in samples])
    from censura.summaries.estimators import check_detects, fitted_statistics

    def compute(row: Row, _: np.ndarray, values: Censored) -> None:
        row |= _counts(values)
        known = check_detects(row, values[~values.is_missing])
        statistics = fitted_statistics(known, method, list(_QUANTILES.values()))
        row |= dict(zip(_STATISTICS, statistics, strict=True))

    samples.require_measured_scale(method)
    return samples.tabulate(compute, summarize(Censored([], [])) | {"method": _METHODS[method]})


def summarize(values: Censored) -> Row:
    """One row of `describe`, with no model."""
    row, known = _counts(values), values[~values.is_missing]
    if not (row["detected"] or row["interval"]):
        return row | dict.fromkeys(_STATISTICS, np.nan) | {"method": "none"}
    masses, method = distribution(known)
    (mean, variance), count = masses.moments(), len(known)
    # With this factor, uncensored data give the usual sample sd.
    sd = np.sqrt(variance * count / (count - 1)) if count > 1 else np.nan
    statistics = [mean, sd, *masses.quantiles(list(_QUANTILES.values()))]
    return row | dict(zip(_STATISTICS, statistics, strict=True)) | {"method": method}


def _counts(values: Censored) -> Row:
    known = values[~values.is_missing]
    detected = known.lower[known.is_observed]
    left, right, interval = (
        int(m.sum()) for m in (known.is_left, known.is_right, known.is_interval)
    )
    return {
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
    }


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
