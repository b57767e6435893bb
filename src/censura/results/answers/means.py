"""Means, their contrasts and their trends, from a fit or a posterior alike."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import listing, numeric_column, require_frame
from censura.data.terms.dates import decimal_years
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values
from censura.results.answers import multiplicity
from censura.results.answers.protocol import AnsweringModel
from censura.results.answers.scenarios import At, Averages, By, read_settings, require_predictor
from censura.results.answers.uncertainty import Uncertainty, unchanged
from censura.results.estimation import critical_value
from censura.results.tables import statistics_table

_MOST_COMPARISONS = 5_000


def means(
    model: AnsweringModel,
    uncertainty: Uncertainty,
    data: Any,
    by: By,
    at: At,
    original_scale: bool,
    statistic: str,
    alpha: float,
) -> pd.DataFrame:
    critical = critical_value(alpha)
    averages = Averages(model, data, by, read_settings(model, at), original_scale, statistic)
    found = uncertainty(lambda values: averages(values).ravel(), averages.work)
    count = len(averages.names)
    each = [
        found.at(slice(k, None, count)).columns(critical, t.inverse if t.name else unchanged)
        for k, t in enumerate(averages.transforms)
    ]
    columns = {name: np.column_stack([own[name] for own in each]) for name in each[0]}
    return statistics_table(columns, averages.index, averages.names)


def _by_response(averages: Averages, values: Values, levels: int) -> Floats:
    """(responses, groups and other settings, levels of the last setting)."""
    return averages(values).T.reshape(len(averages.names), -1, levels)


def _labelled(averages: Averages, levels: int, name: str, labels: list[str]) -> pd.Index:
    """For results in that order, with `labels` in the place of the levels."""
    pieces = [pd.DataFrame({"response": averages.names})] * (len(averages.names) > 1)
    if averages.index.nlevels > 1:
        pieces.append(averages.index.to_frame(index=False).iloc[::levels, :-1])
    table = pd.DataFrame({name: labels})
    for piece in reversed(pieces):
        table = piece.merge(table, how="cross", suffixes=("_", ""))
    return table.set_index(list(table.columns)).index


def _pairs(term: str, levels: list[Any], reference: Any) -> tuple[np.ndarray, np.ndarray]:
    """The places of the earlier and the later level in each comparison."""
    if len(levels) < 2:
        raise InputError(f"A contrast needs two values of {term!r} or more, not {listing(levels)}.")
    if reference is None:
        if (count := math.comb(len(levels), 2)) > _MOST_COMPARISONS:
            raise InputError(
                f"The {len(levels):,} levels of {term!r} make {count:,} pairs, and the limit is "
                f"{_MOST_COMPARISONS:,}. Give reference=, or choose levels with at=."
            )
        return np.triu_indices(len(levels), 1)  # type: ignore[return-value]
    if reference not in levels:
        raise InputError(f"reference={reference!r} is not a level of {term!r}: {listing(levels)}.")
    first = levels.index(reference)
    return np.full(len(levels) - 1, first), np.delete(np.arange(len(levels)), first)


def contrasts(
    model: AnsweringModel,
    uncertainty: Uncertainty,
    term: str,
    data: Any,
    by: By,
    at: At,
    reference: Any,
    ratio: bool,
    original_scale: bool,
    statistic: str,
    adjust: str | None,
    alpha: float,
) -> pd.DataFrame:
    critical_value(alpha)
    multiplicity.check_method(adjust)
    require_predictor(model, term)
    settings = read_settings(model, at)
    settings[term] = levels = settings.pop(term, None) or read_settings(model, term)[term]
    earlier, later = _pairs(term, levels, reference)
    averages = Averages(model, data, by, settings, original_scale or ratio, statistic)

    def compared(values: Values) -> Floats:
        found = _by_response(averages, values, len(levels))
        found = np.array([t.inverse(x) for t, x in zip(averages.transforms, found, strict=True)])
        if ratio and (found <= 0).any():
            raise InputError(
                f"A ratio needs positive {statistic}s, and one may be zero or less. Take "
                "differences, or model the log of the response."
            )
        found = np.log(found) if ratio else found
        return (found[..., later] - found[..., earlier]).ravel()

    found, tables = uncertainty(compared, averages.work), []
    for first in range(0, len(found.estimate), len(later)):
        family = found.at(slice(first, first + len(later)))
        critical, tails = multiplicity.adjusted(family, adjust, alpha)
        table = pd.DataFrame(family.columns(critical, np.exp if ratio else unchanged))
        tables.append(table.assign(**{found.tail_name: tails}, unadjusted=family.tails()))
    sign = "/" if ratio else "-"
    labels = [f"{levels[j]} {sign} {levels[i]}" for i, j in zip(earlier, later, strict=True)]
    return pd.concat(tables).set_axis(_labelled(averages, len(levels), term, labels))


def date_of(years: Floats) -> pd.DatetimeIndex:
    """The inverse of `decimal_years`."""
    year = (np.floor(years).astype(int) - 1970).astype("datetime64[Y]")
    start, end = (each.astype("datetime64[s]") for each in (year, year + np.timedelta64(1, "Y")))
    return pd.DatetimeIndex(start + (end - start) * (years % 1))


def positions(model: AnsweringModel, frame: pd.DataFrame, name: str) -> Floats:
    """A numeric predictor's values, or a date's decimal years. A censored one gives its limits."""
    if model._levels(name) is not None:
        raise InputError(f"Column {name!r} is a factor. Compare its levels with contrasts.")
    if model._is_date(name):
        return decimal_years(frame, name)
    if frame is model.data and name in model._uncertain_columns():
        column = model._engine.parts.n_responses + list(model._uncertain_columns()).index(name)
        return model._responses.transforms[column].inverse(
            model._engine.response.filled()[:, column]
        )
    return numeric_column(frame, name, "predictor")


def _ends(model: AnsweringModel, name: str, data: Any, between: Any, per: float) -> Floats:
    """By default a whole number of units apart, so that a yearly cycle adds nothing."""
    if between is not None:
        if np.shape(between) != (2,):
            raise InputError(f"between={between!r} must be two values of {name!r}.")
        low, high = positions(model, pd.DataFrame({name: list(between)}), name)
        spare = 0.0
    else:
        own = data is not None and name in require_frame(data)
        seen = positions(model, require_frame(data) if own else model.data, name)
        low, high = np.nanmin(seen), np.nanmax(seen)
        spare = (high - low) % per / 2 if high - low >= per else 0.0
    if low == high:
        raise InputError(f"A trend needs two different values of {name!r}. Give them in between=.")
    return np.array([low + spare, high - spare])


def trend(
    model: AnsweringModel,
    uncertainty: Uncertainty,
    name: str,
    data: Any,
    by: By,
    at: At,
    between: Any,
    per: float,
    statistic: str,
    alpha: float,
) -> pd.DataFrame:
    critical, settings = critical_value(alpha), read_settings(model, at)
    require_predictor(model, name)
    if not (isinstance(per, Real) and 0 < per < math.inf):
        raise InputError(f"per={per!r} must be a positive number, such as 365.25 for days.")
    if name in settings:
        raise InputError(f"The trend moves {name!r}, so give its ends in between=, not in at=.")
    ends = _ends(model, name, data, between, per)
    settings[name] = list(date_of(ends) if model._is_date(name) else ends)
    averages, units = Averages(model, data, by, settings, False, statistic), np.diff(ends)[0] / per
    found = uncertainty(
        lambda v: np.diff(_by_response(averages, v, 2)).ravel() / units, averages.work
    )
    table = pd.DataFrame(found.columns(critical) | {found.tail_name: found.tails()})
    transforms = model._modelled_responses().transforms
    rates = np.array([np.log(t.inverse(1.0)) if t.is_log else np.nan for t in transforms])
    if np.isfinite(rates).any():
        growth = table[["estimate", "lower", "upper"]].mul(
            rates.repeat(len(table) // len(rates)), axis=0
        )
        table[["percent", "percent_lower", "percent_upper"]] = 100 * np.expm1(growth)
    table.attrs["between"] = tuple(map(str if model._is_date(name) else float, settings[name]))
    return table.set_axis(_labelled(averages, 2, "trend", [name]))
