"""Finding the table in a sheet of text: its header, and the rows that are not data."""

import re
from dataclasses import replace
from itertools import groupby
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from censura.data.cells import Reading, parse_cell, quoted
from censura.data.columns import listing
from censura.data.qualifiers.units import UNIT
from censura.data.reading.formats.grid import Grid, is_filled
from censura.data.reading.numbers import holds, matches
from censura.data.reading.request import Account
from censura.errors import InputError

SAMPLE_ROWS = 300
_VALUE = re.compile(r"[<>≤≥=\s]*[-+−]?[.,]?[0-9][-+0-9.,:/eE\s]*[UJujTZ]?")
_UNIT_CELL = re.compile(rf"[(\[]?{UNIT}[)\]]?|[(\[].*[)\]]", re.IGNORECASE)
# A row of widths and types (5s, 14n) or of dashes, under the names.
_RULE = r"[0-9]+[sdn]|[-=]+"
_FAULTY_VALUE = re.compile(r"#[A-Z/0]+[!?]|(?:[a-z.]+ |~)[0-9]+[.,][0-9]+")
_SUMMARY = re.compile(
    r"(?:grand )?totals?|sum|summe|mean|average|avg|median|min|max|minimum|maximum|mittelwert",
    re.IGNORECASE,
)


def _filled(row: list[str]) -> set[int]:
    return {index for index, cell in enumerate(row) if cell}


def has_value(row: list[str]) -> bool:
    """Whether a row holds a number or a date, as a row of names does not."""
    return any(map(_VALUE.fullmatch, row))


def _is_rule(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    alike = len({cell[0].isdigit() for cell in cells}) == 1 and all(
        re.fullmatch(_RULE, c) for c in cells
    )
    return alike and len(cells) > 1 and max(map(len, cells)) > 1


def _is_comment(row: list[str]) -> bool:
    """A line that starts with #, and is not a sample called "#4"."""
    return bool(re.match(r"#(?:$|[\s#]|[A-Z][a-z]{3})", row[0])) and not has_value(
        row[1:2] + row[-1:]
    )


def find_header(rows: list[list[str]]) -> int | None:
    """The position of the row of names: the fullest row of words above the first of data."""
    rows = [[""] * len(row) if _is_rule(row) else row for row in rows]
    data = [
        position
        for position, row in enumerate(rows)
        if has_value(row) and not (row[0].startswith("# ") or row[0].endswith(":"))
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
            bool(_UNIT_CELL.fullmatch(cell) or _FAULTY_VALUE.fullmatch(cell))
            or parse_cell(cell)[2] != Reading.UNREADABLE
            for cell in filter(None, row)
        )
        return len(_filled(row) & used), -unlike_names, position

    worded = [position for position in range(first) if not has_value(rows[position])]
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


def extract_table(
    grid: Grid, header: int | None, skip_rows: list[int], table: int | None, account: Account
) -> Grid:
    """The data rows and named columns of a sheet. `header` is a row's number, or 0 for none."""
    position = _header_position(grid, header)
    grid = _one_table(grid, position, table, account)
    above = grid.cells(0, position + 1)
    labels = [" ".join(cell.split()) for cell in above[-1]] if above else [""] * len(grid.columns)
    filled = np.array([is_filled(text) for text in grid.columns])
    keep = filled.any(axis=0) & ~np.isin(grid.rows, skip_rows)
    keep[: position + 1] = False
    if above:
        keep[_repeats(grid, above[-1])] = False
    names = [label or f"column_{index + 1}" for index, label in enumerate(labels)]
    repeated = _rename_repeats(names)
    notes = grid.notes + [_joined(row) for row in above[:-1] if any(row)]
    units = _take_rules(grid, keep, position, names, notes) or _take_unit_row(grid, keep, names)
    notes += _take_footnotes(grid, keep, filled)
    if not keep.any():
        raise InputError("The file has a header, but no rows of data under it.")
    wanted = [index for index, label in enumerate(labels) if label or filled[index][keep].any()]
    # Where qualifiers stand in unnamed columns, the last column may be one of them.
    named = _filled(labels)
    if (
        above
        and grid.native is None
        and sum(0 < i < max(named) and i not in named for i in wanted) == 0
    ):
        _refuse_overflow(grid, keep & filled[max(_filled(labels)) + 1 :].any(axis=0))
    names = [names[index] for index in wanted]
    start, mask = int(keep.argmax()), pa.array(keep)
    whole = keep[start:].all()
    columns = [grid.columns[index] for index in wanted]
    columns = [text[start:] if whole else text.filter(mask) for text in columns]
    native = grid.native and [grid.native[index][keep] for index in wanted]
    return Grid(columns, grid.rows[keep], native, names, units, notes, grid.separator, repeated)


def _one_table(grid: Grid, position: int, table: int | None, account: Account) -> Grid:
    """Of tables that stand side by side, with an empty column between them, the one wanted."""
    labels = (
        grid.cells(position, position + 1)[0] if position >= 0 else ["named"] * len(grid.columns)
    )

    def is_gap(index: int) -> bool:
        return (
            not labels[index]
            and not pc.max(pc.binary_length(grid.columns[index][position:])).as_py()
        )

    blocks = [list(block) for gap, block in groupby(range(len(labels)), is_gap) if not gap]
    named = [{labels[index] for index in block} - {""} for block in blocks]
    # One table may have a gap too; two have a name in common, such as the well's.
    if table is None and not any(named[0] & other for other in named[1:]):
        return grid
    if not 1 <= (number := 1 if table is None else table) <= len(blocks):
        raise InputError(f"table={table} is none of the {len(blocks)} that stand side by side.")
    chosen = blocks[number - 1]
    others = listing(label for index, label in enumerate(labels) if label and index not in chosen)
    account.left_out += [f"the tables beside this one ({others})"] * (len(blocks) > 1)
    if table is None:
        account.doubt(
            None,
            f"{len(blocks)} tables stand side by side, and the first was read. Choose one with "
            "table=1, table=2 and so on.",
        )
    native = grid.native and [grid.native[index] for index in chosen]
    return replace(grid, columns=[grid.columns[index] for index in chosen], native=native)


def _rename_repeats(names: list[str]) -> dict[str, list[str]]:
    """Number the later columns of one name, as in Q, Q_2 and Q_3."""
    repeated: dict[str, list[str]] = {}
    taken, seen = set(names), set()
    for index, name in enumerate(names):
        if name in seen:
            numbered = (f"{name}_{number}" for number in range(2, len(names) + 2))
            names[index] = next(new for new in numbered if new not in taken)
            taken.add(names[index])
            repeated.setdefault(name, []).append(names[index])
        seen.add(name)
    return repeated


def _take_rules(
    grid: Grid, keep: np.ndarray, header: int, names: list[str], notes: list[str]
) -> dict[str, str]:
    """Remove comments and rules. A row between the names and a rule of dashes holds units."""
    first, units = grid.columns[0], {}
    ruled = [at for at, row in enumerate(grid.cells(header + 1, header + 4)) if _is_rule(row)]
    if not ruled and not holds(first, "#"):
        return {}
    for position in np.flatnonzero(keep & matches(first, f"^(?:#|(?:{_RULE})$)")).tolist():
        (row,) = grid.cells(position, position + 1)
        if _is_comment(row) or _is_rule(row):
            keep[position] = False
            notes += [_joined(row).lstrip("# ")] * (_is_comment(row) and row != ["#"])
        elif position > header + SAMPLE_ROWS and not ruled and not _is_comment([row[0], ""]):
            break
    if ruled[:1] == [1] and not has_value(row := grid.cells(header + 1, header + 2)[0]):
        keep[header + 1] = False
        units = {name: cell for name, cell in zip(names, row, strict=True) if cell}
    return units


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
    position = header - int(grid.rows[0]) if header else -1
    if header and not (0 <= position < len(sample) and any(sample[position])):
        raise InputError(f"header={header} is an empty row, or none. Rows count from 1.")
    return position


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
        if cell not in ("", "-") and has_value([other[index] for other in below])
    ]
    units = [cell for cell in over_values if _UNIT_CELL.fullmatch(cell) and cell.lower() != "n/a"]
    dashes_alone = "-" in row and not any(cell.strip("-") for cell in row)
    if has_value(row) or not (units or dashes_alone) or 2 * len(units) < len(over_values):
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
        if (not has_value(row) and is_prose) or (alone and set_apart and not has_value(row)):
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
