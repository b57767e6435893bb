"""Finding the table in a sheet of text: its header, and the rows that are not data."""

import re
import unicodedata
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from censura.data.cells import Reading, parse_cell, quoted
from censura.data.columns import listing
from censura.data.reading.units import UNIT
from censura.errors import InputError

SAMPLE_ROWS = 300
_VALUE = re.compile(r"[<>≤≥=\s]*[-+−]?[.,]?[0-9][-+0-9.,:/eE\s]*[UJujTZ]?")
_UNIT_CELL = re.compile(rf"[(\[]?{UNIT}[)\]]?|[(\[].*[)\]]", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(?:grand )?totals?|sum|summe|mean|average|avg|median|min|max|minimum|maximum|mittelwert",
    re.IGNORECASE,
)


@dataclass
class Grid:
    """Columns of trimmed text without nulls, and each row's number in the file.

    `native` marks, for a workbook, the cells that it stores as numbers.
    """

    columns: list[Any]
    rows: np.ndarray
    native: list[np.ndarray] | None = None
    names: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def cells(self, start: int, stop: int) -> list[list[str]]:
        """The rows at positions `start` to `stop`."""
        pieces = [text[start:stop].to_pylist() for text in self.columns]
        return [list(row) for row in zip(*pieces, strict=True)]


def trimmed(text: Any) -> Any:
    """Arrow text as one array, with no nulls and no spaces round its cells."""
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    text = text.fill_null("")
    if pc.all(pc.string_is_ascii(text)).as_py():
        return pc.ascii_trim_whitespace(text)
    visible = pc.replace_substring_regex(text, "[\u200b\ufeff]", "")
    distinct = pc.utf8_trim_whitespace(visible).dictionary_encode()
    words = [unicodedata.normalize("NFC", word) for word in distinct.dictionary.to_pylist()]
    return pa.array(words, pa.string()).take(distinct.indices)


def grid_from_rows(rows: list[list[str]]) -> Grid:
    """A grid of rows of any lengths, the short ones padded."""
    width = max(map(len, rows), default=0)
    columns = [[row[index] if index < len(row) else "" for row in rows] for index in range(width)]
    arrays = [trimmed(pa.array(cells, pa.string())) for cells in columns]
    return Grid(arrays, np.arange(1, len(rows) + 1))


def _filled(row: list[str]) -> set[int]:
    return {index for index, cell in enumerate(row) if cell}


def _has_value(row: list[str]) -> bool:
    return any(map(_VALUE.fullmatch, row))


def find_header(rows: list[list[str]]) -> int | None:
    """The position of the row of names: the fullest row of words above the first of data."""
    data = [
        position
        for position, row in enumerate(rows)
        if _has_value(row) and not (row[0].startswith("# ") or row[0].endswith(":"))
    ]
    if not data:
        counts = [len(_filled(row)) for row in rows]
        return counts.index(max(counts)) if any(counts) else None
    typical = median_low(len(_filled(rows[position])) for position in data)
    first = next(position for position in data if len(_filled(rows[position])) >= typical)
    used = set().union(*(_filled(rows[position]) for position in data if position >= first))

    def merit(position: int) -> tuple[int, int, int]:
        row = rows[position]
        unlike_names = sum(
            bool(_UNIT_CELL.fullmatch(cell)) or parse_cell(cell)[2] != Reading.UNREADABLE
            for cell in filter(None, row)
        )
        return len(_filled(row) & used), -unlike_names, position

    worded = [position for position in range(first) if not _has_value(rows[position])]
    best = max(worded, key=merit, default=None)
    if best is not None and 2 * merit(best)[0] > min(len(used), typical):
        return best
    if _is_numbered_header(rows[first], rows[first + 1 : first + 6]):
        return first
    # A table with unnamed row labels and one named column.
    return best if best is not None and not rows[best][0] and merit(best)[0] else None


def _is_numbered_header(row: list[str], below: list[list[str]]) -> bool:
    """Whether the numbers in a row are names, such as years or visits."""
    numbers = [cell for cell in row if _VALUE.fullmatch(cell)]
    if not all(cell.isdecimal() for cell in numbers):
        return False
    word_over_numbers = any(
        parse_cell(cell)[2] == Reading.UNREADABLE
        and all(index < len(other) and _VALUE.fullmatch(other[index]) for other in below)
        for index, cell in enumerate(row)
    )
    years = len(numbers) > 1 and all(1900 <= int(cell) <= 2100 for cell in numbers)
    return word_over_numbers or (years and numbers == sorted(set(numbers)))


def extract_table(grid: Grid, header: int | None, skip_rows: list[int]) -> Grid:
    """The data rows and named columns of a sheet. `header` is a row's number, or 0 for none."""
    position = _header_position(grid, header)
    above = grid.cells(0, position + 1)
    labels = [" ".join(cell.split()) for cell in above[-1]] if above else [""] * len(grid.columns)
    filled = np.array([pc.binary_length(text).to_numpy() > 0 for text in grid.columns])
    keep = filled.any(axis=0) & ~np.isin(grid.rows, skip_rows)
    keep[: position + 1] = False
    if above:
        keep[_repeats(grid, above[-1])] = False
    names = [label or f"column_{index + 1}" for index, label in enumerate(labels)]
    units = _take_unit_row(grid, keep, names)
    notes = [_joined(row) for row in above[:-1] if any(row)] + _take_footnotes(grid, keep, filled)
    if not keep.any():
        raise InputError("The file has a header, but no rows of data under it.")
    wanted = [index for index, label in enumerate(labels) if label or filled[index][keep].any()]
    if above and grid.native is None:
        _refuse_overflow(grid, keep & filled[max(_filled(labels)) + 1 :].any(axis=0))
    names = [names[index] for index in wanted]
    if repeated := {name: None for name in names if names.count(name) > 1}:
        raise InputError(
            f"More than one column in row {position + 1} of the file is named "
            f"{listing(repeated)}. Rename them or, if that row is not the header, give header=."
        )
    mask = pa.array(keep)
    columns = [grid.columns[index].filter(mask) for index in wanted]
    native = grid.native and [grid.native[index][keep] for index in wanted]
    return Grid(columns, grid.rows[keep], native, names, units, notes)


def _header_position(grid: Grid, header: int | None) -> int:
    sample = grid.cells(0, max(SAMPLE_ROWS, header or 0))
    if not any(map(any, sample)):
        raise InputError("The file is empty.")
    if header is None:
        position = find_header(sample)
        if position is None:
            raise InputError(
                "No row of the file looks like the names of its columns. Give that row's number, "
                "as in header=1, or header=0 if there is none."
            )
        return position
    if not 0 <= header <= len(sample) or (header and not any(sample[header - 1])):
        raise InputError(f"header={header} is an empty row, or none. Rows count from 1.")
    return header - 1


def _joined(row: list[str]) -> str:
    return " ".join(filter(None, row))


def _repeats(grid: Grid, labels: list[str]) -> np.ndarray:
    """The rows that repeat the header, as they do where files were joined."""
    same = np.arange(len(grid.rows))
    for index, (text, label) in enumerate(zip(grid.columns, labels, strict=True)):
        cells = text.take(same) if index else text
        same = same[pc.equal(cells, label).to_numpy(zero_copy_only=False)]
    return same


def _take_unit_row(grid: Grid, keep: np.ndarray, names: list[str]) -> dict[str, str]:
    first = int(keep.argmax())
    row, *below = grid.cells(first, first + 6)
    over_values = [
        cell
        for index, cell in enumerate(row)
        if cell not in ("", "-") and _has_value([other[index] for other in below])
    ]
    units = [cell for cell in over_values if _UNIT_CELL.fullmatch(cell) and cell.lower() != "n/a"]
    dashes_alone = "-" in row and not any(cell.strip("-") for cell in row)
    if _has_value(row) or not (units or dashes_alone) or 2 * len(units) < len(over_values):
        return {}
    keep[first] = False
    return {
        name: cell.strip("()[]") for name, cell in zip(names, row, strict=True) if cell in units
    }


def _take_footnotes(grid: Grid, keep: np.ndarray, filled: np.ndarray) -> list[str]:
    """Remove the prose under the table, and refuse a row of totals."""
    notes: list[str] = []
    kept = np.flatnonzero(keep)
    for position in kept[:0:-1][:50]:
        (row,) = grid.cells(position, position + 1)
        lead = next(filter(None, row))
        alone = filled[:, position].sum() == 1 and filled[:, kept[0]].sum() > 1
        # A label such as "Well 24" with nothing beside it is still a row of the table.
        is_prose = len(lead.split()) > 2 or lead[0] in "#*`" or re.search("[=:]", lead)
        set_apart = not filled[:, position - 1].any()
        if (not _has_value(row) and is_prose) or (alone and set_apart and not _has_value(row)):
            notes.insert(0, _joined(row))
            keep[position] = False
            continue
        column = grid.columns[row.index(lead)]
        if _SUMMARY.fullmatch(lead.rstrip(":")) and pc.sum(pc.equal(column, lead)).as_py() == 1:
            number = grid.rows[position]
            raise InputError(
                f"Row {number} of the file, {quoted(lead)}, looks like a summary and not a "
                f"sample. Leave it out with skip_rows=[{number}] or, if it is a sample, rename it."
            )
        break
    return notes


def _refuse_overflow(grid: Grid, overflowing: np.ndarray) -> None:
    if overflowing.any():
        position = int(overflowing.argmax())
        (row,) = grid.cells(position, position + 1)
        raise InputError(
            f"Row {grid.rows[position]} of the file has more cells than the header has names: "
            f"{listing(filter(None, row))}. Put quotes round a cell that holds the separator (a "
            "decimal comma, say), name the extra column, or give separator=, header= or skip_rows=."
        )
