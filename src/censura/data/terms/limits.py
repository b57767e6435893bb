"""The limits of ``left()`` and ``right()``, and the bounds of ``truncated()``."""

from functools import partial

import numpy as np
import pandas as pd

from censura.data import bounds, flags
from censura.data.bounds import Bounds, Source
from censura.data.cells import Reading, format_cell, parse_cells
from censura.data.columns import column_source, row_name
from censura.data.syntax import Bound, Censoring, Term
from censura.data.terms.comparisons import flag_source, single_precision
from censura.data.transforms import Transform

_SIDES = {"left": flags.LEFT, "right": flags.RIGHT}


def censored_bounds(
    source: Source, censorings: tuple[Censoring, ...], data: pd.DataFrame
) -> Bounds:
    """The bounds of a column under each ``left()`` and ``right()`` that wraps it."""
    marks = [None if each.flag is None else flag_source(each.flag, data) for each in censorings]
    for censoring, mark in zip(censorings, marks, strict=True):
        if mark is not None and censoring.limit is not None:
            # Whatever a flagged cell holds, such as "ND" or -999, its limit takes its place.
            flagged = bounds.is_flagged(mark, _SIDES[censoring.side])
            source = source._replace(values=source.values.where(~flagged))
    pair = bounds.result_bounds(source)
    for censoring, mark in zip(censorings, marks, strict=True):
        side = _SIDES[censoring.side]
        if censoring.limit is not None:
            pair = _at_limit(
                source, pair, side, mark, _bound_source(censoring.limit, "limit", data)
            )
        if mark is not None:
            pair = bounds.apply_flag(source, pair, mark, side)
    return pair


def _at_limit(
    source: Source, pair: Bounds, side: int, mark: Source | None, limit: Source
) -> Bounds:
    lower, upper = pair
    if mark is None:
        limits = _numbers(limit, np.isfinite(lower) | np.isfinite(upper), side * np.inf)
        near, edge = _rounded(source, limit, upper if side == flags.LEFT else lower, limits)
        beyond = np.isfinite(near) & (near <= edge if side == flags.LEFT else near >= edge)
    else:
        beyond = bounds.is_flagged(mark, side)
        limits = _numbers(limit, beyond)
    limit.refuse(beyond & np.isinf(limits), "{value} is no limit to censor at. Give a finite one.")
    low, high = (-np.inf, limits) if side == flags.LEFT else (limits, np.inf)
    return np.where(beyond, low, lower), np.where(beyond, high, upper)


def _rounded(source: Source, bound: Source, *arrays: np.ndarray) -> list[np.ndarray]:
    """The arrays at the precision of the coarser of the two columns."""
    coarse = single_precision(source.values, bound.values)
    return [array.astype(np.float32) if coarse else array for array in arrays]


def _bound_source(bound: Bound, role: str, data: pd.DataFrame) -> Source:
    if isinstance(bound, str):
        return column_source(data, bound, role)
    return Source(pd.Series(np.full(len(data), bound)), f"The {role}", partial(row_name, data))


def _numbers(source: Source, needed: np.ndarray, open_end: float | None = None) -> np.ndarray:
    """A column of limits, which may be infinite, and anything at all where it is not `needed`."""
    cells = parse_cells(source.values)
    none = "" if open_end is None else f", or write {open_end} if the row has none"
    source.refuse(
        needed & (cells.reading == Reading.MISSING), f"the cell is empty. Fill it in{none}."
    )
    numbers, infinite = cells.numbers, cells.reading == Reading.INFINITE
    source.refuse(
        needed & np.isnan(numbers) & ~infinite, "{value} is not a number. Correct the cell."
    )
    numbers[infinite] = np.where(bounds.is_negative(source.values[infinite]), -np.inf, np.inf)
    return numbers


def truncation_bounds(term: Term, data: pd.DataFrame, values: Bounds | None = None) -> Bounds:
    """The bounds on the modelled scale. The measured `values`, if given, must lie within them."""
    ends = term.truncation or (-np.inf, np.inf)
    low = _bound_source(ends[0], "lower truncation bound", data)
    high = _bound_source(ends[1], "upper truncation bound", data)
    everywhere = np.ones(len(data), dtype=bool)
    lower, upper = _numbers(low, everywhere, -np.inf), _numbers(high, everywhere, np.inf)
    low.refuse(
        lower >= upper,
        lambda row: (
            f"{lower[row]:.15g} is not below the upper bound {upper[row]:.15g}, so no value of "
            f"{term.column!r} could have been recorded. Swap or correct them."
        ),
    )
    transform = Transform(term.transform)
    if transform.name:
        reason = f"cannot take the {transform.name} of {{value}}. Give it in measured units"
        low.refuse((lower < 0) & np.isfinite(lower), f"{reason}, as zero or more.")
        high.refuse(upper <= 0, f"{reason}, as a positive number.")
    if values is not None:
        source = column_source(data, term.column, "response")
        _refuse_outside(source, values, low, lower, "below the lower")
        _refuse_outside(source, values, high, upper, "above the upper")
    return transform.forward(lower), transform.forward(upper)


def _refuse_outside(
    source: Source, pair: Bounds, bound: Source, ends: np.ndarray, where: str
) -> None:
    lower, upper, edge = _rounded(source, bound, *pair, ends)
    room = upper - edge if where.startswith("below") else edge - lower
    # A value may sit on its bound, but a censored one needs some width inside it.
    source.refuse(
        (room < 0) | ((room == 0) & (lower < upper)),
        lambda row: (
            f"{format_cell(pair[0][row], pair[1][row])!r} is {where} truncation bound "
            f"{ends[row]:.15g}, so it could not have been recorded. Correct the value or the "
            "bound, or drop the row. If such values are recorded at a limit, they are censored: "
            "use left() or right()."
        ),
    )
