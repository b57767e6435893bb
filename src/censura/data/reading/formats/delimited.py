"""Splitting delimited text into cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from censura.data.reading.formats.grid import Grid, grid_from_rows, trimmed
from censura.data.reading.formats.layout import SAMPLE_ROWS, find_header, has_value
from censura.errors import InputError

# Python's reader is the more forgiving and Arrow's the faster; they meet at this many bytes.
BULK_BYTES = 200_000
_ONE_COLUMN = "\x1f"
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_delimited(content: bytes, separator: str | None, header: int | None) -> Grid:
    """The cells of UTF-8 text. Comments above the row numbered `header` become notes."""
    hint = re.match(rb'"?sep=([^\r\n"])"?[^\r\n\w]*(?=[\r\n])', content, re.IGNORECASE)
    if hint:
        content = content[hint.end() :]
    content = content.replace(b"\r\r\n", b"\n") if b"\r\r\n" in content[:65536] else content
    content, comments = _without_comments(content, header)
    head = content[:1_000_000].decode(errors="ignore")
    separator = separator or (hint[1].decode() if hint else _find_separator(head))
    separator = _NAMED.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"The separator must be one character, such as ';', not {separator!r}.")
    quoted = b'"' in content
    spaced = separator == " " or (quoted and f'{separator} "'.encode() in content)
    if len(content) < BULK_BYTES or spaced or not separator.isascii():
        grid = grid_from_rows(_split(content.decode(), separator))
    else:
        width = Counter(map(len, _split(head, separator, SAMPLE_ROWS))).most_common(1)[0][0]
        grid = _split_bulk(content, separator, max(width, 1), quoted)
    if quoted:
        _refuse_open_quote(grid, separator)
        grid.columns = [_unwrapped(text) for text in grid.columns]
    grid.rows, grid.separator = grid.rows + len(comments), separator
    grid.notes = [note for line in comments if (note := line.decode().strip('#",;\t\r\n '))]
    return grid


def _without_comments(content: bytes, header: int | None) -> tuple[bytes, list[bytes]]:
    """Take off the opening lines that start with #, but for one that holds the names."""
    block = re.match(rb'(?:[ \t,;]*(?:"?#(?![0-9])[^\r\n]*)?(?:\r\n?|\n))*', content)
    lines = block[0].splitlines(keepends=True) if block else []
    if not any(b"#" in line for line in lines):
        return content, []
    start = sum(map(len, lines))
    below = re.split(r"[\r\n]", content[start : start + 10_000].decode(errors="ignore"))[0]
    if header:
        del lines[header - 1 :]
    elif header is None and (not below or has_value(re.split(r'[\s,;|"]+', below))):
        named = [at for at, line in enumerate(lines) if re.search(rb"[A-Za-z]", line)]
        widths = [
            len(re.split(rb"[\t,;|]", text))
            for text in (lines[max(named, default=0)], below.encode())
        ]
        spaced = len(lines[max(named, default=0)].lstrip(b"# ").split()) == len(below.split())
        if named and (widths[0] == widths[1] > 1 or spaced or not below):
            del lines[named[-1] :]
    return re.sub(rb"\A#+ +(?=\w)", b"", content[sum(map(len, lines)) :]), lines


def _split(text: str, separator: str, most: int | None = None) -> list[list[str]]:
    lines = io.StringIO(text, newline="")
    rows: list[list[str]] = []
    try:
        rows.extend(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), most))
    except csv.Error:
        if most is None:
            raise _open_quote(len(rows) + 1) from None
    return rows


def _find_separator(head: str) -> str:
    """The separator that gives the most rows one and the same number of cells."""
    regular: dict[str, list[int]] = {}
    for separator in "\t;|,":
        rows = _split(head, separator, SAMPLE_ROWS)
        split = [len(row) for row in rows if len(row) > 1]
        if split and _has_header(rows, separator):
            width = Counter(split).most_common(1)[0][0]
            regular[separator] = [index for index, row in enumerate(rows) if len(row) == width]
    if regular:
        # Titles hold commas too, so rows count only from the line above the latest start.
        best = max(map(len, regular.values()))
        start = max(rows[0] for rows in regular.values() if 2 * len(rows) >= best) - 1
        return max(regular, key=lambda mark: sum(index >= start for index in regular[mark]))
    if _has_header(_split(head, " ", SAMPLE_ROWS), " "):
        return " "
    first = next((line for line in head.splitlines() if line.strip()), "")
    return next((mark for mark in "\t;|," if mark in first), _ONE_COLUMN)


def _has_header(rows: list[list[str]], separator: str) -> bool:
    """Whether the rows, split so, have a header of several names over rows of several cells."""
    rows = [[cell.strip() for cell in row] or [""] for row in rows]
    position = find_header(rows)
    if position is None or len(rows[position]) < 2:
        return False
    widths = [len(row) - (separator == " " and not row[-1]) for row in rows[position:] if any(row)]
    if separator == " ":
        return len(set(widths)) == 1
    return 2 * sum(width > 1 for width in widths) > len(widths)


def _split_bulk(content: bytes, separator: str, width: int, quoted: bool) -> Grid:
    """Arrow splits the rows that have `width` cells; the few others are put back in place."""
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number] = row.text
        return "skip"

    names = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return grid_from_rows(_split(content.decode(), separator))
    columns = [trimmed(text) for text in table.columns]
    rows = np.arange(1, len(table) + len(odd) + 1)
    if odd:
        extra = grid_from_rows([(_split(text, separator, 1) or [[""]])[0] for text in odd.values()])
        order = np.argsort(np.argsort(np.isin(rows, list(odd)), kind="stable"), kind="stable")
        width = max(width, len(extra.columns))
        columns += [pa.repeat("", len(table))] * (width - len(columns))
        extra.columns += [pa.repeat("", len(odd))] * (width - len(extra.columns))
        pairs = zip(columns, extra.columns, strict=True)
        columns = [pa.concat_arrays(pair).take(order) for pair in pairs]
    return Grid(columns, rows)


def _refuse_open_quote(grid: Grid, separator: str) -> None:
    """A quote that is never closed swallows the rows after it into one cell."""
    mark = f"\\x{{{ord(separator):x}}}"
    widths = Counter(sum(map(bool, row)) for row in grid.cells(0, SAMPLE_ROWS))
    separators = min(max(max(widths) - 1, 1), 20)
    for text in grid.columns:
        swallowed = pc.match_substring_regex(text, f"[\\r\\n](?:[^\\r\\n]*?{mark}){{{separators}}}")
        position = pc.index(swallowed, True).as_py()
        if position >= 0:
            raise _open_quote(grid.rows[position])


def _open_quote(row: int) -> InputError:
    return InputError(
        f'Row {row} of the file opens a quote (") that is not closed in that row, so that later '
        "rows would be lost in one cell. Close or remove the quote."
    )


def _unwrapped(text: Any) -> Any:
    """Exports write ="007" to keep a spreadsheet from reading a code as a number."""
    if not pc.any(pc.starts_with(text, '="')).as_py():
        return text
    return pc.replace_substring_regex(text, '^="([^"]*)"$', r"\1")
