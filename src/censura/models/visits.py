"""Read the subjects and times of longitudinal data, and choose the errors' correlation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censura.data.cells import quoted
from censura.data.columns import column, column_source, numeric_column, row_name
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.driver import require_count
from censura.structure import correlations

CORRELATIONS = (None, "ar", "car1", "dec", "cs", "ma1")
MOST_VISITS = 1000
MOST_STEPS = 1_000_000
_STEPPED = ("ar", "ma1")


def read_groups(frame: pd.DataFrame, name: str) -> pd.Series:
    source = column_source(frame, name, "groups")
    absent = source.values.isna().to_numpy()
    if source.values.dtype.kind not in "biufmM":
        absent = absent | (source.values.astype(str).str.strip() == "").to_numpy()
    source.refuse(absent, lambda _: "the subject is missing. Fill it in, or drop the row.")
    return source.values


def read_subjects(frame: pd.DataFrame, name: str) -> tuple[Integers, pd.Index]:
    """Each row's subject as a number, and the subjects' labels."""
    codes, labels = pd.factorize(read_groups(frame, name), sort=True)
    sizes = np.bincount(codes)
    if sizes.max() > MOST_VISITS:
        raise InputError(
            f"Subject {quoted(labels[sizes.argmax()])} in column {name!r} has {sizes.max():,} "
            f"rows, and the limit is {MOST_VISITS:,}. Split it, or fit a long series with "
            "Autoregressive."
        )
    return codes.astype(np.int64), pd.Index(labels, name=name)


def _dates(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """The column as naive timestamps, if it holds dates or durations."""
    values = column(frame, name, "time")
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    elif values.dtype.kind == "m":
        values = pd.Timestamp(0) + values
    elif pd.api.types.infer_dtype(values) in ("date", "datetime"):
        values = pd.to_datetime(values)
    if values.dtype.kind != "M":
        return None
    source = column_source(frame, name, "time")
    source.refuse(values.isna().to_numpy(), lambda _: "it is missing. Fill it in, or drop the row.")
    return values if values.dt.tz is None else values.dt.tz_localize(None)


def _months(dates: pd.Series) -> Floats:
    return (12 * dates.dt.year + dates.dt.month).to_numpy(dtype=float)


def _seconds(dates: pd.Series) -> Floats:
    return (dates - pd.Timestamp(0)).dt.total_seconds().to_numpy()


@dataclass(frozen=True)
class Clock:
    """Turns the time column into numbers: as it is, or dates into days or into whole steps."""

    name: str
    dated: bool = False
    monthly: bool = False
    step: float = 86_400.0
    """In months or in seconds."""

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, subject: Integers, correlation: Any) -> "Clock":
        dates = _dates(frame, name)
        if dates is None or correlation not in _STEPPED:
            return cls(name, dates is not None)
        same_day = dates.dt.day.groupby(subject).nunique().max() == 1 or dates.dt.is_month_end.all()
        monthly = bool(same_day and (dates == dates.dt.normalize()).all())
        ticks = _months(dates) if monthly else _seconds(dates)
        gaps = np.rint(successive(subject, ticks)[2]).astype(np.int64)
        return cls(name, True, monthly, float(np.gcd.reduce(gaps) or 1))

    def read(self, frame: pd.DataFrame) -> Floats:
        dates = _dates(frame, self.name)
        if self.dated != (dates is not None):
            kind = "dates" if self.dated else "numbers"
            raise InputError(
                f"Column {self.name!r} (time) must hold {kind}, as in the fitted data."
            )
        if dates is None:
            return numeric_column(frame, self.name, "time")
        return (_months(dates) if self.monthly else _seconds(dates)) / self.step


def successive(subject: Integers, time: Floats) -> tuple[Integers, Integers, Floats]:
    """The earlier row, the later row and the gap of each two successive visits of a subject."""
    order = np.lexsort((time, subject))
    kept = np.diff(subject[order]) == 0
    return order[:-1][kept], order[1:][kept], np.diff(time[order])[kept]


def whole_steps(frame: pd.DataFrame, clock: Clock, time: Floats, origin: Floats | float) -> Floats:
    """Times as whole numbers of steps from each row's origin."""
    steps = time - origin
    source = column_source(frame, clock.name, "time")
    source.refuse(
        np.abs(steps - np.rint(steps)) > 1e-6,
        lambda row: (
            f"{quoted(source.values.iloc[row])} is not a whole number of steps, which 'ar' and "
            "'ma1' count. Number the visits, or use correlation='car1' for continuous time."
        ),
    )
    return np.rint(steps)


def error_structure(
    correlation: str | None,
    order: int,
    frame: pd.DataFrame,
    subject: Integers,
    labels: pd.Index,
    time: Floats,
) -> correlations.Independent:
    """The within-subject correlation, once the times are known to suit it."""
    if correlation is None:
        return correlations.Independent()
    earlier, later, gaps = successive(subject, time)
    if not len(gaps):
        raise InputError(
            "Every subject has one visit, so no correlation can be estimated. Drop it."
        )
    if correlation == "cs":
        return correlations.Exchangeable(int(np.bincount(subject).max()))
    if not gaps.all():
        first, second = earlier[gaps.argmin()], later[gaps.argmin()]
        raise InputError(
            f"Subject {quoted(labels[subject[first]])} has the same time in "
            f"{row_name(frame, first)} and {row_name(frame, second)}, and "
            f"correlation={correlation!r} would make their errors equal. Correct the time, merge "
            "the rows, or use correlation='cs' or None."
        )
    if correlation == "ma1":
        return correlations.MovingAverage()
    if correlation != "ar":
        unit, nearest = float(np.median(gaps)), float(gaps.min())
        return correlations.Continuous(unit, nearest, correlation == "dec")
    spans = np.bincount(subject[earlier], gaps)
    if spans.max() > MOST_STEPS:
        raise InputError(
            f"Subject {quoted(labels[spans.argmax()])} spans {spans.max():,.0f} steps of time. "
            "Count longer steps, or use correlation='car1'."
        )
    return correlations.Autoregression(order)


def check_options(correlation: Any, order: int, time: str | None) -> None:
    if correlation not in CORRELATIONS:
        raise InputError(f"correlation={correlation!r} is unknown. Choose one of {CORRELATIONS}.")
    require_count("order", order)
    if order != 1 and correlation != "ar":
        raise InputError(f"order={order} is for correlation='ar'. Choose that, or leave order out.")
    if time is None and correlation in ("car1", "dec"):
        raise InputError(f"correlation={correlation!r} needs time=, the column of visit times.")
