"""Small tables of nested groups, and their models under each engine."""

import warnings

import numpy as np
import pandas as pd

import censura as cs
from censura.engines.blocks.groups import GroupBlocks
from censura.engines.quadrature.engine import QuadratureEngine

FAMILIES = ("normal", "student_t", "skew_normal", "skew_t")
TERMS = {"intercept": "(1 | g)", "slope": "(1 + t | g)", "nested": "(1 | g/h)"}


def grouped_frame(share=0.5, groups=6, size=8, seed=0):
    """`y` is censored below its `share` quantile, and so is all of group 0. Rows are shuffled."""
    rng, rows = np.random.default_rng(seed), groups * size
    g, h, t = np.arange(rows) // size, np.arange(rows) * 2 // size, rng.normal(size=rows)
    y = 1.2 * rng.normal(size=groups)[g] + 0.7 * rng.normal(size=2 * groups)[h]
    y += (0.5 + 0.5 * rng.normal(size=groups)[g]) * t + rng.normal(size=rows)
    limit = np.where(g == 0, y[g == 0].max() + 0.1, np.quantile(y, share)) - 1e3 * (share == 0)
    frame = pd.DataFrame({"g": g, "h": h % 2, "t": t, "y": np.maximum(y, limit), "c": y < limit})
    frame["low"] = np.where(frame["c"], frame["y"] - rng.choice([1e-6, 1.5, np.inf], rows), y)
    frame["other"] = 0.5 * y + rng.normal(size=groups)[g] + rng.normal(size=rows)
    frame["sd"], frame["w"] = rng.uniform(0.1, 1, rows), g % 3
    frame.loc[[size + 1, size + 2], "other"] = np.nan
    frame.loc[[size + 2, size + 3], ["y", "low", "c"]] = np.nan, np.nan, False
    return frame.sample(frac=1, random_state=1)


def crossed_frame(share=0.3, rows=12, columns=5, seed=0):
    """One value in each cell of a table."""
    rng, (a, b) = np.random.default_rng(seed), np.divmod(np.arange(rows * columns), columns)
    y = rng.normal(size=rows)[a] + rng.normal(size=columns)[b] + 0.7 * rng.normal(size=len(a))
    limit = np.quantile(y, share) - 1e3 * (share == 0)
    return pd.DataFrame({"a": a, "b": b, "y": np.maximum(y, limit), "c": y < limit})


def model_on(engine, formula, frame, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.DataWarning)
        model = cs.Mixed(formula, frame, **options)
    model._engine = engine(model._engine.response, model._engine.parts)
    return model


def both_models(formula, frame, **options):
    return [model_on(kind, formula, frame, **options) for kind in (QuadratureEngine, GroupBlocks)]


def some_point(engine):
    """A free vector at which the effects matter, and which is special in no way."""
    kinds = [label[0] for label in engine.parameters.labels]
    typical = [{"D": 0.7, "l": 0.8, "s": -0.3}.get(kind, 0.1) for kind in kinds]
    return typical + 0.25 * np.cos(np.arange(len(kinds)))


def some_values(engine):
    return engine.parameters.constrain(some_point(engine))
