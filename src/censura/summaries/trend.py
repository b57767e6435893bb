"""Kendall's test of a trend in censored values, with the Akritas-Theil-Sen line."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from censura.data.censored import Censored
from censura.data.columns import column, require_frame
from censura.data.qualifiers.names import is_mentioned
from censura.data.terms.dates import decimal_years, local_times
from censura.errors import InputError
from censura.summaries import kendall
from censura.summaries.kendall import Order
from censura.summaries.nonparametric import distribution, opened_at_zero
from censura.summaries.tables import (
    Row,
    Samples,
    check_choice,
    check_share,
    counted,
    group_codes,
    read_variables,
)

_FEWEST, _FEW_DETECTS = 3, 5
# Below this share of the exact variance, the customary one would raise a 5% test's size past 7%.
_LEAST_VARIANCE = 0.85


def trend_test(
    data: Any,
    response: str | Sequence[str] | None,
    against: str,
    season: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    confidence: float = 0.95,
    variance: str = "ties",
) -> pd.DataFrame:
    """Test for a monotonic trend by Kendall's tau, and estimate its slope.

    Either variable may be censored in any way, at any number of limits.

    Parameters
    ----------
    data : DataFrame
        The table.
    response : str, list of str or None
        Names of columns, or responses as in a formula. None means every column of results.
    against : str
        A column of dates, which gives a slope per year; or a variable written like a response.
        A row that lacks it is left out, with a warning.
    season : str, optional
        A column that names the seasons; or ``"month"`` or ``"quarter"`` of the dates. Only values
        of one season are then compared (the seasonal Kendall test).
    by : str or list of str, optional
        Columns whose groups are tested apart.
    confidence : float
        That of the slope's interval.
    variance : {"ties", "permutation"}
        The variance of Kendall's S. The first is NADA's, which is too large with several limits.
        The second is exact for shuffled rows, and has more power. It also replaces the first
        where that is under 85% of it, and `method` then says so.

    Returns
    -------
    DataFrame
        One row for each response (and group): `n` and `detected`; `tau`, which is tau-b if nothing
        is censored and otherwise tau-a; the `slope` with its `lower` and `upper` limit; the
        `intercept`; the two-sided `p_value`; the `method`; any `warnings`; and the `error` that
        left a row without a test. If a response is a logarithm, `percent` is its slope as a
        percentage change.
    """
    check_share("confidence", confidence)
    check_choice("variance", variance, ("ties", "permutation"))
    frame = require_frame(data)
    x, dates = read_against(frame, against)
    seasons = _seasons(frame, season, dates)
    formula = [] if against in frame.columns else [against]
    named = [
        name for name in frame.columns if name in (against, season) or is_mentioned(name, formula)
    ]
    samples = Samples.of(frame, response, by, named)
    placed = ~x.is_missing & (seasons >= 0)

    def compute(row: Row, rows: np.ndarray, values: Censored) -> None:
        present = ~values.is_missing
        usable = present & placed[rows]
        if lost := int(present.sum() - usable.sum()):
            lacking = f"{against!r}" + (f" or {season!r}" if season else "")
            row["warnings"].append(f"Values left out for having no {lacking}: {lost}.")
        y, rows = opened_at_zero(counted(row, values[usable])), rows[usable]
        points = _Points(x[rows], y, seasons[rows])
        _test(row, points, variance, confidence)
        _line(row, points, variance, confidence)

    numbers = ["tau", "slope", "lower", "upper", "intercept", "p_value"]
    blank = {"n": 0, "detected": 0} | dict.fromkeys(numbers, np.nan)
    table = samples.tabulate(compute, blank | {"method": "seasonal " * bool(season) + "Kendall"})
    growth = {
        name: np.log(transform.inverse(1.0))
        for name, transform in samples.transforms.items()
        if transform.is_log
    }
    if growth:
        rates = table["slope"] * table.index.get_level_values(-1).map(growth).to_numpy(float)
        with np.errstate(over="ignore"):
            table.insert(table.columns.get_loc("intercept"), "percent", 100 * np.expm1(rates))
    return table


def read_against(frame: pd.DataFrame, against: str) -> tuple[Censored, pd.Series | None]:
    """The variable along which a trend runs, and the column of dates if it is their years."""
    if not isinstance(against, str):
        raise InputError("Name the column that the trend runs along, as in against='date'.")
    inside = re.fullmatch(r"\s*years\(\s*`?(.*?)`?\s*\)\s*", against)
    name = inside[1] if inside and against not in frame.columns else against
    if name != against or (name in frame.columns and _holds_dates(frame[name])):
        present, years = column(frame, name, "date").notna().to_numpy(), np.full(len(frame), np.nan)
        years[present] = decimal_years(frame.loc[present, [name]], name)
        return Censored(years, years), frame[name]
    if "(" not in against and "`" not in against:
        column(frame, against, "against")
    (values, _), *others = read_variables(frame, against).values()
    if others:
        raise InputError(f"against must be one variable, and {against!r} names several.")
    return opened_at_zero(values), None


def _holds_dates(values: pd.Series) -> bool:
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    return bool(re.match(r"\d{4}(-\d\d$|[-/]\d\d?[-/]\d)", str(next(iter(values.dropna()), ""))))


def _seasons(frame: pd.DataFrame, season: str | None, dates: pd.Series | None) -> np.ndarray:
    if season is None:
        return np.zeros(len(frame), dtype=int)
    if season in ("month", "quarter") and season not in frame.columns:
        if dates is None:
            raise InputError(
                f"season={season!r} needs a column of that name, or dates to run the trend along."
            )
        places, distinct = pd.factorize(dates)
        return np.append(getattr(local_times(distinct), season), -1)[places]
    column(frame, season, "season")
    return group_codes(frame, [season])[0]


class _Points:
    """The points of one test. Only those of one season are compared."""

    def __init__(self, x: Censored, y: Censored, seasons: np.ndarray) -> None:
        self.x, self.y, self.seasons = x, y, np.unique(seasons, return_inverse=True)[1]
        self.orders = Order(x, self.seasons), Order(y, self.seasons)
        self.exact_variance = kendall.permutation_variance(*self.orders)
        self.is_complete = x.is_observed.all() and y.is_observed.all()

    def variance(self, kind: str) -> tuple[float, str]:
        """The variance of S, and the kind that it is in the end."""
        customary = kendall.tie_variance(*self.orders) if kind == "ties" else -1
        if customary >= _LEAST_VARIANCE * self.exact_variance:
            return customary, kind
        return self.exact_variance, "permutation"

    def why_unordered(self) -> str:
        if (self.y.is_left | self.y.is_right).all():
            return f"None of the {len(self.y)} values is detected."
        if not self.orders[0].known_pairs.any():
            return "No two values of one season lie at different times, or places along the trend."
        return "No value is known to exceed another that it is compared with."


def _test(row: Row, points: _Points, variance: str, confidence: float) -> None:
    y, (x_order, y_order) = points.y, points.orders
    if len(y) < _FEWEST:
        raise InputError(f"A trend needs at least {_FEWEST} values.")
    if points.exact_variance <= 0:
        raise InputError(points.why_unordered())
    chosen, kind = points.variance(variance)
    row["method"] += ", permutation variance" * (kind == "permutation")
    s, pairs = kendall.kendall_s(x_order, y_order), y_order.all_pairs.sum()
    if points.is_complete:
        pairs = np.sqrt(x_order.known_pairs.sum() * y_order.known_pairs.sum())
    sds = np.sqrt([chosen, points.exact_variance])
    p_value, sharper = 2 * special.ndtr(-max(abs(s) - 1, 0) / sds)
    row |= {"tau": s / pairs, "p_value": p_value}
    if sharper < 1 - confidence <= p_value and sds[0] > 1.05 * sds[1]:
        row["warnings"].append(
            "With several limits this p-value errs on the high side. The variance 'permutation' "
            f"gives {sharper:.2g}."
        )
    if (measured := int((y.is_observed | y.is_interval).sum())) < _FEW_DETECTS:
        row["warnings"].append(f"With {measured} of {len(y)} values detected, the test is rough.")


def _line(row: Row, points: _Points, variance: str, confidence: float) -> None:
    """The slope leaves residuals with no trend, and its interval those that the test accepts."""
    # A row whose x is only a limit has no residual. Selecting rows by x does not bias a slope.
    kept = ~(points.x.is_left | points.x.is_right)
    if kept.any() and not kept.all():
        points = _Points(points.x[kept], points.y[kept], points.seasons[kept])
    if not (kept.any() and points.orders[0].known_pairs.any()):
        row["warnings"].append("A slope needs two different detects of what the trend runs along.")
        return
    with np.errstate(invalid="ignore"):
        slope = kendall.slopes(points.orders[0], points.y, np.array([0.5, -0.5])).mean()
    variances = np.full(2, points.variance(variance)[0])
    if np.isfinite(slope):
        shift = slope * points.x.filled()
        residuals = Censored(points.y.lower - shift, points.y.upper - shift)
        row |= {"slope": slope, "intercept": distribution(residuals)[0].quantiles([0.5])[0]}
        if slope and not points.is_complete:
            # Away from 0, the residuals' limits differ from row to row, and fewer pairs count.
            # Rounding keeps the ties that the slope makes, whatever the unit.
            step = 1e-8 * np.ptp(points.y.filled()) or 1.0
            tied = Censored(*np.round(np.array([residuals.lower, residuals.upper]) / step))
            variances[int(slope > 0)] = _Points(points.x, tied, points.seasons).exact_variance
    else:
        row["warnings"].append("The detects do not fix a slope: see its interval.")
    levels = np.floor(special.ndtri((1 + confidence) / 2) * np.sqrt(variances) + 1) + 0.5
    row["lower"], row["upper"] = kendall.slopes(points.orders[0], points.y, levels * [1, -1])
