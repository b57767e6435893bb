"""Every kind of column and index comes back from plain values as it was."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from examples import KINDS, fitted

from censura.results.plain_values import from_plain, to_plain

DAYS = pd.date_range("2020-03-28", periods=3)
COLUMNS = {
    "float": [1.5, np.nan, 2],
    "text": ["<1", None, "2"],
    "objects": pd.Series(["<1", 2.5, pd.NA], dtype=object),
    "object text": pd.Series(["a", "b", "c"], dtype=object),
    "scalars": pd.Series([DAYS[0], pd.NaT, pd.Period("2020-01", "M")], dtype=object),
    "days": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "string": pd.array(["a", None, "b"], "string"),
    "ordered": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "bins": pd.cut([1, 5, 9], [0, 4, 10]),
    "dates": DAYS,
    "seconds": DAYS.as_unit("s").where([True, False, True]),
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "offset": DAYS.tz_localize("-05:00"),
    "universal": DAYS.tz_localize("UTC"),
    "spans": DAYS - DAYS[0],
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "years": pd.PeriodIndex(["2020", None, "2022"], freq="Y"),
    "counts": pd.array([2**60 + 1, None, 3], "Int64"),
    "shares": pd.array([0.5, None, 3], "Float32"),
    "flags": pd.array([True, None, False], "boolean"),
    "arrow": pd.array([1.5, None, 3], "double[pyarrow]"),
    "sparse": pd.arrays.SparseArray([0, 0, 1]),
}


class WithoutPandas(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.partition(".")[0] in ("numpy", "censura", "datetime", "builtins"), module
        return super().find_class(module, name)


def reopened(value):
    return WithoutPandas(io.BytesIO(pickle.dumps(value))).load()


@pytest.mark.parametrize("name", [name for name in COLUMNS if name != "sparse"])
def test_a_column_serves_as_an_index_too(name):
    frame = pd.DataFrame(COLUMNS)
    for table in (frame.set_index(name), frame.set_index([name, "dates"]), frame[:0]):
        pd.testing.assert_frame_equal(from_plain(reopened(to_plain(table))), table)


def test_options_keep_their_values():
    options = {"step": pd.Timedelta("7D"), "by": ("a", ["b"]), "every": pd.offsets.MonthEnd(2)}
    options["keys"] = {DAYS[0]: pd.DateOffset(months=1)}
    assert from_plain(reopened(to_plain(options))) == options
    series = pd.Series([1, 2, 3], DAYS, name="y")
    pd.testing.assert_series_equal(from_plain(reopened(to_plain(series))), series)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickled_fit_holds_nothing_of_pandas(kind):
    fit = fitted(kind)
    again = reopened(fit)
    pd.testing.assert_frame_equal(again.model.data, fit.model.data)
    pd.testing.assert_frame_equal(again.history, fit.history)
