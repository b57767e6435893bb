"""Bias, standard errors and coverage of maximum likelihood under one design."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from designs import DESIGNS

import censura as cs

REPLICATES = 300


def flat_truth(truth, labels):
    """The truth under the labels of `fit.params`, with a matrix's lower triangle alone."""
    flat = pd.Series(np.nan, labels)
    for name, value in truth.items():
        value = np.asarray(value, dtype=float)
        entries = value[np.tril_indices(len(value))] if name in ("Sigma", "D") else value.ravel()
        flat[[label.partition("[")[0] == name for label in labels]] = entries
    return flat.dropna()


def trial(name, size, family, rng):
    design = DESIGNS[name]
    with warnings.catch_warnings(action="ignore", category=cs.CensuraWarning):
        fit = design.build(rng, size)(family).fit(progress=False)
    if not fit.converged:
        raise RuntimeError("did not converge")
    truth = flat_truth(design.truth, fit.params.index)
    table = pd.concat([truth.rename("truth"), fit.params, fit.bse, fit.conf_int()], axis=1)
    return (
        table.dropna(subset="truth")
        .reset_index(names="parameter")
        .assign(edge=bool(fit.at_boundary))
    )


def summarised(rows):
    has_interval = rows.dropna(subset="se")
    covered = has_interval["truth"].between(has_interval["lower"], has_interval["upper"])
    errors = rows["estimate"] - rows["truth"]
    return pd.Series(
        {
            "truth": rows["truth"].iloc[0],
            "bias": errors.mean(),
            "median bias": errors.median(),
            "spread": errors.std(),
            "mean se": rows["se"].mean(),
            "coverage": covered.mean(),
        }
    )


def study(name):
    """The design's table, and a line on the failures of each of its cases."""
    design, tables, lines = DESIGNS[name], [], []
    for size in design.sizes:
        for family in design.families:
            rows = cs.replicate(partial(trial, name, size, family), REPLICATES, seed=size)
            good = rows[rows["error"] == ""]
            table = good.groupby("parameter", sort=False).apply(summarised).reset_index()
            case = f"n = {size}" if len(design.sizes) > 1 else family
            tables.append(table.assign(case=case)[["case", *table.columns]])
            edges = good.drop_duplicates("replicate")["edge"].sum()
            lines.append(f"{case}: {(rows['error'] != '').sum()} failed, {edges} on a boundary")
    return pd.concat(tables), f"Of {REPLICATES} fits, with {'; with '.join(lines)}."
