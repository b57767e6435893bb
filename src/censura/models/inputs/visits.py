"""Read the subjects and times of longitudinal data, and choose the errors' correlation."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from censura.data.cells import quoted
from censura.data.columns import column_source, row_name
from censura.data.terms.groups import Groups
from censura.data.terms.predictors import near_twins
from censura.errors import DataWarning, InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.driver import require_count
from censura.models.inputs.clock import Clock, successive
from censura.models.inputs.formula import Inputs
from censura.parts import correlations

STEPPED = ("ar", "ma1")
CORRELATIONS = (None, "ar", "car1", "dec", "cs", "ma1")
MOST_STEPS = 1_000_000


def subject_column(frame: pd.DataFrame, name: str) -> pd.Series:
    source = column_source(frame, name, "groups")
    absent = source.values.isna().to_numpy()
    if source.values.dtype.kind not in "biufmM":
        absent = absent | (source.values.astype(str).str.strip() == "").to_numpy()
    source.refuse(absent, lambda _: "the subject is missing. Fill it in, or drop the row.")
    return source.values


def read_subjects(frame: pd.DataFrame, name: str) -> tuple[Integers, pd.Index]:
    """Each row's subject as a number, and the subjects' labels."""
    codes, labels = pd.factorize(subject_column(frame, name), sort=True)
    if twins := near_twins(labels):
        row = row_name(frame, int(np.argmax(codes == labels.get_loc(twins[0]))))
        warnings.warn(
            f"Column {name!r} (groups), {row}: {twins[0]!r} and {twins[1]!r} look the same, but "
            "count as two subjects. If they are one, spell them alike.",
            DataWarning,
            stacklevel=2,
        )
    return codes.astype(np.int64), pd.Index(labels, name=name)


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
    subjects: Groups,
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
            f"Subject {quoted(subjects.labels[subject[first]])} has the same time in "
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
            f"Subject {quoted(subjects.labels[spans.argmax()])} spans {spans.max():,.0f} steps of "
            "time. Count longer steps, or use correlation='car1'."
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


def refuse_subject_level(inputs: Inputs, subject: Integers) -> None:
    """An uncertain predictor is one reading a row, so a subject's own would count many times."""
    count, cells = len(inputs.responses.names), inputs.cells
    first = np.unique(subject, return_index=True)[1][subject]
    for k in range(count, len(cells.names)):
        if len(subject) > subject.max() + 1 and cells.values[first, k] == cells.values[:, k]:
            raise InputError(
                f"The uncertain predictor {cells.names[k]!r} is the same in a subject's rows, "
                "but would be modelled as a new reading in each. Give exact values, or fit the "
                "wide table, one row a subject, with Regression."
            )
