"""Dates as numbers, for ``years(date)`` and ``season(date)``."""

import re

import numpy as np
import pandas as pd

from censura.data.columns import column_source, formula_name
from censura.errors import InputError

# The time zone is left out: a season goes by the local calendar.
_ISO = re.compile(
    r"(\d{4}-\d\d|\d{4}[-/]\d\d?[-/]\d\d?)"
    r"(?:([T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
)


def decimal_years(data: pd.DataFrame, name: str) -> np.ndarray:
    """The year plus the share of it that has gone by. A day or a period counts from its start."""
    source = column_source(data, name, "date")
    if source.values.dtype.kind in "biufm" and source.values.notna().any():
        raise InputError(
            f"{source.title} holds numbers or durations, not dates. If they are decimal years, "
            f"write {formula_name(name)} for years() and I({formula_name(name)} % 1) for season(); "
            "otherwise convert the column with pd.to_datetime."
        )
    positions, distinct = pd.factorize(source.values)
    source.refuse(positions < 0, "the date is missing. Fill it in, or drop the row.")
    instants = local_times(distinct).to_numpy().astype("datetime64[us]")
    source.refuse(
        np.isnat(instants)[positions],
        "{value} is not a date written as year-month-day, such as '2021-03-04'. Correct the cell, "
        "or convert the column with pd.to_datetime and its format=.",
    )
    year = instants.astype("datetime64[Y]")
    start, end = year.astype(instants.dtype), (year + np.timedelta64(1, "Y")).astype(instants.dtype)
    return np.asarray(1970 + year.astype(int) + (instants - start) / (end - start))[positions]


def local_times(distinct: pd.Index) -> pd.DatetimeIndex:
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.astype(distinct.categories.dtype)
    if isinstance(distinct, pd.PeriodIndex):
        return distinct.to_timestamp(how="start")
    if isinstance(distinct, pd.DatetimeIndex):
        return distinct.tz_localize(None)
    matches = [
        _ISO.fullmatch(str(value.start_time if isinstance(value, pd.Period) else value).strip())
        for value in distinct.tolist()
    ]
    local = [match and "".join(match.groups("")) for match in matches]
    return pd.to_datetime(local, format="ISO8601", errors="coerce")
