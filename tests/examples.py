"""One small simulated instance of each model, with censored and missing cells."""

from functools import cache

import numpy as np
import pandas as pd

import censura as cs

KINDS = ["regression", "mixed", "measurement_error", "autoregressive", "spatial"]
FAMILIES = ["normal", "student_t", "skew_normal", "skew_t", "slash", "contaminated_normal"]
EVERY_FAMILY = [(kind, family) for kind in KINDS[:3] for family in FAMILIES[:4]]
EVERY_FAMILY += [("measurement_error", "slash"), ("regression", "contaminated_normal")]
EVERY_FAMILY += [("autoregressive", family) for family in FAMILIES[:2]] + [("spatial", "normal")]


def as_reported(values, share=0.25, missing=()):
    """Laboratory strings, with the lowest share below a limit."""
    limit = np.quantile(values, share)
    cells = cs.Censored.left(np.maximum(values, limit), values < limit).to_strings()
    cells[list(missing)] = ""
    return cells


def skew_noise(rng, *shape):
    return 1.2 * (np.abs(rng.normal(size=shape)) - 0.8) + 0.6 * rng.normal(size=shape)


def heavy(rng, rows):
    return rng.gamma(3, 1 / 3, rows) ** -0.5


def regression_frame(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    x, shared, spread = rng.normal(size=rows), skew_noise(rng, rows), heavy(rng, rows)
    a, b, c = (shared * k + 0.6 * rng.normal(size=rows) for k in (1, 0.8, -0.5))
    columns = {"a": 1 + 0.5 * x + a * spread, "b": b * spread - x, "c": c * spread}
    return pd.DataFrame(
        {n: as_reported(v, missing=[k]) for k, (n, v) in enumerate(columns.items())} | {"x": x}
    )


def mixed_frame(subjects=40, seed=0):
    rng = np.random.default_rng(seed)
    week, subject = np.tile([0, 1, 2, 4, 5], subjects), np.repeat(np.arange(subjects), 5)
    errors = rng.multivariate_normal(np.zeros(5), 0.5 ** abs(week[:5] - week[:5, None]), subjects)
    effects = 1.5 * skew_noise(rng, subjects, 1) + 0.3 * rng.normal(size=(subjects, 1)) * week[:5]
    y = 3 - 0.3 * week + ((effects + 0.6 * errors) * heavy(rng, subjects)[:, None]).ravel()
    frame = pd.DataFrame({"y": as_reported(y, missing=[3]), "week": week, "subject": subject})
    return frame.sample(frac=0.9, random_state=seed)


def measurement_frame(rows=80, seed=0):
    rng = np.random.default_rng(seed)
    x, spread = 2 * skew_noise(rng, rows), heavy(rng, rows)
    lines = {"x": (5, 1), "a": (6, 0.8), "b": (4, 1.2)}
    readings = {
        n: a + (b * x + 0.6 * rng.normal(size=rows)) * spread for n, (a, b) in lines.items()
    }
    return pd.DataFrame({n: as_reported(v, 0.15, [k]) for k, (n, v) in enumerate(readings.items())})


def series_frame(rows=150, seed=0, phi=0.6):
    rng = np.random.default_rng(seed)
    x, errors = rng.normal(size=rows), rng.standard_t(6, rows)
    for t in range(1, rows):
        errors[t] += phi * errors[t - 1]
    y = as_reported(2 + x + errors, missing=[9])
    return pd.DataFrame({"y": y, "x": x, "t": np.arange(rows)}).drop(index=[20, 21])


def spatial_frame(rows=50, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 10, (rows, 2))
    covariance = np.exp(-np.linalg.norm(sites[:, None] - sites, axis=2) / 3) + 0.2 * np.eye(rows)
    y = as_reported(1 + np.linalg.cholesky(covariance) @ rng.normal(size=rows), missing=[5])
    return pd.DataFrame({"y": y, "east": sites[:, 0], "north": sites[:, 1]})


def example(kind, family="normal", **options):
    if kind == "regression":
        return cs.Regression("a + b + c ~ x", regression_frame(), family=family, **options)
    if kind == "mixed":
        options = {"groups": "subject", "time": "week", "correlation": "ar"} | options
        return cs.Mixed("y ~ week", mixed_frame(), family=family, **options)
    if kind == "measurement_error":
        return cs.MeasurementError("a + b ~ x", measurement_frame(), family=family, **options)
    if kind == "autoregressive":
        return cs.Autoregressive("y ~ x", series_frame(), time="t", family=family, **options)
    return cs.Spatial("y ~ 1", spatial_frame(), coords=["east", "north"], **options)


def richest(kind):
    return {"autoregressive": "student_t", "spatial": "normal"}.get(kind, "skew_t")


@cache
def fitted(kind, family="normal"):
    return example(kind, family).fit()


@cache
def sampled(kind):
    """The normal fit of an example, and a short posterior of the same model."""
    fit = fitted(kind)
    return fit, fit.model.sample(400, tune=300, chains=2)
