"""Take pandas' objects apart into built-in values and NumPy arrays, and put them together again.

Each becomes the tuple ``(_MARK, kind, *pieces)``, which `_BUILDERS[kind]` reads. Stored files hold
these, so a kind keeps its name and its pieces for good.
"""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_MARK = "censura:pandas"
_NULLABLE = pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray
_BUILT_IN = {str, float, int, bool, type(None)}


def to_plain(value: Any) -> Any:
    """The value, with every pandas object in it taken apart."""
    if type(value) is dict:
        if not all(type(key) in _BUILT_IN for key in value):
            return _MARK, "dict", to_plain(list(value.items()))
        return {key: to_plain(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(each if type(each) in _BUILT_IN else to_plain(each) for each in value)
    pieces = _table(value) or _column(value) or _scalar(value)
    return (_MARK, *to_plain(pieces)) if pieces else value


def from_plain(value: Any) -> Any:
    """The inverse of `to_plain`."""
    if type(value) is dict:
        return {key: from_plain(each) for key, each in value.items()}
    if type(value) not in (list, tuple):
        return value
    items = [each if type(each) in _BUILT_IN else from_plain(each) for each in value]
    if type(value) is tuple and items and isinstance(items[0], str) and items[0] == _MARK:
        return _BUILDERS[items[1]](*items[2:])
    return type(value)(items)


def _values(labelled: Any) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _table(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.DataFrame):
        return "frame", [_values(each) for _, each in value.items()], value.index, value.columns
    if isinstance(value, pd.Series):
        return "series", _values(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        return "levels", list(value.levels), list(map(np.array, value.codes)), list(value.names)
    if isinstance(value, pd.Index):
        regular = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
        return "index", _values(value), value.name, value.freqstr if regular else None
    return None


def _column(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return "objects", value.ravel().tolist(), value.shape
    if not isinstance(value, pd.api.extensions.ExtensionArray):
        return None
    dtype = value.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "categories", np.array(value.codes), dtype.categories, dtype.ordered
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", value.tz_convert(None).to_numpy(), _zone_name(dtype.tz)
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", np.array(value.astype("int64")), dtype.name
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", value.left, value.right, value.closed
    if isinstance(dtype, pd.SparseDtype):
        return "sparse", np.asarray(value), dtype.fill_value
    if isinstance(value, _NULLABLE):
        return "nullable", value.to_numpy(dtype.numpy_dtype, na_value=0), value.isna().copy()
    return "typed", value.to_numpy(object, na_value=None).tolist(), dtype.name


def _scalar(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA or value is pd.NaT:
        return "missing", value is pd.NaT
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return "scalar", pd.Index([value])
    if isinstance(value, pd.offsets.BaseOffset):
        return (
            ("offset", value.freqstr)
            if type(value) is not pd.DateOffset
            else ("shift", value.n, value.kwds)
        )
    return None


def _zone_name(zone: Any) -> Any:
    """Its name in the time zone database, or else its fixed offset in seconds."""
    path = getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or path
    return name or zone.utcoffset(datetime.datetime(2000, 1, 1)).total_seconds()


def _zoned(universal: Any, zone: Any) -> Any:
    if not isinstance(zone, str):
        zone = datetime.timezone(datetime.timedelta(seconds=zone))
    return pd.DatetimeIndex(universal).tz_localize("UTC").tz_convert(zone).array


def _series(values: Any, index: Any = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, columns))), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, values.dtype, name=name, tupleize_cols=False)
    try:
        return type(index)(index, freq=frequency) if frequency else index
    except ValueError:
        # A custom calendar has no name that would rebuild it. The dates themselves are whole.
        return index


def _objects(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _nullable(numbers: np.ndarray, mask: np.ndarray) -> Any:
    return _NULLABLE[{"f": 1, "b": 2}.get(numbers.dtype.kind, 0)](numbers, mask)


def _typed(items: list[Any], name: str) -> Any:
    """Text and Arrow columns. A type that this pandas lacks, as 2 lacks "str", becomes objects."""
    try:
        dtype = pd.api.types.pandas_dtype(name)
    except (TypeError, NotImplementedError):
        dtype = None
    if isinstance(dtype, pd.api.extensions.ExtensionDtype):
        return pd.array(items, dtype)
    return _objects([np.nan if item is None else item for item in items], (len(items),))


_BUILDERS: dict[str, Callable[..., Any]] = {
    "dict": dict,
    "frame": _frame,
    "series": _series,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "objects": _objects,
    "categories": pd.Categorical.from_codes,
    "zoned": _zoned,
    "periods": lambda ordinals, name: pd.arrays.PeriodArray(
        ordinals, pd.api.types.pandas_dtype(name)
    ),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "sparse": lambda values, fill: pd.arrays.SparseArray(values, fill_value=fill),
    "nullable": _nullable,
    "typed": _typed,
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
    "scalar": lambda index: index[0],
    "offset": pd.tseries.frequencies.to_offset,
    "shift": lambda times, lengths: pd.DateOffset(times, **lengths),
}
