"""`read_table`, which joins the steps of reading a file."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from censura.data.cells import looks_like_results, spread_sample
from censura.data.columns import column
from censura.data.reading import files, kinds, wide
from censura.data.reading.delimited import read_delimited
from censura.data.reading.layout import Grid, extract_table, trimmed
from censura.data.reading.long import as_list, roles_of, widen_rows
from censura.data.reading.numbers import matches
from censura.data.reading.roles import is_portal
from censura.data.reading.workbooks import read_parquet, read_workbook
from censura.errors import CensuraWarning, InputError


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    limits: wide.Limits = None,
    flags: Mapping[str, str] | None = None,
    long: bool | Mapping[str, Any] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    missing: str | Sequence[str] | None = None,
    text: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    skip_rows: int | Sequence[int] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    row_numbers: bool = False,
) -> pd.DataFrame:
    """Read a laboratory's file into a DataFrame that the formulas accept.

    The format (delimited text, Excel or Parquet, perhaps zipped), encoding, separator, header
    row, decimal mark and spelling of dates are found from the content. Where the content allows
    two readings, the error names the option that settles it.

    Parameters
    ----------
    path : path or open file
        At most 2 GB, packed or unpacked.
    limits : dict, str or float, optional
        The limits for cells such as ``ND`` that give none: a column's name or a number, for each
        result column (``{"lead": "lead_limit"}``) or for all.
    flags : dict, optional
        For each result column, the column that flags its censored cells. By default a column of
        qualifiers named like ``lead_flag`` or ``lead_qualifier`` is applied; ``{}`` applies none.
    long : bool or dict, optional
        Whether the table has one result a row and should be turned wide; a dict gives the
        options of `widen`. By default only the Water Quality Portal's tables are.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as ``1,234``.
    day_first : bool, optional
        Whether ``01/02/2024`` is in February.
    missing : str or list of str, optional
        Further spellings of a missing value, such as ``"-999"``.
    text : str or list of str, optional
        Columns to keep as they are written.
    sheet : str or int, optional
        The name of a workbook's sheet, or its number counted from 1.
    header : int, optional
        The number of the row of names, counted from 1 as in a spreadsheet; 0 if there is none.
    skip_rows : int or list of int, optional
        The numbers of rows to leave out.
    separator, encoding : str, optional
        Those of a text file.
    row_numbers : bool
        Index the rows by their numbers in the file, so that later messages point there. A long
        table's samples are counted from 1.

    Returns
    -------
    DataFrame
        A column with censored cells holds strings in one spelling (``"0.3"``, ``"<0.2"``,
        ``">2400"``, ``"1 to 5"``); the others hold numbers, dates or text. ``attrs["units"]``
        has the units that the file gives, and ``attrs["notes"]`` its titles and footnotes.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in more than one way.
    """
    _check_options(decimal, day_first, flags, header)
    content = files.load_bytes(path)
    typed: dict[str, pd.Series] = {}
    if content.startswith(b"PAR1"):
        grid, typed, names = _parquet_grid(content, as_list(skip_rows))
    else:
        assumed = False
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            grid = read_workbook(content, sheet)
        else:
            content, assumed = files.to_utf8(content, encoding)
            grid, separator = read_delimited(content, separator)
        grid = extract_table(grid, header, as_list(skip_rows))
        names = grid.names
        if assumed:
            _warn_of_code_page(grid)
    verbatim = [
        str(column(pd.DataFrame(columns=names), name, "text").name) for name in as_list(text)
    ]
    results = [*(limits if isinstance(limits, Mapping) else ()), *(flags or ())]
    options = _long_options(long, names, limits, flags)
    if options is not None:
        parts = roles_of(names, options).columns
        verbatim, results = [*verbatim, parts["analyte"]], [parts["value"]]
    words = [str(word) for word in as_list(missing)]
    conventions = kinds.Conventions(decimal, day_first, separator or "", words, verbatim, results)
    place = _row_namer(grid)
    columns, pending = kinds.convert_columns(grid, conventions, place)
    for name, values in typed.items():
        codes = pd.to_numeric(pd.Series(words), errors="coerce").dropna()
        columns[name] = values.mask(values.isin(codes)) if len(codes) else values
    frame = pd.DataFrame({name: columns[name] for name in names}, copy=False)
    if options is not None:
        pending = [name for name in pending if name not in parts.values()]
        wide.settle_results(frame, pending, None, {}, place)
        frame = widen_rows(frame, options, place)
    elif not is_portal(names) or limits is not None or flags is not None:
        wide.settle_results(frame, pending, limits, flags, place)
        if long is None:
            wide.refuse_mixed_units(frame)
    if row_numbers:
        frame.index = pd.Index(grid.rows if options is None else np.arange(len(frame)) + 1)
    frame.attrs |= {"units": grid.units | frame.attrs.get("units", {}), "notes": grid.notes}
    return frame


def _check_options(decimal: Any, day_first: Any, flags: Any, header: Any) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if day_first not in (None, True, False):
        raise InputError(f"day_first must be True or False, not {day_first!r}.")
    if flags is not None and not isinstance(flags, Mapping):
        raise InputError("flags must map results to flag columns, as in {'lead': 'lead_flag'}.")
    if header is not None and not isinstance(header, (int, np.integer)):
        raise InputError(f"header must be the number of a row, counted from 1, not {header!r}.")


def _long_options(long: Any, names: list[str], limits: Any, flags: Any) -> dict[str, Any] | None:
    """The options for `widen`, or None if the table stays as it is."""
    if long is False or (long is None and not is_portal(names)):
        return None
    options = dict(long) if isinstance(long, Mapping) else {}
    if flags or isinstance(limits, Mapping):
        raise InputError(
            "A long table has one flag column and one limit column. Name them as in "
            "long={'flag': 'qualifier', 'limit': 'reporting_limit'}."
        )
    return options if limits is None else {"limit": limits} | options


def _parquet_grid(
    content: bytes, skip_rows: list[int]
) -> tuple[Grid, dict[str, pd.Series], list[str]]:
    """The text columns, which still need reading; the typed ones; and the names in order."""
    frame = read_parquet(content)
    rows = np.arange(1, len(frame) + 1)
    keep = ~np.isin(rows, skip_rows)
    frame = frame[keep].reset_index(drop=True)
    worded = [name for name in frame.columns if _is_text(frame[name])]
    columns = [trimmed(pa.array(frame[name]).cast(pa.string())) for name in worded]
    typed = {name: frame[name] for name in frame.columns if name not in worded}
    return Grid(columns, rows[keep], names=worded), typed, list(frame.columns)


def _is_text(values: pd.Series) -> bool:
    sample = spread_sample(values)
    if not sample or not isinstance(sample[0], str):
        return False
    # A category keeps its order of levels, unless it only packs results such as "<0.2".
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    return not is_category or (looks_like_results(sample) and not "".join(sample).isdigit())


def _row_namer(grid: Grid) -> Callable[[int], str]:
    """Rows are named as a spreadsheet numbers them, with their label if the first cell is one."""

    def place(position: int) -> str:
        label = grid.columns[0][int(position)].as_py() if grid.columns else ""
        is_label = re.fullmatch(r"[^\W\d].{0,30}", label) and re.search(r"\d", label)
        return f"row {grid.rows[position]} of the file" + (f" ({label})" if is_label else "")

    return place


def _warn_of_code_page(grid: Grid) -> None:
    """Signs such as µ and ° are alike in all Windows code pages; letters are not."""
    doubtful = r"[^\x00-\x7fµ°±–—\x{a0}]"
    for cells in (pa.array(grid.names), *grid.columns):
        if (found := matches(cells, doubtful)).any():
            warnings.warn(
                "The file is not UTF-8, and was read as Windows-1252, which gives "
                f"{cells[int(found.argmax())].as_py()!r}. If that is misspelt, name the code "
                "page, as in encoding='cp1250'; encoding='cp1252' silences this.",
                CensuraWarning,
                stacklevel=3,
            )
            return
