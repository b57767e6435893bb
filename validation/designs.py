"""The papers' simulation designs. docs/validation.md describes each."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

import censura as cs

REGRESSION = {"beta": [[1, 2], [-2, -1]], "Sigma": [[4, -0.5], [-0.5, 1.5]], "lam": [2, -3]}
MIXED = {"beta": [1, 2], "sigma2": 0.25, "D": [[2]], "phi": [0.6, -0.2], "lam": [3]}
INSTRUMENTS = {"alpha": [3, 2, 1, 2], "beta": [1.5, 1, 1.5, 1], "mu_x": 4, "sigma2_x": 2}
INSTRUMENTS["omega2"] = [0.5] * 5
SERIES = {"beta": [5, 0.5, 0.9], "phi": [-0.4, 0.12], "sigma2": 2, "nu": 4}
CLEAN_SERIES = {"beta": [4, 0.5], "phi": [0.48, -0.2], "sigma2": 1}
FIELD = {"beta": [1, 3, -2], "sigma2": 3.5, "phi": 4, "tau2": 1}


class Design(NamedTuple):
    build: Callable
    """(rng, size) -> a function of the family that gives the model of one simulated table."""
    truth: dict
    sizes: tuple
    families: tuple = ("normal",)
    replicates: int = 300
    options: Mapping = {}
    """Of `fit`."""
    engine: str = ""
    """The start of the name of the engine that must serve it."""
    curve: Callable | None = None
    """fit -> a table of points on a curve, with their truth."""


def drawn(model, frame, names, truth, rng, family):
    """Uncensored responses from the truth. The model needs stand-in responses to be built."""
    stand_ins = {name: rng.normal(size=len(frame)) for name in names}
    return model(frame.assign(**stand_ins), family).simulate(truth, seed=rng)


def reported(model, frame, values, limits, side="left", missing=0.0, rng=None):
    cells = {}
    for name, limit in zip(values, np.broadcast_to(limits, values.shape[1]), strict=True):
        beyond = values[name] < limit if side == "left" else values[name] > limit
        cells[name] = getattr(cs.Censored, side)(
            values[name].mask(beyond, limit), beyond
        ).to_strings()
        if missing:
            cells[name][rng.random(len(frame)) < missing] = ""
    return lambda family: model(frame.assign(**cells), family)


def with_outliers(values, spreads):
    """Raise each column's maximum by so many standard deviations."""
    return values + spreads * values.std() * (values == values.max())


def slash_stretch(rng, count, nu):
    return rng.beta(nu, 1, (count, 1)) ** -0.5


def regression(rng, size, twist=None):
    def model(frame, family):
        return cs.Regression("a + b ~ x", frame, family=family)

    frame = pd.DataFrame({"x": rng.normal(size=size)})
    if twist is None:
        values = drawn(model, frame, "ab", REGRESSION | {"nu": 4}, rng, "skew_t")
    else:
        values = drawn(model, frame, "ab", REGRESSION, rng, "skew_normal")
    if twist == "outliers":
        values = with_outliers(values, 5)
    if twist == "slash":
        errors = cs.distributions.SkewNormal(0, REGRESSION["Sigma"], REGRESSION["lam"])
        noise = errors.rvs(size, rng) * slash_stretch(rng, size, 1.15) - errors.mean() * 1.15 / 0.65
        values[:] = np.column_stack([np.ones(size), frame["x"]]) @ REGRESSION["beta"] + noise
    return reported(model, frame, values, [-2, 0.5])


def mixed(rng, size, twist=None):
    def model(frame, family):
        return cs.Mixed("y ~ t", frame, groups="id", correlation="ar", order=2, family=family)

    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(size), 10), "t": np.tile(np.arange(1, 11), size)}
    )
    if twist is None:
        values = drawn(model, frame, "y", MIXED | {"nu": 6}, rng, "skew_t")
        return reported(model, frame, values, 3.92)
    values = drawn(model, frame, "y", MIXED, rng, "skew_normal")
    if twist == "outliers":
        values = values.mask(
            values <= values.quantile(0.01), float(values["y"].min() - 2 * values["y"].std())
        )
        return reported(model, frame, values, 20, "right")
    line, shift = 1 + 2 * frame[["t"]].to_numpy(), np.sqrt(2 / np.pi * 2 * 0.9)
    stretch = np.repeat(slash_stretch(rng, size, 1.15), 10, axis=0)
    return reported(
        model, frame, line + (values - line + shift) * stretch - shift * 1.15 / 0.65, 3.92
    )


def instruments(rng, size, twist=None):
    def model(frame, family):
        nu = 5 if family == "student_t" else None
        return cs.MeasurementError("a + b + c + d ~ x", frame, family=family, nu=nu)

    frame = pd.DataFrame(index=range(size))
    values = drawn(model, frame, "xabcd", INSTRUMENTS, rng, "normal" if twist else "student_t")
    if twist == "slash":
        means = np.array([4, 9, 6, 7, 6])
        values = means + (values - means) * slash_stretch(rng, size, 1.5)
    return reported(model, frame, values, np.quantile(values, 0.1))


def series(rng, size, twist=None):
    def model(frame, family):
        return cs.Autoregressive("y ~ x" if twist else "y ~ x + u", frame, order=2, family=family)

    frame = pd.DataFrame({"x": rng.normal(size=size), "u": rng.random(size)})
    if twist == "outliers":
        values = with_outliers(drawn(model, frame, "y", CLEAN_SERIES, rng, "normal"), 5)
        return reported(model, frame, values, 3.31)
    values = drawn(model, frame, "y", SERIES, rng, "student_t")
    return reported(model, frame, values, 3.45, missing=0.04, rng=rng)


def field(rng, size):
    def model(frame, family):
        options = {"coords": ["east", "north"], "correlation": "power_exponential", "kappa": 1.5}
        return cs.Spatial("y ~ x + u", frame, **options)

    frame = pd.DataFrame(rng.uniform(0, 20, (size, 2)), columns=["east", "north"])
    frame = frame.assign(x=rng.normal(size=size), u=rng.normal(size=size))
    values = drawn(model, frame, "y", FIELD, rng, "normal")
    return reported(model, frame, values, values["y"].quantile(0.24), missing=0.06, rng=rng)


def _twisted(build, twist, truth, size, families):
    location = {name: truth[name] for name in ("alpha", "beta") if name in truth}
    return Design(lambda rng, n: build(rng, n, twist), location, (size,), families)


_SKEW, _SYMMETRIC = ("skew_normal", "skew_t"), ("normal", "student_t")
DESIGNS = {
    "regression": Design(regression, REGRESSION | {"nu": 4}, (100, 400), ("skew_t",)),
    "mixed": Design(mixed, MIXED | {"nu": 6}, (50, 200), ("skew_t",)),
    "measurement-error": Design(instruments, INSTRUMENTS, (100, 400), ("student_t",)),
    "autoregressive": Design(series, SERIES, (100, 600), ("student_t",)),
    "spatial": Design(field, FIELD, (100, 300), ("normal",)),
    "spatial-reml": Design(field, FIELD, (100, 300), options={"reml": True}),
    "regression-outliers": _twisted(regression, "outliers", REGRESSION, 300, _SKEW),
    "regression-slash": _twisted(regression, "slash", REGRESSION, 300, _SKEW),
    "mixed-outliers": _twisted(mixed, "outliers", MIXED, 100, _SKEW),
    "mixed-slash": _twisted(mixed, "slash", MIXED, 100, _SKEW),
    "measurement-error-slash": _twisted(instruments, "slash", INSTRUMENTS, 100, _SYMMETRIC),
    "autoregressive-outliers": _twisted(series, "outliers", CLEAN_SERIES, 100, _SYMMETRIC),
}
