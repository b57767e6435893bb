"""Settling the result columns of a wide table, with their flag, limit and unit columns."""

import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from censura.data import flags as codes
from censura.data.bounds import Source
from censura.data.cells import Cells, Reading, parse_cell, parse_cells
from censura.data.columns import column, listing
from censura.data.reading import results
from censura.data.reading.units import distinct_units
from censura.errors import DataWarning, InputError

Limits = Mapping[str, str | float] | str | float | None
_FLAG = (
    r"(?:lab[\W_]*)?(?:flags?|qual(?:ifiers?)?|q|remarks?|rmk|sign|prefix)(?:[\W_]*(?:code|cd))?"
)
_LIMIT = r"(?:(?:detection|reporting)[\W_]*)?limit|lod|loq|m?dl|rl"


def settle_results(
    frame: pd.DataFrame,
    pending: list[str],
    limits: Limits,
    flags: Mapping[str, str] | None,
    place: Callable[[int], str],
) -> None:
    """Replace each result column of `frame` by floats or by canonical laboratory strings."""

    def source(name: str, role: str) -> Source:
        return Source(column(frame, name, role), f"Column {name!r}", place)

    flags = _found_flags(frame, pending) if flags is None else flags
    named = list(limits) if isinstance(limits, Mapping) else []
    for name in dict.fromkeys([*pending, *named, *flags]):
        values = source(name, "result")
        alone = limits is None and name not in flags
        if alone and (settled := results.self_contained_column(name, values.values)) is not None:
            frame[name] = settled
            continue
        cells = parse_cells(values.values)
        if name not in named and name not in flags and _are_labels(cells):
            continue
        flagged = results.flag_sides(source(flags[name], "flag")) if name in flags else None
        sides = results.sides_of(cells, flagged)
        limit = limits.get(name) if isinstance(limits, Mapping) else limits
        if isinstance(limit, str) and (limit in frame.columns or not _is_number(limit)):
            numbers: Any = results.limit_values(source(limit, "limit"), sides != 0)
        elif limit is None or _is_number(limit):
            # One number is a detection limit: it cannot be the top of the range as well.
            numbers = np.nan if limit is None else float(limit)
            if (sides == codes.LEFT).any():
                numbers = np.where(sides == codes.LEFT, numbers, np.nan)
        else:
            raise InputError(f"A limit must be a column's name or a finite number, not {limit!r}.")
        bounds = results.joined_bounds(values, cells, sides, numbers, _remedy(frame, name, limit))
        frame[name] = results.result_column(name, *bounds)


def _is_number(value: Any) -> bool:
    return parse_cell(str(value))[2] == Reading.NUMBER


def _are_labels(cells: Cells) -> bool:
    """Whole numbers with the odd "4a" may name wells; a formula refuses them if they do not."""
    numbers = cells.lower[cells.reading == Reading.NUMBER]
    censored = (np.isinf(cells.lower) != np.isinf(cells.upper)) | (
        cells.reading == Reading.BELOW_UNKNOWN
    )
    unread = np.isin(cells.reading, (Reading.REVERSED, Reading.UNREADABLE))
    return bool(unread.any() and not censored.any() and (numbers % 1 == 0).all())


def _companion(frame: pd.DataFrame, name: str, suffix: str) -> str | None:
    """The column named like "lead_flag" or "flag_lead" for the column "lead"."""
    stem = name.casefold()
    for other in frame.columns.tolist():
        folded = other.casefold()
        for rest in (folded.removeprefix(stem), folded.removesuffix(stem)):
            if rest != folded and re.fullmatch(rf"[\W_]*(?:{suffix})[\W_]*", rest):
                return other
    return None


def _found_flags(frame: pd.DataFrame, pending: list[str]) -> dict[str, str]:
    """Qualifier columns that name their result. Ignored, they would turn limits into detects."""
    qualifiers = [
        name
        for name in frame.columns
        if re.search(rf"(?:^|[\W_]){_FLAG}$|^{_FLAG}[\W_]", name, re.IGNORECASE)
        and np.isin(codes.flag_codes(frame[name]), (codes.LEFT, codes.RIGHT)).any()
    ]
    if not qualifiers:
        return {}
    found = {
        name: flag
        for name in frame.columns
        if name in pending or frame[name].dtype.kind in "if"
        if (flag := _companion(frame[qualifiers], name, _FLAG))
    }
    if unused := [name for name in qualifiers if name not in found.values()]:
        warnings.warn(
            f"Column {unused[0]!r} marks censored results, but does not say of which column, so "
            f"it was not applied. Give flags={{'result': {unused[0]!r}}}, or use "
            "left(result, flag) in the formula and flags={} here.",
            DataWarning,
            stacklevel=4,
        )
    return found


def _remedy(frame: pd.DataFrame, name: str, limit: Any) -> str:
    if isinstance(limit, str) and limit in frame.columns:
        return f"Its cell in the limit column {limit!r} is empty too: fill it in."
    likely = _companion(frame, name, _LIMIT) or f"{name}_limit"
    return (
        f"Name the column that holds the limits, as in limits={{{name!r}: {likely!r}}}; give a "
        f"number, as in limits={{{name!r}: 0.2}}; or write the limit in the cell, as in '<0.2'."
    )


def refuse_mixed_units(frame: pd.DataFrame) -> None:
    """Raise if a column such as "lead_unit" shows that "lead" is in several units."""
    candidates = [name for name in frame.columns if "unit" in name.casefold()]
    for name in frame.columns if candidates else []:
        if unit := _companion(frame[candidates], name, "units?"):
            spellings = frame[unit][frame[name].notna()].dropna().unique()
            if len(units := distinct_units([str(spelling) for spelling in spellings])) > 1:
                raise InputError(
                    f"Column {name!r} mixes the units {listing(units)}, as column {unit!r} shows. "
                    "Convert it to one unit or, for a long table, give long=True and its units."
                )
