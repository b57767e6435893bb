"""Turn a column of times, which may be dates, into numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from censura.data.columns import column_source, numeric_column
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers

_ISO_DATE = r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d)?)?)?"


def read_dates(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """The column as timestamps, if it holds dates, durations or text such as 2024-03."""
    source = column_source(frame, name, "time")
    values, kind = source.values, pd.api.types.infer_dtype(source.values)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    elif values.dtype.kind == "m":
        values = pd.Timestamp(0) + values
    elif kind in ("date", "datetime"):
        values = pd.to_datetime(values)
    elif kind == "string" and values.str.fullmatch(_ISO_DATE).any():
        values = pd.to_datetime(values, format="ISO8601", errors="coerce")
        unread = (values.isna() & source.values.notna()).to_numpy()
        source.refuse(unread, "{value} is not a date. Write it as in 2024-03-31.")
    if values.dtype.kind != "M":
        return None
    source.refuse(values.isna().to_numpy(), "it is missing. Fill it in, or drop the row.")
    return values


@dataclass(frozen=True)
class Clock:
    """Reads numbers as they are, and dates as days or as whole steps."""

    name: str
    dated: bool = False
    monthly: bool = False
    step: float = 86_400.0
    """In months or in seconds."""
    local: bool = True
    """Whether to go by the wall clock, so that daily samples stay a day apart in summer time."""

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, subject: Integers, stepped: bool) -> "Clock":
        dates = read_dates(frame, name)
        if dates is None or not stepped:
            return cls(name, dates is not None)
        daily = bool((dates - dates.dt.normalize()).groupby(subject).nunique().max() == 1)
        daily = daily or dates.dt.hour.nunique() == 1
        same_day = dates.dt.day.groupby(subject).nunique().max() == 1 or dates.dt.is_month_end.all()
        clock = cls(name, True, bool(same_day and daily), 1.0, daily)
        gaps = np.rint(successive(subject, clock.read(frame))[2]).astype(np.int64)
        return replace(clock, step=float(np.gcd.reduce(gaps) or 1))

    def read(self, frame: pd.DataFrame) -> Floats:
        dates = read_dates(frame, self.name)
        if self.dated != (dates is not None):
            kind = "dates" if self.dated else "numbers"
            raise InputError(
                f"Column {self.name!r} (time) must hold {kind}, as in the fitted data."
            )
        if dates is None:
            return numeric_column(frame, self.name, "time")
        if dates.dt.tz is not None:
            dates = dates.dt.tz_localize(None) if self.local else dates.dt.tz_convert(None)
        if self.monthly:
            return (12 * dates.dt.year + dates.dt.month).to_numpy(dtype=float) / self.step
        return (dates - pd.Timestamp(0)).dt.total_seconds().to_numpy() / self.step

    def axis(self, frame: pd.DataFrame) -> np.ndarray:
        """The times as a plot shows them."""
        dates = read_dates(frame, self.name)
        return self.read(frame) if dates is None else dates.dt.tz_localize(None).to_numpy()

    def after(self, frame: pd.DataFrame, count: int) -> pd.Index:
        """The `count` steps that follow the latest time in `frame`."""
        dates, steps = read_dates(frame, self.name), np.arange(1, count + 1)
        if dates is None:
            return pd.Index(int(self.read(frame).max()) + steps, name=self.name)
        if self.monthly:
            month = pd.offsets.MonthEnd(1) if dates.dt.is_month_end.all() else None
            offset = (month or pd.DateOffset(months=1)) * int(self.step)
        elif self.local:
            offset = pd.DateOffset(days=round(self.step / 86_400))
        else:
            offset = pd.Timedelta(seconds=self.step)
        return pd.Index([dates.max() + offset * int(k) for k in steps], name=self.name)


def successive(subject: Integers, time: Floats) -> tuple[Integers, Integers, Floats]:
    """The earlier row, the later row and the gap of each two successive visits of a subject."""
    order = np.lexsort((time, subject))
    kept = np.diff(subject[order]) == 0
    return order[:-1][kept], order[1:][kept], np.diff(time[order])[kept]
