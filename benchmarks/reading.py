"""Reading a million rows of laboratory results

`cs.read_table` against `pandas.read_csv`, which leaves every result as text. Each table has a well,
a date, a depth and three results. Each time is the least processor time of three runs.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from support import Row, best_seconds

import censura as cs


def run(distinct: bool = False, flagged: bool = False, rows: int = 1_000_000) -> Row:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"well": "W" + pd.Series(rng.integers(500, size=rows)).astype(str)})
    frame["date"] = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(3000, size=rows), "D")
    frame["depth"] = rng.uniform(1, 30, rows).round(1)
    for number, name in enumerate(("zinc", "copper", "lead")):
        values = rng.lognormal(-1, 1, rows)
        below = values < 0.2
        if not (distinct and name == "lead"):
            values = np.maximum(values.round(3), 0.2)
        if flagged:
            frame[f"c{number}"] = np.where(below, "<", "")
        frame[name] = (
            values if flagged else np.char.add(np.where(below, "<", ""), values.astype(str))
        )
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "wells.csv"), index=False)
        ours, theirs = (
            best_seconds(partial(read, path), 3, clock=time.process_time)
            for read in (cs.read_table, pd.read_csv)
        )
        same = cs.Censored.parse(cs.read_table(path)["lead"]) == cs.Censored.left(values, below)
    return Row(ours, f"{ours / theirs:.1f}× pandas' time", "5×", "exact" if same else "WRONG")


JOBS = {
    "Signs in the cells": run,
    "That, with every lead result and limit distinct": partial(run, distinct=True),
    "Signs in three unnamed columns": partial(run, flagged=True),
}
