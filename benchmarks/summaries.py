"""Statistics without a model

The values are lognormal with a trend, and about 40% lie below a limit that falls twice. Each well
has 40 quarterly samples. The times include reading the laboratory strings.
"""

import warnings

import numpy as np
import pandas as pd
from support import Row, best_seconds

import censura as cs

SLOPE = 0.05


def site(wells: int, analytes: int, samples: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    years = np.tile(np.arange(samples) * 10 / samples, wells)
    limit = np.array([1.5, 1.0, 0.5])[(years * 0.3).astype(int)]
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(years * 365.25, "D")
    frame = pd.DataFrame({"well": np.repeat(np.arange(wells), samples), "date": dates})
    for k in range(analytes):
        y = rng.lognormal(SLOPE * years).round(4)
        frame[f"y{k}"] = cs.Censored.left(np.maximum(y, limit), y < limit).to_strings()
    return frame


def long_series() -> Row:
    data = site(1, 1, 10_000)
    row = cs.trend_test(data, "log(y0)", "date").iloc[0]
    seconds = best_seconds(lambda: cs.trend_test(data, "log(y0)", "date"), 3)
    slope = f"slope {row['slope']:.3f} ({row['lower']:.3f} to {row['upper']:.3f}); truth {SLOPE}"
    return Row(seconds, "", "1 s", slope)


def _whole_site(summary) -> Row:
    warnings.simplefilter("ignore", cs.DataWarning)
    data, tables = site(1000, 10, 40), []
    seconds = best_seconds(lambda: tables.append(summary(data)), 1)
    return Row(seconds, "", "30 s", f"{(tables[0]['error'] == '').sum():,} results")


JOBS = {
    "A trend of 10,000 values": long_series,
    "Trends of 1,000 wells by 10 analytes": lambda: _whole_site(
        lambda data: cs.trend_test(data, None, "date", by="well")
    ),
    "Their seasonal trends": lambda: _whole_site(
        lambda data: cs.trend_test(data, None, "date", "quarter", by="well")
    ),
    "Their upper limits": lambda: _whole_site(lambda data: cs.upper_limit(data, by="well")),
}
