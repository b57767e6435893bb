"""Small simulated tables on which any model can be built with any choice of parts."""

from functools import cache

import numpy as np
import pandas as pd
from examples import as_reported, heavy, skew_noise

import censura as cs

PARTS = ["weights", "offset", "scale", "errors", "truncation", "predictor"]
MODELS = {
    "Regression": (cs.Regression, ["y", "y2"], "x", {}),
    "Mixed": (cs.Mixed, ["y"], "x", {"groups": "g", "time": "visit", "correlation": "ar"}),
    "Mixture": (cs.Mixture, ["y", "y2"], "x", {"starts": 1}),
    "MeasurementError": (cs.MeasurementError, ["y", "y2"], "y3", {}),
    "Autoregressive": (cs.Autoregressive, ["y"], "x", {"time": "step"}),
    "Spatial": (cs.Spatial, ["y"], "x", {"coords": ["step", "north"]}),
    "Nonlinear": (
        cs.Nonlinear,
        ["y"],
        "exp(a + b * x)",
        {"start": {"a": 1, "b": 0.2}, "groups": "g", "random": "a"},
    ),
}


@cache
def table(rows=48, seed=0, gap=0.0):
    """Groups of three rows. The responses are left-censored, and lie above `floor`."""
    rng, group = np.random.default_rng(seed), np.arange(rows) // 3
    x, z, true = rng.normal(size=(3, rows))
    shared = 1.5 * skew_noise(rng, rows // 3)[group] + 0.5 * true
    spread = np.exp(0.3 * z) * heavy(rng, rows // 3)[group]
    responses = 2 + 0.5 * x + shared + 0.7 * spread * skew_noise(rng, 3, rows)
    responses += gap * (group % 2)
    columns = {"x": x, "z": z + 2, "g": group, "visit": np.arange(rows) % 3}
    columns |= {"step": np.arange(rows), "north": rng.uniform(0, 3, rows), "exact": true}
    columns |= {"w": 1.0 + group % 3, "sd": rng.uniform(0.1, 0.4, rows), "shift": rng.random(rows)}
    for name, values in zip(["y", "y2", "y3"], responses, strict=True):
        columns[name] = as_reported(values, 0.2, missing=[len(columns)])
    columns |= {"u": as_reported(true, 0.2, missing=[7]), "floor": responses[0].min() - 0.1}
    return pd.DataFrame(columns)


def build(kind, family="normal", parts=(), data=None, **options):
    model, (first, *others), right, own = MODELS[kind]
    first = f"truncated({first}, lower=floor)" if "truncation" in parts else first
    right += " + offset(shift)" * ("offset" in parts) + " + u" * ("predictor" in parts)
    given = {"weights": "w", "scale": "z", "errors": {"y": "sd"}}
    options = own | {name: given[name] for name in parts if name in given} | options
    if kind == "Spatial" and "weights" in parts:
        options = {"nugget": 0.3} | options
    formula = f"{' + '.join([first, *others])} ~ {right}"
    return model(formula, table() if data is None else data, family=family, **options)
