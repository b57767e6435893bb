"""Telling a file's format from its bytes, and finding the table in it."""

from typing import Any

import pyarrow as pa

from censura.data.reading.formats import files, typed
from censura.data.reading.formats.delimited import read_delimited
from censura.data.reading.formats.grid import Grid
from censura.data.reading.formats.layout import extract_table
from censura.data.reading.formats.workbooks import read_workbook
from censura.data.reading.numbers import matches
from censura.data.reading.request import Account


def open_table(
    source: Any,
    account: Account,
    sheet: str | int | None,
    table: int | None,
    header: int | None,
    skip_rows: list[int],
    separator: str | None,
    encoding: str | None,
) -> Grid:
    """The named columns and the data rows of a file, or of a table in memory."""
    if (frame := typed.frame_in_memory(source)) is not None:
        return typed.grid_of(frame, skip_rows)
    content = files.load_bytes(source)
    if (frame := typed.read_typed(content, encoding)) is not None:
        return typed.grid_of(frame, skip_rows)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return extract_table(
            read_workbook(content, sheet, account), header, skip_rows, table, account
        )
    content, assumed = files.to_utf8(content, encoding)
    grid = extract_table(
        read_delimited(content, separator, header), header, skip_rows, table, account
    )
    if assumed:
        _doubt_code_page(grid, account)
    return grid


def _doubt_code_page(grid: Grid, account: Account) -> None:
    """Signs such as µ and ° are alike in all Windows code pages; letters are not."""
    doubtful = r"[^\x00-\x7fµ°±–—\x{a0}]"
    for cells in (pa.array(grid.names), *grid.columns):
        if (found := matches(cells, doubtful)).any():
            account.doubt(
                None,
                "The file is not UTF-8, and was read as Windows-1252, which gives "
                f"{cells[int(found.argmax())].as_py()!r}. If that is misspelt, name the code "
                "page, as in encoding='cp1250'; encoding='cp1252' silences this.",
            )
            return
