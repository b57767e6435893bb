"""Large and nested groups

Each fit is timed from the table to the standard errors, on one thread, after a small fit that
loads the kernels. The posteriors have the default 4 chains of 1,000 draws.
"""

import json
import time

import numpy as np
import pandas as pd
from support import Row, best_seconds, dataset, in_new_process, peak_megabytes, shared_path

import censura as cs

FORMULA = "left(y, below) ~ x + (1 | g)"


def grouped(groups: int, size: int, slopes: float = 0.0) -> pd.DataFrame:
    """Half censored. The predictor is continuous, so no two rows share an evaluation."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(groups), size)
    x = rng.normal(size=len(group))
    y = x + rng.normal(size=groups)[group] + rng.normal(size=len(group))
    y += slopes * rng.normal(size=groups)[group] * x
    limit = np.median(y)
    return pd.DataFrame({"g": group, "x": x, "y": np.maximum(y, limit), "below": y < limit})


def timed(formula: str, frame: pd.DataFrame, repeats: int, **options) -> dict:
    cs.Mixed(FORMULA, grouped(5, 200)).fit()
    before, fits = peak_megabytes(), []

    def job() -> None:
        fits[:] = [cs.Mixed(formula, frame, **options).fit()]
        fits[0].bse  # noqa: B018

    seconds, fit = best_seconds(job, repeats, time.process_time), fits[0]
    state = "converged" if fit.converged else "NOT converged"
    found = {"seconds": seconds, "loglik": fit.loglik, "added": peak_megabytes() - before}
    return found | {"accuracy": f"{state}, ± {fit.loglik_error:.0e}", "peak": peak_megabytes()}


def simulated(groups: int, size: int, repeats: int = 2) -> dict:
    return timed(FORMULA, grouped(groups, size), repeats)


def ten_groups():
    sizes = (500, 5000, 50_000)
    runs = [in_new_process(f"effects.simulated(10, {n}, {3 if n > 500 else 9})") for n in sizes]
    yield Row(runs[0]["seconds"], "", "0.1 s", runs[0]["accuracy"], megabytes=runs[0]["peak"])
    for size, small, big in zip(sizes[1:], runs, runs[1:], strict=False):
        result = f"{big['seconds'] / small['seconds']:.1f}× the time"
        if small["added"] > 2:
            result += f", {big['added'] / small['added']:.1f}× the added memory"
        name = f"Ten groups of {size:,}"
        yield Row(big["seconds"], f"{result} of a tenth", "12×", big["accuracy"], name, big["peak"])


def slopes() -> Row:
    frame = grouped(10, 500, slopes=0.5)
    found = timed("left(y, below) ~ x + (1 + x | g)", frame, 3)
    return Row(found["seconds"], "", "", found["accuracy"])


def groundwater() -> Row:
    case = json.loads(shared_path("reference/models.json").read_text())["pce/nested"]
    found = timed(case["formula"], dataset(case["data"]), 2)
    gap = f"; log-likelihood within {abs(found['loglik'] - case['loglik']):.4f}"
    return Row(found["seconds"], "24,701 rows, 84% censored", "5 s", found["accuracy"] + gap)


def posterior(model: cs.Mixed) -> Row:
    from censura.bayes.compatibility import groups_of
    from censura.bayes.draws import Draws

    began = time.process_time()
    groups = groups_of(model.sample())
    seconds = time.process_time() - began
    table = Draws(model._engine.parameters, groups["posterior"]).summary()
    diverging = float(groups["sample_stats"]["diverging"].mean())
    accuracy = f"R-hat {table['r_hat'].max():.3f}, {diverging:.2%} divergences"
    return Row(seconds, f"{table['ess'].min():,.0f} effective draws", "1.01, 1%", accuracy)


def oats() -> Row:
    formula = "left(`yield`, limit=88.5) ~ nitro + (1 | Block/Variety)"
    return posterior(cs.Mixed(formula, dataset("classic/Oats")))


JOBS = {
    "Ten groups of 500, half censored": ten_groups,
    "Ten groups of 500 with random slopes": slopes,
    "Groundwater, counties in states": groundwater,
    "Posterior of the censored nested Oats": oats,
    "Posterior of 20 groups of 1,000": lambda: posterior(cs.Mixed(FORMULA, grouped(20, 1000))),
}
