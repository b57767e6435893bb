"""A million rows of laboratory results, against pandas' own reader."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from support import Row, best_seconds

import censura as cs


def run(rows: int = 1_000_000) -> Row:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"well": "W" + pd.Series(rng.integers(500, size=rows)).astype(str)})
    frame["date"] = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(3000, size=rows), "D")
    frame["depth"] = rng.uniform(1, 30, rows).round(1)
    for name in ("lead", "zinc", "copper"):
        values = rng.lognormal(-1, 1, rows).round(3)
        frame[name] = np.where(values < 0.2, "<0.2", values.astype(str))
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "wells.csv"), index=False)
        ours, theirs = (best_seconds(lambda r=r: r(path), 3) for r in (cs.read_table, pd.read_csv))
        same = cs.Censored.parse(cs.read_table(path)["lead"]) == cs.Censored.parse(frame["lead"])
    return Row(ours, f"{ours / theirs:.1f}× pandas' time", "5×", "exact" if same else "WRONG")


JOBS = {"Reading 1,000,000 rows": run}
