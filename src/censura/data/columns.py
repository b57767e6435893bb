"""Finding columns in the user's table, and naming its rows in messages."""

import difflib
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from censura.data.bounds import Source
from censura.data.cells import Reading, explain, parse_cells, quoted
from censura.data.censored import Censored
from censura.errors import InputError


def require_frame(data: Any) -> pd.DataFrame:
    """The data as a DataFrame that has rows, and columns with distinct names in text."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "collect"):  # A lazy frame of polars
        return require_frame(data.collect())
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    elif isinstance(data, Mapping):
        frame = _from_mapping(data)
    else:
        frame = None
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a DataFrame or a dict of columns, not {type(data).__name__}. "
            "To read a file, use read_table."
        )
    if len(frame) == 0:
        raise InputError("The data have no rows. Check the filter or the file that gave them.")
    if frame.columns.inferred_type not in ("string", "empty"):
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"More than one column is named {listing(repeated)}. Rename or drop one.")
    return frame


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: values.to_strings() if isinstance(values, Censored) else values
        for name, values in data.items()
    }
    try:
        return pd.DataFrame(columns)
    except (TypeError, ValueError) as error:
        shapes = ", ".join(
            f"{name!r} has {len(values) if hasattr(values, '__len__') else 'no length'}"
            for name, values in columns.items()
        )
        raise InputError(
            f"The columns must be one-dimensional and of one length ({shapes}): {error}."
        ) from None


def as_list(option: Any) -> list[Any]:
    """An option that takes nothing, one item or several, as a list."""
    if option is None:
        return []
    return (
        list(option) if isinstance(option, Iterable) and not isinstance(option, str) else [option]
    )


def combination_codes(columns: Iterable[Any], rows: int) -> np.ndarray:
    """Number the combinations of the columns' values as they appear. Null counts as a value."""
    codes = np.zeros(rows, dtype=np.intp)
    for values in columns:
        own, distinct = pd.factorize(values)
        codes = pd.factorize(codes * (len(distinct) + 1) + own + 1)[0]
    return codes


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few values, quoted and joined by commas."""
    values = list(values)
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + more


def suggestion(name: str, choices: Iterable[str], noun: str = "columns") -> str:
    """A sentence that offers the choices nearest to `name`, or else lists them."""
    choices = list(choices)
    lowered = {choice.lower(): choice for choice in choices}
    near = [lowered[match] for match in difflib.get_close_matches(name.lower(), lowered)]
    near = near or [choice for choice in choices if choice.lower().startswith(name.lower())][:3]
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    return f"The {noun} are {listing(choices, 20)}."


def column(data: pd.DataFrame, name: str, role: str) -> pd.Series:
    """The column `name`. `role` says in messages what it is for, such as "predictor"."""
    if not isinstance(name, str):
        raise InputError(f"Give the {role} as the name of a column, not as {type(name).__name__}.")
    if name not in data.columns:
        advice = suggestion(name, map(str, data.columns))
        if role in ("response", "predictor") and not all(
            str(choice).isidentifier() for choice in data.columns
        ):
            advice += " In a formula, put `backticks` round a name with spaces or signs in it."
        raise InputError(f"The data have no column {name!r} ({role}). {advice}")
    return data[name]


def row_name(data: pd.DataFrame, position: int) -> str:
    """How messages name the row at `position`: by its index label, as in "row 3"."""
    label = data.index[position]
    text = f"({', '.join(map(quoted, label))})" if isinstance(label, tuple) else quoted(label)
    return f"row {text}" if data.index.is_unique else f"row {text} (position {position})"


def column_source(data: pd.DataFrame, name: str, role: str) -> Source:
    """The column `name`, able to name its own cells in messages."""
    return Source(column(data, name, role), f"Column {name!r} ({role})", partial(row_name, data))


def numeric_column(data: pd.DataFrame, name: str, role: str) -> np.ndarray:
    """The column `name` as finite floats of shape (rows,), which must not be written to."""
    source = column_source(data, name, role)
    values = source.values
    if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
        is_date = role == "predictor" and values.dtype.kind != "m"
        remedy = f"Write years({formula_name(name)}), or convert" if is_date else "Convert"
        raise InputError(
            f"{source.title} holds dates or durations, which have no natural unit. {remedy} it to "
            f"numbers, for instance (data[{name!r}] - data[{name!r}].min()).dt.days."
        )
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if np.isfinite(numbers).all():
            return numbers
    cells = parse_cells(values)

    def reason(position: int) -> str:
        reading, value = cells.reading[position], values.iloc[position]
        if reading == Reading.MISSING:
            return "the value is missing. Fill it in, or drop the row."
        if reading == Reading.INFINITE:
            return f"{quoted(value)} is infinite. Correct it, or drop the row."
        if reading <= Reading.ABOVE_UNKNOWN:
            advice = (
                "A predictor may be censored only if it was so in the fitted data, and enters "
                "linearly, as a term of its own with at most log, log2, log10 or sqrt round it. "
                f"If the values are categories, write C({formula_name(name)})."
            )
            remedy = advice if role == "predictor" else "Give an exact value, or drop the row."
            return f"{quoted(value)} is censored, and this column must be known exactly. {remedy}"
        if role == "predictor":
            return (
                f"{quoted(value)} is not a number, though most of the column is. Correct the cell "
                f"or, if the values are categories, write C({formula_name(name)})."
            )
        if "," in str(value):
            return explain(reading, value)
        return f"{quoted(value)} is not a number. Correct the cell."

    source.refuse(cells.lower != cells.upper, reason)
    return cells.lower


def formula_name(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"
