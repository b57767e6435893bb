"""From columns of results, flags and interval ends to checked lower and upper bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from censura.data import flags
from censura.data.cells import (
    Cells,
    Reading,
    distinct_cells,
    explain,
    format_cell,
    parse_cells,
    quoted,
)
from censura.data.transforms import Transform
from censura.errors import InputError

Bounds = tuple[np.ndarray, np.ndarray]


class Source(NamedTuple):
    """A column, with the words by which a message names it and its cells."""

    values: pd.Series
    title: str
    place: Callable[[int], str]

    def refuse(self, faulty: np.ndarray, reason: str | Callable[[int], str]) -> None:
        """Raise for the first faulty cell, if any. In text, ``{value}`` stands for the cell."""
        if not faulty.any():
            return
        position, count = int(faulty.argmax()), int(faulty.sum())
        if isinstance(reason, str):
            detail = reason.replace("{value}", quoted(self.values.iloc[position]))
        else:
            detail = reason(position)
        others = f" ({count} cells in all.)" if count > 1 else ""
        raise InputError(f"{self.title}, {self.place(position)}: {detail}{others}")

    def refuse_unusable(self, cells: Cells) -> None:
        """Raise for the first cell that the parser gave no bounds."""
        self.refuse(
            cells.reading >= Reading.BELOW_UNKNOWN,
            lambda position: explain(cells.reading[position], self.values.iloc[position]),
        )


def result_bounds(source: Source) -> Bounds:
    """The bounds of a column of numbers, empty cells and laboratory strings."""
    cells = parse_cells(source.values)
    source.refuse_unusable(cells)
    return cells.lower, cells.upper


def flagged_bounds(source: Source, flag: Source, side: int) -> Bounds:
    """Censor on `side` (`flags.LEFT` or `flags.RIGHT`) the cells whose flag is set."""
    return apply_flag(source, result_bounds(source), flag, side)


def is_flagged(flag: Source, side: int) -> np.ndarray:
    """Which cells the flag marks as censored on `side`."""
    return np.isin(_flag_codes(flag, side), (flags.YES, side))


def _flag_codes(flag: Source, side: int) -> np.ndarray:
    codes = flags.flag_codes(flag.values)
    flag.refuse(
        (codes == flags.UNKNOWN) | (codes == -side),
        f"{{value}} is no flag for {'left' if side == flags.LEFT else 'right'}-censoring. Use 1 "
        "or True for a censored value and 0 or False otherwise, or in a formula a comparison such "
        "as code == 'BDL'; for both sides, use censored(y, status).",
    )
    return codes


def apply_flag(source: Source, bounds: Bounds, flag: Source, side: int) -> Bounds:
    """As `flagged_bounds`, for cells of `source` that have been read already."""
    (lower, upper), codes = bounds, _flag_codes(flag, side)
    # Among qualifiers a blank means a detect; among zeros and ones it means that nobody knows.
    if (codes == flags.NO).any():
        _refuse_blank(flag, codes, lower, upper)
    status = np.where((codes == flags.YES) | (codes == side), side, flags.OBSERVED)
    open_end, limit = (lower, upper) if side == flags.LEFT else (upper, lower)
    source.refuse(
        (codes == flags.NO) & np.isinf(open_end) & np.isfinite(limit),
        f"{{value}} is censored, but its flag in column {flag.values.name!r} says that it is not. "
        "If the flag marks the detects, or read_table has applied it, leave it out of the formula.",
    )
    return censor(source, lower, upper, status)


def status_bounds(source: Source, status: Source, ends: Source | None = None) -> Bounds:
    """Censor by the status codes of brms; `ends` holds the upper ends of the intervals."""
    lower, upper = result_bounds(source)
    codes = flags.status_codes(status.values)
    status.refuse(
        codes == flags.UNKNOWN,
        "{value} is no censoring status. Use 'left', 'none', 'right' and 'interval', or -1, 0, 1 "
        "and 2.",
    )
    _refuse_blank(status, codes, lower, upper)
    inside = codes == flags.INTERVAL
    if ends is None:
        status.refuse(
            inside,
            "{value} means interval-censored (-1 is left, 0 none, 1 right), which needs upper "
            "ends. Write censored(y, upper, status), or recode the column.",
        )
    else:
        starts = source._replace(values=source.values.where(inside))
        low, high = interval_bounds(starts, ends._replace(values=ends.values.where(inside)))
        lower, upper = np.where(inside, low, lower), np.where(inside, high, upper)
    return censor(source, lower, upper, codes)


def _refuse_blank(flag: Source, codes: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    flag.refuse(
        (codes == flags.BLANK) & (lower == upper),
        "the cell is empty, so it is unknown whether the value is censored. Fill it in.",
    )


def censor(source: Source, lower: np.ndarray, upper: np.ndarray, status: np.ndarray) -> Bounds:
    """Open the lower end where `status` is `flags.LEFT` and the upper where `flags.RIGHT`."""
    left, right = status == flags.LEFT, status == flags.RIGHT
    source.refuse(
        (left | right) & np.isinf(lower) & np.isinf(upper),
        "the value is marked as censored, but there is no limit. Put the limit in this cell, or "
        "clear the mark if the value is missing.",
    )
    source.refuse(
        (lower < upper) & ((left & np.isfinite(lower)) | (right & np.isfinite(upper))),
        "{value} contradicts the censoring that its flag gives. Correct one of them.",
    )
    return np.where(left, -np.inf, lower), np.where(right, np.inf, upper)


def interval_bounds(low: Source, high: Source) -> Bounds:
    """The bounds of two columns of ends, in which an empty end is infinite."""
    lower, upper = _ends(low, -np.inf), _ends(high, np.inf)
    low.refuse(
        lower > upper,
        lambda position: (
            f"the lower end {lower[position]:.15g} is above the upper end {upper[position]:.15g} "
            f"({high.title[0].lower()}{high.title[1:]}). Swap or correct them."
        ),
    )
    return lower, upper


def is_negative(values: pd.Series) -> np.ndarray:
    """Which cells, numbers or text, begin with a minus sign."""
    positions, distinct = distinct_cells(values)
    signs = [str(value).lstrip().startswith(("-", "−")) for value in distinct]
    return np.array([*signs, False])[positions]


def _ends(source: Source, open_end: float) -> np.ndarray:
    cells = parse_cells(source.values)
    infinite = np.flatnonzero(cells.reading == Reading.INFINITE)
    if len(infinite):
        negative = is_negative(source.values.iloc[infinite])
        cells.reading[infinite[negative == (open_end < 0)]] = Reading.MISSING
    # A column of upper ends may write a non-detect as "<0.2", and one of lower ends ">9".
    own, other = (cells.upper, cells.lower) if open_end > 0 else (cells.lower, cells.upper)
    signed = np.isfinite(own) & np.isinf(other)
    other[signed] = own[signed]
    source.refuse(
        (cells.reading > Reading.MISSING) & (cells.lower < cells.upper),
        "{value} cannot be this end of an interval. Write a number, or leave an open end empty.",
    )
    return np.where(cells.reading == Reading.MISSING, open_end, cells.lower)


def transformed_bounds(source: Source, bounds: Bounds, transform: Transform) -> Bounds:
    """Map both bounds, so that the log of (0, L] is (-inf, log L]."""
    lower, upper = bounds
    domain = "zero or more" if transform.name == "sqrt" else "positive"
    source.refuse(
        transform.outside(lower, upper),
        lambda position: (
            f"cannot take the {transform.name} of "
            f"{format_cell(lower[position], upper[position])!r}: values and limits must be "
            f"{domain}. Write a non-detect with its limit, as in '<0.1', or drop the transform."
        ),
    )
    return transform.forward(lower), transform.forward(upper)
