"""`read_table`, which joins the steps of reading a file."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd

from censura.data.columns import as_list, column, listing
from censura.data.qualifiers.codes import Vocabulary, is_number
from censura.data.qualifiers.layouts import match_layouts, meanings_in
from censura.data.reading import kinds, wide
from censura.data.reading.formats.grid import Grid
from censura.data.reading.formats.opening import open_table
from censura.data.reading.long import widen_rows
from censura.data.reading.request import Account, Columns, Limits, Request, Units, Words
from censura.data.reading.roles import is_widened_unasked, named_roles
from censura.data.reading.rows import limit_rows, sample_rows
from censura.errors import InputError


def read_table(
    path: str | os.PathLike[str] | IO[Any] | Any,
    *,
    limits: Limits = None,
    upper_limits: Limits = None,
    flags: Mapping[str, str | Sequence[str]] | None = None,
    detected: Words = None,
    below: Words = None,
    above: Words = None,
    rejected: Words = None,
    negative_limits: Columns = None,
    first_part: Columns = None,
    units: Units = None,
    same_units: Mapping[str, str] | None = None,
    unit_columns: Mapping[str, str] | None = None,
    long: bool | Mapping[str, Any] | None = None,
    all_rows: bool | None = None,
    needed: str | Sequence[str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    missing: str | Sequence[str] | None = None,
    text: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    table: int | None = None,
    header: int | None = None,
    skip_rows: int | Sequence[int] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    row_numbers: bool = False,
) -> pd.DataFrame:
    """Read a laboratory's or an agency's file into a DataFrame that the formulas accept.

    The format, encoding, separator, header row, decimal mark and spelling of dates are found
    from the content, and so are the columns that flag non-detects and give limits and units.
    Where the content allows two readings, an error or a warning names the option that settles it.

    Parameters
    ----------
    path : path, open file or table
        Delimited text, Excel, OpenDocument, Parquet, Feather, SAS, Stata or SPSS, perhaps zipped,
        of at most 2 GB; or a pandas, polars or Arrow table.
    limits, upper_limits : dict, str or float, optional
        The limits for cells such as ``ND``, and for those such as ``TNTC``, that give none: a
        column's name or a number, for each result (``{"lead": "lead_limit"}``) or for all.
    flags : dict, optional
        For a result, the column or columns that flag its censored cells. Those of the other
        results are still found; ``{}`` applies none at all.
    detected, below, above, rejected : str, list or dict, optional
        What your own words and codes mean, in results and in flags. A dict adds each one's limit,
        as in ``above={"Undetermined": 40}``, and ``"E == 0"`` holds in the column E alone. A
        rejected result becomes missing.
    negative_limits : str, list of str or True, optional
        The columns in which -0.1 means <0.1; True is all but places, times and the like.
    first_part : str, list of str or True, optional
        The columns in which a drug pair such as ``<=0.5/9.5`` is read by its first part.
    units : str or dict, optional
        The unit to convert to, by the column of units: for every result that it can measure, or
        for each result or analyte by name.
    same_units : dict, optional
        Spellings that are one unit here, as in ``{"mg/l as N": "mg/l"}``.
    unit_columns : dict, optional
        For a result, the column that holds its units, if that is not found.
    long : bool or dict, optional
        Whether the table has one result a row and should be turned wide; a dict gives the
        options of `widen`. By default only the Water Quality Portal's tables are, and those of
        which `units` names an analyte.
    all_rows : bool, optional
        Whether to keep quality-control blanks and dose rows. By default those of a known layout
        are left out, with a warning.
    needed : str or list of str, optional
        The formula or the columns that the table is read for. A fault or a doubt in any other
        column then blocks nothing, and a flag that the formula takes itself is left to it.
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
    table : int, optional
        Which of the tables that stand side by side, counted from 1.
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
        ``">2400"``, ``"1 to 5"``); the others hold numbers, dates or text. In ``attrs``,
        ``"reading"`` says how each result was read, ``"left_out"`` what was left out, and
        ``"layout"`` whose layout was recognised; ``"units"`` has the units that the file gives,
        and ``"notes"`` its titles, comments and footnotes.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in more than one way. A result with a fault
        is only warned of, and left as it is written, if another with censored cells is sound.
    """
    _check_options(decimal, day_first, header, table)
    _check_mappings(flags=flags, same_units=same_units, unit_columns=unit_columns)
    vocabulary = Vocabulary.declare(detected=detected, below=below, above=above, rejected=rejected)
    request = Request(
        limits, upper_limits, vocabulary, negative_limits, units, same_units, all_rows
    )
    account = Account(None if needed is None else [str(item) for item in as_list(needed)])
    grid = open_table(path, account, sheet, table, header, as_list(skip_rows), separator, encoding)
    names = grid.order or grid.names
    options = _long_options(long, names, flags, units, unit_columns)
    results = [*(limits if isinstance(limits, Mapping) else ()), *(flags or ())]
    verbatim = _existing(names, text, "text")
    if options is not None:
        roles = named_roles(names, options)
        verbatim, results = verbatim + as_list(roles.get("analyte")), as_list(roles.get("value"))
    pairs = first_part is True or _existing(names, first_part or None, "first_part")
    words = [str(word) for word in as_list(missing)]
    declared = _words(names, vocabulary)
    conventions = kinds.Conventions(
        decimal, day_first, grid.separator, words, verbatim, results, declared, pairs
    )
    columns, pending = kinds.convert_columns(grid, conventions, account, _row_namer(grid))
    codes = pd.to_numeric(pd.Series(words), errors="coerce").dropna()
    for name, values in grid.typed.items():
        columns[name] = values.mask(values.isin(codes)) if len(codes) else values
    frame = pd.DataFrame({name: columns[name] for name in names}, copy=False)
    _doubt_repeats(grid, frame, pending, account)
    account.units |= grid.units
    rows = np.arange(len(frame))
    if options is not None:
        frame = widen_rows(frame, options, request, account, _row_namer(grid))
        wide.tidy_results(frame, [name for name in pending if name in frame.columns], account)
    elif not is_widened_unasked(names) or limits is not None or flags is not None:
        given = [] if all_rows else limit_rows(frame, pending, account)
        if len(given) == 1 and limits is None:
            request = replace(request, limits=wide.limits_in_row(frame, given[0], pending))
        if len(rows := _without(sample_rows(frame, request, account), given)) < len(frame):
            frame = frame.iloc[rows].reset_index(drop=True)
        place = _row_namer(grid, rows)
        wide.settle_results(frame, pending, flags, unit_columns or {}, request, account, place)
    if row_numbers:
        frame.index = pd.Index(grid.rows[rows] if options is None else np.arange(len(frame)) + 1)
    frame.attrs["notes"] = grid.notes
    return account.close(frame)


def _check_options(decimal: Any, day_first: Any, header: Any, table: Any) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if day_first not in (None, True, False):
        raise InputError(f"day_first must be True or False, not {day_first!r}.")
    for name, number, noun in (("header", header, "row"), ("table", table, "table")):
        if number is not None and not isinstance(number, (int, np.integer)):
            raise InputError(
                f"{name} must be the number of a {noun}, counted from 1, not {number!r}."
            )


def _check_mappings(**options: Any) -> None:
    examples = {
        "flags": {"lead": "lead_flag"},
        "same_units": {"mg/l as N": "mg/l"},
        "unit_columns": {"lead": "unit"},
    }
    for name, option in options.items():
        if option is not None and not isinstance(option, Mapping):
            raise InputError(f"{name} must be a dict, as in {examples[name]}.")


def _without(rows: np.ndarray, others: list[int]) -> np.ndarray:
    return rows[~np.isin(rows, others)] if others else rows


def _existing(names: list[str], given: Any, role: str) -> list[str]:
    return [str(column(pd.DataFrame(columns=names), name, role).name) for name in as_list(given)]


def _words(names: list[str], vocabulary: Vocabulary) -> list[str]:
    """The words that may stand among a result's numbers, beyond the usual ones."""
    words = [entry.word for entry in vocabulary.entries if entry.word and not is_number(entry.word)]
    layouts = [match.layout for match in match_layouts(tuple(names)).values()]
    return words + [word for layout in layouts for word in meanings_in(layout.cells)]


def _long_options(
    long: Any, names: list[str], flags: Any, units: Any, unit_columns: Any
) -> dict[str, Any] | None:
    """The options for `widen`, or None if the table stays as it is."""
    names_analytes = isinstance(units, Mapping) and not units.keys() <= set(names)
    if long is False or (long is None and not is_widened_unasked(names) and not names_analytes):
        return None
    options = dict(long) if isinstance(long, Mapping) else {}
    for role, given in (("flag", flags or {}), ("unit", unit_columns or {})):
        if len(given) > 1 or not given.keys() <= set(names):
            raise InputError(
                f"A long table has one column of results, so name its {role} column as in "
                f"long={{{role!r}: {next(iter(given.values()))!r}}}."
            )
        for value, name in given.items():
            options = {"value": value, role: name} | options
    return options


def _doubt_repeats(grid: Grid, frame: pd.DataFrame, pending: list[str], account: Account) -> None:
    """A repeated name is harmless over qualifiers, but over numbers the formula may mean either."""
    for name, others in grid.repeated.items():
        if name in pending or (frame[name].dtype.kind in "iuf" and frame[name].nunique() > 2):
            account.doubt(
                name,
                f"More than one column is named {name!r}. The first keeps that name, and the "
                f"others are {listing(others)}. If that row is not the header, give header=.",
            )


def _row_namer(grid: Grid, kept: np.ndarray | None = None) -> Callable[[int], str]:
    """Rows are named as a spreadsheet numbers them, with their label if the first cell is one."""

    def place(position: int) -> str:
        position = int(position if kept is None else kept[position])
        label = grid.columns[0][position].as_py() if grid.columns else ""
        is_label = re.fullmatch(r"[^\W\d].{0,30}", label) and re.search(r"\d", label)
        return f"row {grid.rows[position]} of the file" + (f" ({label})" if is_label else "")

    return place
