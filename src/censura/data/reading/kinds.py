"""Deciding what each column of text holds, and converting it."""

import re
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from censura.data.bounds import Source
from censura.data.cells import MISSING_WORDS, NUMBER, looks_like_results
from censura.data.qualifiers.codes import without_word
from censura.data.qualifiers.units import UNIT, distinct_units, unit_key
from censura.data.reading.dates import DateColumn, looks_like_dates
from censura.data.reading.formats.grid import Grid, is_filled
from censura.data.reading.numbers import Marks, holds, matches, plain_numbers
from censura.data.reading.request import Account
from censura.data.reading.results import doubt_sentinels

# In a column of words, "Na" is sodium, and "none" and "-" may well be levels.
_MISSING_TEXT = [
    "",
    "NA",
    "N/A",
    "n/a",
    "n.a.",
    "#N/A",
    "NaN",
    "nan",
    "NULL",
    "null",
    "<NA>",
    "\\N",
]
_PLAIN = re.compile(rf"{NUMBER}|[+-]?inf(?:inity)?", re.IGNORECASE)
_WITH_UNIT = rf"(?i)^(?P<result>.*[0-9])[ \x{{a0}}]?(?P<unit>{UNIT})$"
_UNIT_SUFFIX = re.compile(rf"(?<=[0-9])\s?{UNIT}$", re.IGNORECASE)


@dataclass(frozen=True)
class Conventions:
    """What the user has said, or the file has shown, of how cells are written."""

    decimal: str | None
    day_first: bool | None
    separator: str
    missing: list[str]
    text: list[str]
    results: list[str]
    words: list[str]
    first_part: list[str] | bool


def convert_columns(
    grid: Grid, conventions: Conventions, account: Account, place: Callable[[int], str]
) -> tuple[dict[str, pd.Series], list[str]]:
    """Each column in its own type, and the names of those that hold results still as text."""
    columns: dict[str, pd.Series] = {}
    dates: dict[str, DateColumn] = {}
    numeric: dict[str, Marks] = {}
    written = dict(zip(grid.names, grid.columns, strict=True))

    def source(name: str) -> Source:
        return Source(written[name].to_pandas(), f"Column {name!r}", place)

    def trying(name: str) -> Any:
        # Unless the call says which columns it needs, it needs all of them.
        return nullcontext() if account.needed is None else account.trying(name)

    for index, (name, text) in enumerate(written.items()):
        if name in conventions.text:
            continue
        text = _first_parts(name, _blanked(text, conventions.missing), conventions, account)
        sample = _sample(text)
        bare = [_UNIT_SUFFIX.sub("", cell) for cell in sample]
        undeclared = [without_word(cell, conventions.words) for cell in bare]
        if name not in conventions.results and looks_like_dates(name, sample):
            dates[name] = DateColumn(text)
        elif name in conventions.results or _holds_numbers(text, sample, undeclared):
            with trying(name):
                if bare != sample:
                    text, grid.units[name] = _without_unit(text, source(name))
                numeric[name] = Marks(text, grid.native[index] if grid.native else None)
        else:
            columns[name] = _words(text, sample)
    orders = set().union(*(column.orders() for column in dates.values()))
    for name, column in dates.items():
        with trying(name):
            columns[name] = column.read(conventions.day_first, orders, partial(source, name))
    pending, every = [], list(numeric.values())
    for name, marks in numeric.items():
        with trying(name):
            text = plain_numbers(
                marks, every, conventions.decimal, conventions.separator, partial(source, name)
            )
            numbers = _numbers(text)
            if numbers is None:
                pending.append(name)
            else:
                doubt_sentinels(account, name, numbers.to_numpy())
            columns[name] = _nulled(text, [""]).to_pandas() if numbers is None else numbers
    for name in written.keys() - columns.keys():
        columns[name] = _nulled(written[name], [""]).to_pandas()
    return columns, pending


def _first_parts(name: str, text: Any, conventions: Conventions, account: Account) -> Any:
    """Read a drug pair such as <=0.5/9.5 by its first part."""
    wanted = conventions.first_part
    if wanted is not True and name not in (wanted or ()):
        return text
    pair = r"^([<>=≤≥ ]*[0-9.,]+) ?/ ?[0-9.,]+$"
    if matches(text, pair).any():
        account.left_out.append(f"the second part of each pair in column {name!r}")
    return pc.replace_substring_regex(text, pair, r"\1")


def _sample(text: Any, size: int = 500) -> list[str]:
    present = np.flatnonzero(is_filled(text))
    return text.take(present[:: -(-len(present) // size) or 1]).to_pylist()


def _nulled(text: Any, words: list[str]) -> Any:
    only_empty = words == [""]
    found = (
        pa.array(~is_filled(text)) if only_empty else pc.is_in(text, pa.array(words, pa.string()))
    )
    return pc.if_else(found, None, text) if pc.any(found).as_py() else text


def _blanked(text: Any, missing: list[str]) -> Any:
    """Empty the cells that the user calls missing: in any case, and -999 as -999.0 too."""
    if not missing:
        return text
    forms = [
        re.escape(word) + (r"(?:[.,]0*)?" if re.fullmatch(r"-?[0-9]+", word) else "")
        for word in missing
    ]
    pattern = "|".join(forms).replace("\\ ", " ")
    return pc.if_else(pa.array(matches(text, f"(?i)^(?:{pattern})$")), "", text)


def _holds_numbers(text: Any, sample: list[str], bare: list[str]) -> bool:
    if all(cell.isdigit() for cell in sample) and sample:
        # Leading zeros, or more digits than a float holds, make a code.
        return not matches(text, "^0[0-9]+$|^[0-9]{16,}$").any()
    if looks_like_results(bare):
        return True
    # The sample may have missed the few detects in a long column of "ND".
    words = set(sample)
    if len(words) < 10 and len(sample) < len(text) and looks_like_results([*words, "1"]):
        return looks_like_results([*sample, *pc.unique(text)[:500].to_pylist()])
    return False


def _without_unit(text: Any, source: Source) -> tuple[Any, str]:
    """Take the one unit off cells such as "0.3 mg/L"."""
    parts = pc.extract_regex(text, _WITH_UNIT)
    found = pc.if_else(parts.is_valid(), parts.field("unit"), None)
    spellings = pc.unique(found.drop_null()).to_pylist()
    if not spellings:
        return text, ""
    unit, *others = distinct_units(spellings)
    alike = [spelling for spelling in spellings if unit_key(spelling) == unit_key(unit)]
    source.refuse(
        ~pc.is_in(found, pa.array(alike)).to_numpy(zero_copy_only=False) & matches(text, "[0-9]"),
        f"{{value}} {f'is in {others[0]!r}' if others else 'has no unit'}, but other cells are in "
        f"{unit!r}. Write the whole column in one unit, or name it in text=.",
    )
    return pc.if_else(parts.is_valid(), parts.field("result"), text), unit


def _numbers(text: Any) -> pd.Series | None:
    """The column as integers or floats, if every cell is a plain number, infinite or empty."""
    if holds(text, "<>xX") or not all(map(_PLAIN.fullmatch, _sample(text, 50))):
        return None
    # Arrow would also read "nan" and hexadecimal, and is slow to fail.
    if holds(text, "nN") and not matches(text, f"(?i)^(?:{_PLAIN.pattern})?$").all():
        return None
    present = _nulled(text, [""])
    try:
        numbers = present.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    whole = not present.null_count and not holds(text, ".eE") and np.abs(numbers).max() < 2**53
    return pd.Series(numbers.astype(np.int64) if whole else numbers, copy=True)


def _words(text: Any, sample: list[str]) -> pd.Series:
    seen = {cell.lower() for cell in sample}
    if seen <= MISSING_WORDS | {"true", "false"}:
        lowered = pc.utf8_lower(text)
        words = set(pc.unique(lowered).to_pylist())
        if words <= {"true", "false"}:
            return pc.equal(lowered, "true").to_pandas()
        if (
            words <= MISSING_WORDS - {"none", "unknown", "na"}
            or not _nulled(text, _MISSING_TEXT).drop_null()
        ):
            return pd.Series(np.full(len(text), np.nan))
    return _nulled(text, _MISSING_TEXT).to_pandas()
