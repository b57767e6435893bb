"""Bias, standard errors and coverage of maximum likelihood under one design."""

import warnings
from functools import partial

import designs
import numpy as np
import numpy_designs
import pandas as pd

import censura as cs

DESIGNS = designs.DESIGNS | numpy_designs.DESIGNS


def flat_truth(truth, labels):
    """The truth under the labels of `fit.params`, with a square scale's lower triangle alone."""
    flat = pd.Series(np.nan, labels)
    for name, value in truth.items():
        value = np.asarray(value, dtype=float)
        square = name in ("Sigma", "D") and value.ndim == 2
        entries = value[np.tril_indices(len(value))] if square else value.ravel()
        flat[[name in (label, label.partition("[")[0]) for label in labels]] = entries
    return flat.dropna()


def trial(name, size, family, rng):
    design = DESIGNS[name]
    with warnings.catch_warnings(action="ignore", category=cs.CensuraWarning):
        model = design.build(rng, size)(family)
        if not (engine := type(model._engine).__name__).startswith(design.engine):
            raise RuntimeError(f"{engine} served it")
        fit = model.fit(progress=False, **design.options)
        if not fit.converged:
            raise RuntimeError("did not converge")
        truth = flat_truth(design.truth, fit.params.index).rename("truth")
        table = pd.concat([truth, fit.params, fit.bse, fit.conf_int()], axis=1)
        if design.curve:
            table = pd.concat([table, design.curve(fit)])
    return (
        table.dropna(subset="truth")
        .reset_index(names="parameter")
        .assign(edge=bool(fit.at_boundary))
    )


def summarised(rows):
    has_interval = rows.dropna(subset="lower")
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
    """A row for each parameter of each size and family."""
    design, tables = DESIGNS[name], []
    for size in design.sizes:
        for family in design.families:
            rows = cs.replicate(partial(trial, name, size, family), design.replicates, seed=size)
            good = rows[rows["error"] == ""]
            if good.empty:
                raise RuntimeError(f"Every fit of {name} failed: {rows['error'].iloc[0]}")
            case = {"size": size, "family": family, "fits": design.replicates}
            case["failed"] = (rows["error"] != "").sum()
            case["boundary"] = good.drop_duplicates("replicate")["edge"].sum()
            table = good.groupby("parameter", sort=False).apply(summarised).reset_index()
            tables.append(table.assign(**case)[[*case, *table.columns]])
    return pd.concat(tables)
