"""Designs for the parts, engines and models that the papers lack.

Their data are drawn with NumPy alone, so that a fault shared by `simulate` and a likelihood shows.
"""

from functools import partial

import numpy as np
import pandas as pd
from designs import Design, reported

import censura as cs

LINE = {"beta": [1, 0.5]}
OUTCOMES = {"beta": [[1, 2], [0.5, -0.5]], "Sigma": [[1, 0.4], [0.4, 0.8]]}
OUTCOMES["D"] = [[1, -0.3], [-0.3, 0.6]]


def below(limit, model, formula, frame, y, **options):
    """The model of `frame`, with the response y censored below a limit."""
    frame = frame.assign(y=np.maximum(y, limit), low=y < limit)
    return lambda family: model(formula, frame, family=family, **options)


def survey(rng, size):
    """High values are sampled thrice as often, and a site's rows share part of x and the error."""
    site = np.repeat(np.arange(size), 16)
    x, error = (rng.normal(size=(2, size))[:, site] + rng.normal(size=(2, len(site)))) / 2**0.5
    y = 1 + 0.5 * x + error
    chance = np.where(y > 1.5, 0.75, 0.25)
    kept = rng.random(len(y)) < chance
    frame = pd.DataFrame({"x": x, "site": site, "w": 1 / chance})[kept]
    return below(0.5, cs.Regression, "left(y, low) ~ x", frame, y[kept], weights="w")


def truncated(rng, size):
    x, z, error, noise = rng.normal(size=(4, 3 * size))
    sd = rng.uniform(0.2, 0.8, 3 * size)
    y = 1 + 0.5 * x + np.exp(0.3 * z) * error + sd * noise
    kept = np.flatnonzero(y > -0.5)[:size]
    frame = pd.DataFrame({"x": x, "z": z, "sd": sd}).iloc[kept]
    formula = "truncated(left(y, low), lower=-0.5) ~ x"
    return below(0.5, cs.Regression, formula, frame, y[kept], scale="z", errors={"y": "sd"})


def uncertain(rng, size):
    x, spread, error, noise = rng.normal(size=(4, size))
    true, sd = 0.5 * x + spread, rng.uniform(0.2, 0.6, size)
    read, y = true + sd * noise, 1 + 0.5 * x + true + error
    frame = pd.DataFrame({"x": x, "u": np.maximum(read, -0.6), "faint": read < -0.6, "sd": sd})
    formula = "left(y, low) ~ x + left(u, faint)"
    return below(0, cs.Regression, formula, frame, y, errors={"u": "sd"})


def grouped(rng, size, rows):
    """The predictors u and v are the group's own."""
    g = np.repeat(np.arange(size), rows)
    (u, v, effect), (x, error) = rng.normal(size=(3, size))[:, g], rng.normal(size=(2, len(g)))
    frame, y = pd.DataFrame({"g": g, "x": x, "u": u, "v": v}), 1 + 0.5 * (x + u) + effect + error
    return below(0.3, cs.Mixed, "left(y, low) ~ x + u + v + (1 | g)", frame, y)


def nested(rng, size):
    a, b = np.arange(60 * size) // 60, np.arange(60 * size) // 15
    x, error = rng.normal(size=(2, len(a)))
    y = 1 + 0.5 * x + rng.normal(size=size)[a] + rng.normal(0, 0.5**0.5, 4 * size)[b] + error
    frame = pd.DataFrame({"a": a, "b": b, "x": x})
    return below(0.3, cs.Mixed, "left(y, low) ~ x + (1 | a) + (1 | b)", frame, y)


def crossed(rng, size):
    (a, b), (x, error) = rng.integers(size, size=(2, 8 * size)), rng.normal(size=(2, 8 * size))
    y = 1 + 0.5 * x + rng.normal(size=size)[a] + rng.normal(0, 0.5**0.5, size)[b] + error
    frame = pd.DataFrame({"a": a, "b": b, "x": x})
    return below(0.3, cs.Mixed, "left(y, low) ~ x + (1 | a) + (1 | b)", frame, y)


def wave(t):
    return np.sin(2 * np.pi * t) + t


def smooth(rng, size):
    t, (x, error) = np.linspace(0, 1, size), rng.normal(size=(2, size))
    y = 1 + 0.5 * x + wave(t) - wave(t).mean() + error
    return below(0.5, cs.Regression, "left(y, low) ~ x + s(t)", pd.DataFrame({"t": t, "x": x}), y)


def _band(fit):
    band = fit.smooth("s(t)", points=11)
    band["truth"] = wave(band["t"]) - wave(fit.model.data["t"]).mean()
    return band.set_axis([f"s(t = {t:.1f})" for t in band.pop("t")])


def outcomes(rng, size):
    g = np.repeat(np.arange(size), 3)
    frame = pd.DataFrame({"g": g, "x": rng.normal(size=len(g))})
    values = np.column_stack([np.ones(len(g)), frame["x"]]) @ OUTCOMES["beta"]
    values += rng.multivariate_normal([0, 0], OUTCOMES["D"], size)[g]
    values += rng.multivariate_normal([0, 0], OUTCOMES["Sigma"], len(g))

    def model(frame, family):
        return cs.Mixed("a + b ~ x + (1 | g)", frame, family=family)

    return reported(model, frame, pd.DataFrame(values, columns=["a", "b"]), [-0.2, 0.5])


def decay(rng, size):
    g, t = np.repeat(np.arange(size), 6), np.tile([0, 0.5, 1, 2, 3, 5], size)
    level, rate = rng.normal([[2], [-0.7]], 0.3, (2, size))[:, g]
    y = np.exp(level - np.exp(rate) * t) + rng.normal(0, 0.4, len(g))
    options = {"start": {"a": 1.5, "k": -1}, "groups": "g", "random": "a + k", "diagonal": True}
    formula, frame = "left(y, low) ~ exp(a - exp(k) * t)", pd.DataFrame({"g": g, "t": t})
    return below(1.5, cs.Nonlinear, formula, frame, y, **options)


def mixture(rng, size):
    (x, error), high = rng.normal(size=(2, size)), rng.random(size) < 0.4
    y = np.where(high, 4 - 0.5 * x + 0.7 * error, 1 + 0.5 * x + error)
    return below(0.3, cs.Mixture, "left(y, low) ~ x", pd.DataFrame({"x": x}), y, starts=3)


def tailed(rng, size, precisions):
    x, error = rng.normal(size=(2, size))
    y = 1 + 0.5 * x + error / np.sqrt(precisions(rng.random(size)))
    return below(0, cs.Regression, "left(y, low) ~ x", pd.DataFrame({"x": x}), y)


_design = partial(Design, replicates=200)
_GROUPED = {"beta": [1, 0.5, 0.5, 0], "sigma2": 1, "D": [[1]]}
_TWO_TERMS = LINE | {"sigma2": 1, "D_a": 1, "D_b": 0.5}
_UNIT = LINE | {"Sigma": [[1]]}
_UNCERTAIN = {"beta": [1, 0.5, 1], "Sigma": [[1]], "predictor_coef": [0, 0.5], "predictor_Sigma": 1}
_MIXTURE = {"share[0]": 0.6, "beta": [1, 0.5, 4, -0.5], "Sigma": [1, 0.49]}
DESIGNS = {
    "weights-clusters": Design(survey, _UNIT, (20, 100), options={"cluster": "site"}),
    "scale-errors-truncation": Design(truncated, _UNIT | {"gamma": 0.3}, (100, 400)),
    "uncertain-predictor": Design(uncertain, _UNCERTAIN, (100, 400)),
    "few-groups": _design(partial(grouped, rows=4), _GROUPED, (15,)),
    "few-groups-reml": _design(partial(grouped, rows=4), _GROUPED, (15,), options={"reml": True}),
    "large-groups": _design(partial(grouped, rows=60), _GROUPED, (60,), engine="Quadrature"),
    "nested": _design(nested, _TWO_TERMS, (40,), engine="Quadrature"),
    "crossed": _design(crossed, _TWO_TERMS, (60,), engine="Sparse"),
    "smooth": _design(smooth, {"beta[x]": 0.5, "Sigma": [[1]]}, (300,), curve=_band),
    "outcomes": _design(outcomes, OUTCOMES, (100,)),
    "nonlinear": _design(decay, {"beta": [2, -0.7], "sigma2": 0.16, "D": [0.09] * 2}, (60,)),
    "mixture": _design(mixture, _MIXTURE, (500,)),
    "slash": _design(
        partial(tailed, precisions=lambda p: p ** (1 / 1.5)),
        _UNIT | {"nu": 1.5},
        (500,),
        ("slash",),
    ),
    "contaminated-normal": _design(
        partial(tailed, precisions=lambda p: np.where(p < 0.15, 0.08, 1)),
        _UNIT | {"nu": 0.15, "rho": 0.08},
        (500,),
        ("contaminated_normal",),
    ),
}
