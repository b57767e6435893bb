"""Mixtures, and the slash family

Each fit's time includes building the model and its standard errors, and is the least processor time
of three runs. The peers' times are those of CensMFM 3.1 and skewlmm 1.1.2 on the same models. The
posterior is the default one, with its four chains in turn.
"""

import time

import numpy as np
import pandas as pd
from support import Row, best_seconds, dataset

import censura as cs

METALS = (
    " + ".join(f"log(left({m}, {m}_censored))" for m in ("cu", "pb", "zn", "ca", "mg")) + " ~ 1"
)


def timed(job, target: str = "", accuracy: str = "") -> Row:
    fit = job()
    seconds = best_seconds(job, 3, clock=time.process_time)
    return Row(seconds, f"log-likelihood {fit.loglik:.3f}", target, accuracy)


def metals(starts: int, target: str) -> Row:
    data = dataset("trace_metals")
    return timed(
        lambda: cs.Mixture(METALS, data, starts=starts).fit(), target, "CensMFM: -823.093 in 14 s"
    )


def orthodont() -> Row:
    data, options = dataset("classic/Orthodont"), {"groups": "Subject", "family": "slash"}
    return timed(
        lambda: cs.Mixed("distance ~ age + Sex", data, **options).fit(),
        "0.1 s",
        "skewlmm: -209.663 in 7 s",
    )


def wells(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, polluted = rng.normal(size=rows), rng.random(rows) < 0.3
    return pd.DataFrame(
        {"x": x, "y": np.where(polluted, 3 + x, 0.3 * x) + 0.7 * rng.normal(size=rows)}
    )


def growth():
    first = None
    for rows in (10_000, 100_000):
        data = wells(rows)
        row = timed(lambda data=data: cs.Mixture("left(y, limit=-0.3) ~ x", data).fit())
        ratio = f"{row.seconds / first:.1f}× the time" if first else row.result
        yield Row(row.seconds, ratio, "12×" if first else "", name=f"Two components, {rows:,} rows")
        first = row.seconds


def posterior() -> Row:
    formula = "left(eruptions, limit=1.9) + right(waiting, limit=85) ~ 1"
    model, start = cs.Mixture(formula, dataset("classic/faithful")), time.process_time()
    idata = model.sample(cores=1, log_likelihood=False)
    seconds, table = time.process_time() - start, cs.side_by_side(model.fit(), idata)
    diverged = float(idata.sample_stats["diverging"].mean())
    return Row(seconds, f"R-hat {table['r_hat'].max():.3f}, {diverged:.1%} diverged", "1.01, 1%")


JOBS = {
    "Five log metals, two components, one start": lambda: metals(1, "0.5 s"),
    "That, from the default ten starts": lambda: metals(10, ""),
    "Orthodont, a slash mixed model": orthodont,
    "Ten times the rows": growth,
    "Posterior of a censored Old Faithful": posterior,
}
