"""Joining a column of results with its flags and limits."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from censura.data import flags
from censura.data.bounds import Bounds, Source, censor
from censura.data.cells import Cells, Reading, explain, format_cells, parse_cells
from censura.errors import DataWarning

_SENTINELS = (-999.0, -999.9, -9999.0, -99999.0, -999999.0)


def flag_sides(flag: Source) -> np.ndarray:
    """`flags.LEFT`, `flags.RIGHT` or `flags.OBSERVED` for each cell of a flag column."""
    codes = flags.flag_codes(flag.values)
    flag.refuse(
        codes == flags.UNKNOWN,
        "{value} is not a known flag. Recode it as 'U', 'ND', '<' or 1 for a non-detect, '>' for "
        "a value over the range, or 'J', 0 or nothing for a detect. To read the table without "
        "applying its flags, give flags={} (long=False for a long table).",
    )
    # A yes in a column such as "detected" or "detect_flag" is the reverse of a censoring flag.
    name = str(flag.values.name).lower()
    reverse = "detect" in name and not re.search("non|not|undetect|below|limit|condition", name)
    left = (codes == flags.LEFT) | (codes == (flags.NO if reverse else flags.YES))
    return np.where(left, flags.LEFT, np.where(codes == flags.RIGHT, flags.RIGHT, flags.OBSERVED))


def limit_values(limit: Source, needed: np.ndarray) -> np.ndarray:
    """A column of limits as floats, NaN where there is none. "<0.2" counts as 0.2."""
    cells = parse_cells(limit.values)
    limit.refuse(
        needed & (cells.reading >= Reading.REVERSED), "{value} is not a limit. Write a number."
    )
    numbers = np.where(np.isfinite(cells.upper), cells.upper, cells.lower)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def sides_of(cells: Cells, sides: np.ndarray | None) -> np.ndarray:
    """The side on which each cell awaits a limit, by its own word ("ND") or by its flag."""
    worded = (cells.reading == Reading.ABOVE_UNKNOWN).astype(np.int8)
    worded -= cells.reading == Reading.BELOW_UNKNOWN
    return worded if sides is None else np.where(worded != 0, worded, sides)


def joined_bounds(
    source: Source, cells: Cells, sides: np.ndarray, limits: Any, remedy: str
) -> Bounds:
    """The bounds of results, given `sides_of` them and limits (NaN where there is none).

    A limit written in the cell stands. A flagged number is its own limit, unless the limit
    given is higher: laboratories often put 0, or half the limit, beside a non-detect's flag.
    """
    source.refuse(
        cells.reading >= Reading.REVERSED,
        lambda row: (
            explain(cells.reading[row], source.values.iloc[row])
            + " In read_table, missing= adds words for a missing value, and text= keeps a column "
            "as it is written."
        ),
    )
    if not sides.any():
        return cells.lower, cells.upper
    exact = cells.lower == cells.upper
    blank = np.isinf(cells.lower) & np.isinf(cells.upper)
    own = np.where(exact, cells.lower, np.nan)
    limit = np.where((sides == flags.RIGHT) & exact, own, np.fmax(own, limits))
    waiting = (sides != flags.OBSERVED) & (exact | blank)
    source.refuse(
        waiting & np.isnan(limit),
        lambda row: (
            f"{source.values.iloc[row]!r} has no limit. {remedy}"
            if cells.reading[row] != Reading.MISSING
            else f"the result is flagged as censored, but has no limit. {remedy}"
        ),
    )
    lower, upper = np.where(waiting, limit, cells.lower), np.where(waiting, limit, cells.upper)
    return censor(source, lower, upper, sides)


def result_column(name: str, lower: np.ndarray, upper: np.ndarray) -> pd.Series:
    """Floats if nothing is censored, and otherwise canonical laboratory strings."""
    exact = lower == upper
    warn_of_sentinels(name, lower[exact])
    if (exact | (np.isinf(lower) & np.isinf(upper))).all():
        return pd.Series(np.where(exact, lower, np.nan))
    return format_cells(lower, upper)


def self_contained_column(name: str, values: pd.Series) -> pd.Series | None:
    """`result_column`, from the distinct cells alone; None if one is faulty or needs a limit."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    cells = parse_cells(pd.Series(distinct))
    if (cells.reading > Reading.QUALIFIED).any():
        return None
    return pd.Series(result_column(name, cells.lower, cells.upper).array.take(codes))


def warn_of_sentinels(name: str, numbers: np.ndarray) -> None:
    """Warn of -999 and its kin among numbers that are nowhere near it."""
    low = np.unique(numbers[numbers < -100])
    if len(low) and np.isin(low, _SENTINELS).all():
        warnings.warn(
            f"Column {name!r} holds {low[0]:g}, which was read as a number. If it stands for a "
            f"missing value, give missing=['{low[0]:g}'].",
            DataWarning,
            stacklevel=4,
        )
