"""The analytes of a long table: their column names, and their results in one unit."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from censura.data import flags
from censura.data.bounds import Bounds, Source
from censura.data.cells import Cells, Reading, parse_cells
from censura.data.columns import listing
from censura.data.reading import results
from censura.data.reading.units import distinct_units, unit_key
from censura.errors import DataWarning, InputError

Units = Mapping[str, str] | str | None


def _words(source: Source | None, rows: int) -> tuple[np.ndarray, list[str]]:
    """Codes into a list of trimmed words, in which a missing cell is the empty word."""
    if source is None:
        return np.zeros(rows, dtype=np.intp), [""]
    codes, distinct = pd.factorize(source.values)
    words = [" ".join(str(word).split()) for word in distinct.tolist()]
    again, unique = pd.factorize(np.array([*words, ""], dtype=object))
    return again[codes], unique.tolist()


def slug(label: str) -> str:
    """A name that a formula takes without backticks."""
    name = re.sub(r"\W+", "_", label.lower()).strip("_")
    return f"_{name}" if name[:1].isdigit() else name or label


def name_analytes(sources: dict[str, Source], is_portal: bool) -> tuple[np.ndarray, list[str]]:
    """For each row, the position of its column among the names returned."""
    analyte = sources["analyte"]
    codes, words = _words(analyte, 0)
    analyte.refuse(codes == words.index(""), "the analyte is missing. Fill it in, or drop the row.")
    # "LEAD" is "Lead", but "CO" is not "Co".
    spellings: dict[str, str] = {}
    plain = (unicodedata.normalize("NFKC", word) for word in words)
    words = [spellings.setdefault(w.casefold() if len(w) > 3 else w, w) for w in plain]
    codes, labels = _renumbered(codes, words)
    for role in ("fraction", "speciation"):
        extra, suffixes = _words(sources.get(role), len(codes))
        codes, pairs = pd.factorize(codes * len(suffixes) + extra)
        kinds = Counter((pairs // len(suffixes)).tolist())
        labels = [
            f"{labels[first]} {suffixes[second]}".strip() if kinds[first] > 1 else labels[first]
            for first, second in zip(*np.divmod(pairs, len(suffixes)), strict=True)
        ]
    if is_portal:
        counts = Counter(map(slug, labels))
        labels = [slug(label) if counts[slug(label)] == 1 else label for label in labels]
    return _renumbered(codes, labels)


def _renumbered(codes: np.ndarray, words: list[str]) -> tuple[np.ndarray, list[str]]:
    merged, distinct = pd.factorize(np.array(words, dtype=object))
    codes, used = pd.factorize(merged[codes])
    return codes, distinct[used].tolist()


def analyte_bounds(
    name: str, sources: dict[str, Source], limit: float | None, units: Units
) -> tuple[Bounds, str]:
    """The bounds of one analyte's results, all in the unit returned."""
    value = sources["value"]
    cells = parse_cells(value.values)
    sides = results.sides_of(cells, _flag_sides(name, sources, len(cells.lower)))
    numbers = np.full(len(sides), np.nan if limit is None else limit)
    if "limit" in sources:
        numbers = results.limit_values(sources["limit"], sides != 0)
        _warn_of_unflagged(name, sources, cells, sides)
    own, words = _words(sources.get("unit"), len(sides))
    theirs, limit_words = _words(sources.get("limit_unit"), len(sides))
    own_units = np.array(words, dtype=object)[own]
    limit_units = np.array(limit_words, dtype=object)[theirs]
    limit_units = np.where(limit_units == "", own_units, limit_units)
    has_number = np.isfinite(cells.lower) | np.isfinite(cells.upper)
    own_units = np.where(own_units == "", limit_units, own_units)
    own_units[~has_number] = ""
    limit_units[(sides == 0) | np.isnan(numbers)] = ""
    unit = _common_unit(name, value, [own_units, limit_units], units)
    cells = Cells(
        _converted(cells.lower, own_units, unit),
        _converted(cells.upper, own_units, unit),
        cells.reading,
    )
    remedy = (
        f"Fill in its cell of the column {sources['limit'].values.name!r}, or drop the row."
        if "limit" in sources
        else "Name the column that holds the limits, or give a number, with limit=."
    )
    numbers = _converted(numbers, limit_units, unit)
    return results.joined_bounds(value, cells, sides, numbers, remedy), unit


def _warn_of_unflagged(
    name: str, sources: dict[str, Source], cells: Cells, sides: np.ndarray
) -> None:
    """Some laboratories report a non-detect as an empty result beside its limit."""
    empty = (cells.reading == Reading.MISSING) & sources["limit"].values.notna().to_numpy()
    if empty.sum() > 1 and not sides.any():
        warnings.warn(
            f"{empty.sum()} results of {name!r} are empty but have a limit, and nothing marks any "
            "as a non-detect, so they are read as missing. If they are non-detects, write ND "
            "there.",
            DataWarning,
            stacklevel=2,
        )


def _flag_sides(name: str, sources: dict[str, Source], rows: int) -> np.ndarray:
    sides = results.flag_sides(sources["flag"]) if "flag" in sources else np.zeros(rows, dtype=int)
    # The Portal has hundreds of qualifiers, several to a cell, and few bear on censoring.
    codes, words = _words(sources.get("qualifier"), rows)
    marked, unknown = np.zeros(len(words), dtype=int), []
    for position in np.unique(codes):
        parts = np.array(re.split(r"\s*[;,]\s*", words[position]), dtype=object)
        meanings = flags.flag_codes(parts)
        marked[position] = min(meanings[np.abs(meanings) == 1], default=0)
        unknown += parts[meanings == flags.UNKNOWN].tolist()
    if unknown:
        warnings.warn(
            f"Results for {name!r} carry the qualifiers {listing(dict.fromkeys(unknown))}, which "
            "were not applied. If they reject a result, drop its row before widening the table.",
            DataWarning,
            stacklevel=5,
        )
    return np.where(sides != 0, sides, marked[codes])


def _common_unit(name: str, value: Source, columns: list[np.ndarray], units: Units) -> str:
    found = distinct_units([unit for cells in columns for unit in pd.unique(cells) if unit])
    if isinstance(units, Mapping):
        target = next((unit for key, unit in units.items() if is_named(name, key)), None)
    else:
        # One unit for the whole table applies to the analytes that it can measure.
        fits = units and all(unit_key(unit)[0] == unit_key(units)[0] for unit in found)
        target = units if fits and found else None
    if target is None and len(found) > 1:
        places = [
            f"{unit!r} (first in {value.place(np.any([c == unit for c in columns], 0).argmax())})"
            for unit in found
        ]
        raise InputError(
            f"The analyte {name!r} is reported in different units: {' and '.join(places)}. Correct "
            f"the unit if it is a slip, or convert with units={{{name!r}: {found[-1]!r}}}."
        )
    for unit in found if target else []:
        if unit_key(unit)[0] != unit_key(str(target))[0]:
            raise InputError(
                f"The analyte {name!r} has results in {unit!r}, which cannot be converted to "
                f"{target!r} by a power of ten. Convert or drop those rows, then use widen."
            )
    return target or next(iter(found), "")


def is_named(name: str, key: str) -> bool:
    """Whether the user's `key` means the column `name`, however either is spelled."""
    return slug(name) == slug(str(key))


def _converted(numbers: np.ndarray, units: np.ndarray, target: str) -> np.ndarray:
    numbers = numbers.copy()
    for unit in filter(None, pd.unique(units)):
        if power := unit_key(unit)[1] - unit_key(target)[1]:
            rows = (units == unit) & np.isfinite(numbers)
            # Rounding to 15 digits keeps 0.0002 mg/L the very same limit as 0.2 µg/L.
            numbers[rows] = [float(f"{x:.15g}") for x in (numbers[rows] * 10.0**power).tolist()]
    return numbers
