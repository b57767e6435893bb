"""Place the rows of a time series on whole steps."""

import numpy as np
import pandas as pd

from censura.data.cells import quoted
from censura.data.columns import column_source, row_name
from censura.errors import InputError
from censura.kernels.arrays import Integers
from censura.models.inputs.clock import Clock, successive

_IRREGULAR = (
    "For irregular times, use Mixed with correlation='car1', or Spatial with one coordinate."
)
_MOST_STEPS_PER_ROW = 100


def read_steps(frame: pd.DataFrame, clock: Clock, origin: float | None = None) -> Integers:
    """Each row's step from `origin`, by default the earliest row. No two may be the same."""
    times, source = clock.read(frame), column_source(frame, clock.name, "time")
    steps = times - (times.min() if origin is None else origin)
    source.refuse(
        np.abs(steps - np.rint(steps)) > 1e-6,
        "{value} is irregular: it is not a whole number of steps from the first time. Number the "
        f"steps 1, 2, 3, or give regular dates. {_IRREGULAR}",
    )
    earlier, later, gaps = successive(np.zeros(len(frame), dtype=np.int64), np.rint(steps))
    if not gaps.all():
        first, second = earlier[gaps.argmin()], later[gaps.argmin()]
        raise InputError(
            f"{source.title} repeats {quoted(source.values.iloc[first])}, in "
            f"{row_name(frame, first)} and {row_name(frame, second)}. Correct the time or merge "
            "the rows; for several series, use Mixed or fit_many."
        )
    if origin is None and len(gaps):
        sizes, counts = np.unique(gaps, return_counts=True)
        # Steps that are absent at random leave the single step the commonest gap.
        if clock.dated and 2 * (gaps == 1).sum() < counts.max():
            odd = np.isin(np.arange(len(frame)), later[gaps % sizes[counts.argmax()] != 0])
            source.refuse(
                odd,
                "{value} is irregular: it breaks the spacing of the other dates. Round the dates "
                f"to their period, as with .dt.to_period('M'). {_IRREGULAR}",
            )
    if steps.max() > max(_MOST_STEPS_PER_ROW * len(frame), 0 if origin is None else 100_000):
        raise InputError(
            f"{source.title} spans {steps.max():,.0f} steps with only {len(frame)} rows, the last "
            f"of them {row_name(frame, int(steps.argmax()))}. Count longer steps. {_IRREGULAR}"
        )
    return np.rint(steps).astype(np.int64)
