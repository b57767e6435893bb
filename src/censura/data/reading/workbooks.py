"""The cells of an Excel sheet, and the columns of a Parquet file."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from censura.data.columns import listing, require_frame, suggestion
from censura.data.reading.files import refuse_oversize
from censura.data.reading.layout import Grid, grid_from_rows
from censura.errors import InputError

# A cell may hold 0.2 and show "<0.2" through its number format.
_SIGN_FORMAT = re.compile(r'(?:"\s*([<>≤≥])=?\s*"|\\([<>≤≥])|([<>≤≥]))[^;]*(?:;.*)?')
_WORD_FORMAT = re.compile(r'[^;"]*"\s*(UJ?|ND)\s*"', re.IGNORECASE)

Cell = tuple[Any, str]


def read_workbook(content: bytes, sheet: str | int | None) -> Grid:
    """The cells of one sheet, as text."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl speaks of styles that it cannot keep
            rows = (_modern_rows if content.startswith(b"PK") else _legacy_rows)(content, sheet)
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
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        return str(value)
    number = repr(value).removesuffix(".0")
    if sign := _SIGN_FORMAT.fullmatch(number_format):
        return "".join(filter(None, sign.groups())) + number
    word = _WORD_FORMAT.fullmatch(number_format)
    return f"{number} {word[1]}" if word else number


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


def _modern_rows(content: bytes, sheet: str | int | None) -> list[list[Cell]]:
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
    rows, formulas = [], []
    for row in cells(book, name):
        rows.append([(cell.value, cell.number_format or "") for cell in row])
        formulas += [cell for cell in row if cell.data_type == "f"]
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


def _legacy_rows(content: bytes, sheet: str | int | None) -> list[list[Cell]]:
    try:
        import xlrd
    except ImportError:
        raise InputError(
            "Reading an old .xls workbook needs xlrd. Run pip install xlrd, or save it as .xlsx."
        ) from None
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    heads = {
        page.name: [page.row_values(index) for index in range(min(page.nrows, 60))]
        for page in book.sheets()
    }

    def convert(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode), ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value], ""
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return (bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value), ""

    page = book.sheet_by_name(_choose_sheet(heads, sheet))
    return [[convert(cell) for cell in row] for row in page.get_rows()]


def read_parquet(content: bytes) -> pd.DataFrame:
    """A Parquet file's columns in their own types, a named index among them."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        # Encoded columns may be tiny, so count a byte for each cell at the least.
        cells = file.metadata.num_rows * file.metadata.num_columns
        refuse_oversize(max(sum(group.total_byte_size for group in groups), cells), "unpacks to")
        table = file.read()
        for index, column in enumerate(table.schema):
            if pa.types.is_decimal(column.type):
                numbers = table[index].cast(pa.string()).cast(pa.float64())
                table = table.set_column(index, column.name, numbers)
        frame = table.to_pandas(date_as_object=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"The Parquet file cannot be read ({error}). Save it again.") from error
    return require_frame(frame.reset_index(drop=not any(frame.index.names)))
