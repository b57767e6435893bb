"""What the penalty of `fit(penalized=True)` does to hard data, and to well-determined fits."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from designs import DESIGNS

import censura as cs

sys.path.append(str(Path(__file__).parents[1]))
from benchmarks.support.pesticides import RESPONSES, pesticides

REPLICATES, SOUND_REPLICATES = 40, 5


def _seldom_detected(correlation):
    fits = [
        pesticides(seed, correlation=correlation).fit(penalized=True) for seed in range(REPLICATES)
    ]
    fits = [fit for fit in fits if fit.converged and fit.bse.notna().all()]
    diagonal = np.eye(RESPONSES, dtype=bool)[np.tril_indices(RESPONSES)]
    kinds = np.r_[["mean"] * RESPONSES, np.where(diagonal, "variance", "covariance")]
    tables = np.array([pd.concat([f.params, f.bse, f.conf_int()], axis=1) for f in fits])
    for kind, truth in {"mean": 0.0, "variance": 1.0, "covariance": correlation}.items():
        estimate, se, lower, upper = tables[:, kinds == kind].reshape(-1, 4).T
        yield {
            "correlation": correlation,
            "converged": len(fits),
            "parameter": kind,
            "bias": estimate.mean() - truth,
            "spread": estimate.std(),
            "mean se": se.mean(),
            "coverage": np.mean((lower < truth) & (truth < upper)),
        }


def hard():
    rows = [row for correlation in (0.0, 0.5, 0.9) for row in _seldom_detected(correlation)]
    words = f"{REPLICATES} tables for each correlation. Parameters of one kind are pooled."
    return pd.DataFrame(rows), words


def _shifts(model):
    plain = model.fit()
    if plain.at_boundary or not plain.converged:
        return None
    return ((model.fit(penalized=True).params - plain.params) / plain.bse).abs()


def sound():
    makers = {"six responses, 30% censored": lambda seed: pesticides(seed, censored=0.3)}
    for name, design in DESIGNS.items():
        if name in ("regression", "mixed", "measurement-error", "autoregressive", "spatial"):
            makers[f"{name}, {design.families[0]}, size {design.sizes[-1]}"] = (
                lambda seed, d=design: d.build(np.random.default_rng(seed), d.sizes[-1])(
                    d.families[0]
                )
            )
    rows = []
    for name, make in makers.items():
        shifts = pd.DataFrame(
            [s for seed in range(SOUND_REPLICATES) if (s := _shifts(make(seed))) is not None]
        )
        largest = shifts.max()
        rows.append(
            [name, len(shifts), shifts.max(axis=1).median(), largest.max(), largest.idxmax()]
        )
    words = "The largest move of any estimate, in standard errors of the plain fit."
    return pd.DataFrame(rows, columns=["model", "fits", "median", "worst", "in"]), words


STUDIES = {"penalty": hard, "penalty-shift": sound}


def study(name):
    with warnings.catch_warnings(action="ignore", category=cs.CensuraWarning):
        return STUDIES[name]()
