"""The cells of a sheet of an Excel or OpenDocument workbook."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from censura.data.columns import listing, suggestion
from censura.data.reading.formats.grid import Grid, grid_from_rows
from censura.data.reading.formats.number_formats import may_censor, shown
from censura.data.reading.formats.shown_signs import ods_formats, xls_formats
from censura.data.reading.request import Account
from censura.errors import InputError

Cell = tuple[Any, str]
# Programs that write workbooks take these qualifiers for formulas.
_SIGNS = ("=", "==", "=<", "=>")


def read_workbook(content: bytes, sheet: str | int | None, account: Account) -> Grid:
    """The cells of one sheet, as text."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl speaks of styles that it cannot keep
            if content.startswith(b"PK") and b"[Content_Types].xml" in content:
                rows = _xlsx_rows(content, sheet, account)
            else:
                rows = _other_rows(content, sheet)
    except InputError:
        raise
    except Exception as error:  # The libraries raise all sorts on a damaged file.
        raise InputError(
            f"The workbook cannot be read ({error}). If it is damaged or has a password, save it "
            "again without one, as .xlsx or CSV."
        ) from error
    grid = grid_from_rows([[_text(*cell) for cell in row] for row in rows])
    grid.native = [
        np.array([index < len(row) and isinstance(row[index][0], (int, float)) for row in rows])
        for index in range(len(grid.columns))
    ]
    return grid


def _text(value: Any, number_format: str) -> str:
    if value is None:
        return ""
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, (int, float, str)) or value == "":
        return str(value)
    # A cell may hold 0.2 and show "<0.2" through its number format.
    plain = value if isinstance(value, str) else repr(value).removesuffix(".0")
    return shown(value, number_format) or plain


def _choose_sheet(heads: dict[str, list[list[Any]]], sheet: str | int | None) -> str:
    """The sheet asked for, or else the only one whose first rows hold a table."""
    names = list(heads)
    if sheet is None:
        tables = [name for name in names if _holds_table(heads[name])]
        if len(tables) > 1:
            raise InputError(
                f"The workbook has tables on the sheets {listing(tables)}. Choose one, as in "
                f"sheet={tables[0]!r}."
            )
        return (tables or [name for name in names if any(map(any, heads[name]))] or names)[0]
    if sheet in heads:
        return str(sheet)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    advice = suggestion(str(sheet), names, "sheets")
    raise InputError(f"The workbook has no sheet {sheet!r} (they count from 1). {advice}")


def _holds_table(rows: list[list[Any]]) -> bool:
    filled = [[cell for cell in row if cell not in (None, "")] for row in rows]
    numeric = [
        row for row in filled if any(re.fullmatch(r"[-<>=\d., ]+", str(cell)) for cell in row)
    ]
    return len(numeric) >= 2


def _xlsx_rows(content: bytes, sheet: str | int | None, account: Account) -> list[list[Cell]]:
    import openpyxl

    def cells(book: Any, name: str, most: int | None = None) -> Iterator[tuple[Any, ...]]:
        book[name].reset_dimensions()  # Other programs often record the wrong extent.
        return book[name].iter_rows(max_row=most)

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    heads = {
        page.title: [[cell.value for cell in row] for row in cells(book, page.title, 60)]
        if page.sheet_state == "visible"
        else []
        for page in book.worksheets
    }
    name = _choose_sheet(heads, sheet)
    conditional = [
        style.numFmt.formatCode for style in book._differential_styles.styles if style.numFmt
    ]
    if signed := [code for code in conditional if may_censor(code)]:
        account.doubt(
            None,
            f"The workbook's conditional formatting may show signs ({listing(signed, 3)}) that its "
            "cells do not hold, and those were not read. Save the sheet as CSV, which keeps them.",
        )
    rows, formulas = [], []
    for row in cells(book, name):
        rows.append([(cell.value, cell.number_format or "") for cell in row])
        formulas += [cell for cell in row if cell.data_type == "f" and cell.value not in _SIGNS]
    if formulas:
        saved = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        results = list(cells(saved, name))
        for cell in formulas:
            result = results[cell.row - 1][cell.column - 1]
            if result.value is None and result.data_type == "n":
                raise InputError(
                    f"Cell {cell.coordinate} of the sheet {name!r} holds a formula with no saved "
                    "result. Open the workbook in a spreadsheet program, and save it."
                )
            rows[cell.row - 1][cell.column - 1] = result.value, cell.number_format
    return rows


def _other_rows(content: bytes, sheet: str | int | None) -> list[list[Cell]]:
    """The rows of an .xls or .ods workbook."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    heads = {
        page.name: book.get_sheet_by_name(page.name).to_python(nrows=60)
        if page.visible == SheetVisibleEnum.Visible
        else []
        for page in book.sheets_metadata
        if page.typ == SheetTypeEnum.WorkSheet
    }
    name = _choose_sheet(heads, sheet)
    formats = (ods_formats if content.startswith(b"PK") else xls_formats)(
        content, book.sheet_names.index(name)
    )
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    return [
        [(value, formats.get((top, left), "")) for left, value in enumerate(row)]
        for top, row in enumerate(rows)
    ]
