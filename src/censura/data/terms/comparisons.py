"""Flags that are comparisons, such as ``E == 0`` or ``code == "<"``."""

import operator
import warnings
from functools import partial

import numpy as np
import pandas as pd

from censura.data import flags
from censura.data.bounds import Source
from censura.data.cells import Reading, distinct_cells, parse_cells
from censura.data.columns import column_source, row_name
from censura.data.syntax import Bound, Comparison, Text
from censura.errors import DataWarning, InputError

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
Operand = Source | float | Text


def flag_source(flag: str | Comparison, data: pd.DataFrame) -> Source:
    """The flag as a column. A comparison is 1, 0, or empty where a cell in it is."""
    if isinstance(flag, str):
        return column_source(data, flag, "censoring flag")
    operands = [_operand(each, data) for each in (flag.first, flag.second)]
    compare = _compare_text if _is_about_text(flag, operands) else _compare_numbers
    title = f"The censoring flag {flag.text!r}"
    return Source(pd.Series(compare(flag, operands)), title, partial(row_name, data))


def single_precision(*columns: pd.Series) -> bool:
    """Whether any is stored in 32 bits, where 0.1 is above the 0.1 of a formula."""
    dtypes = [column.dtype for column in columns]
    return any(dtype.kind == "f" and dtype.itemsize == 4 for dtype in dtypes)


def _operand(operand: Bound | Text, data: pd.DataFrame) -> Operand:
    return column_source(data, operand, "censoring flag") if isinstance(operand, str) else operand


def _is_about_text(flag: Comparison, operands: list[Operand]) -> bool:
    if any(isinstance(operand, Text) for operand in operands):
        return True
    return flag.operator in ("==", "!=") and all(
        isinstance(operand, Source) and _numbers(operand)[1].any() for operand in operands
    )


def _numbers(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The column's numbers, with NaN for an empty cell, and which cells are something else."""
    values = source.values
    if values.dtype.kind in "biuf" or pd.api.types.infer_dtype(values) == "boolean":
        return values.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(values), dtype=bool)
    cells = parse_cells(values)
    return cells.numbers, (cells.lower != cells.upper) & (cells.reading != Reading.MISSING)


def _compare_numbers(flag: Comparison, operands: list[Operand]) -> np.ndarray:
    sides = []
    for operand in operands:
        if isinstance(operand, Source):
            numbers, others = _numbers(operand)
            operand.refuse(
                others,
                f"{{value}} is not a number, so {flag.text} cannot be worked out. Correct the "
                "cell, or compare with a string in quotes.",
            )
            sides.append(numbers)
        else:
            sides.append(np.asarray(operand))
    if single_precision(*(each.values for each in operands if isinstance(each, Source))):
        sides = [side.astype(np.float32) for side in sides]
    blank = np.isnan(sides[0]) | np.isnan(sides[1])
    return np.where(blank, np.nan, _OPERATORS[flag.operator](*sides))


def _compare_text(flag: Comparison, operands: list[Operand]) -> np.ndarray:
    if flag.operator not in ("==", "!="):
        raise InputError(
            f"In the flag {flag.text!r}, text has no order. Use == or !=, or a number with no "
            "quotes."
        )
    sources = [each for each in operands if isinstance(each, Source)]
    strings = [each.value.strip() for each in operands if isinstance(each, Text)]
    columns = [_words(source, flag) for source in sources]
    holds = _OPERATORS[flag.operator](*columns, *strings)
    if strings == [""]:
        return np.asarray(holds, dtype=float)
    blank = np.any([words == "" for words in columns], axis=0)
    if strings:
        _warn_of_near_match(flag, columns[0], strings[0])
        # Among qualifiers such as "<" and "J", a blank means a detect, as in a plain flag.
        if flag.operator == "==" and not (flags.flag_codes(columns[0]) == flags.NO).any():
            return np.asarray(holds, dtype=float)
    return np.where(blank, np.nan, holds)


def _words(source: Source, flag: Comparison) -> np.ndarray:
    if source.values.dtype.kind in "biuf" and source.values.notna().any():
        raise InputError(
            f"{source.title} holds numbers, but {flag.text} compares it with text. Drop the quotes."
        )
    positions, distinct = distinct_cells(source.values)
    words = [str(value).strip() for value in distinct]
    return np.array([*words, ""], dtype=object)[positions]


def _warn_of_near_match(flag: Comparison, words: np.ndarray, wanted: str) -> None:
    for word in pd.unique(words):
        if word != wanted and word.casefold() == wanted.casefold():
            warnings.warn(
                f"The flag {flag.text} takes {word!r} for a different code than {wanted!r}. If "
                "they mean the same, spell them alike.",
                DataWarning,
                stacklevel=2,
            )
            return
