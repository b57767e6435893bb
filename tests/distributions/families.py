"""One member of each family, and checks against simulation."""

import json
from pathlib import Path

import numpy as np

import censura.distributions as cd

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())
LOC = np.array([0.1, -0.4, 0.3])
SCALE = np.array([[1.0, 0.5, -0.3], [0.5, 2.0, 0.4], [-0.3, 0.4, 0.7]])
LAM = np.array([[-2.0, 1.0], [0.5, 1.0], [1.0, -0.5]])
PSI = [[1, 0.3], [0.3, 1]]

_MAKERS = {
    "normal": lambda m, s, k: cd.Normal(m, s),
    "t": lambda m, s, k: cd.StudentT(m, s, 9.5),
    "slash": lambda m, s, k: cd.Slash(m, s, 4.6),
    "contaminated": lambda m, s, k: cd.ContaminatedNormal(m, s, 0.2, 0.1),
    "pearson": lambda m, s, k: cd.PearsonVII(m, s, 6.5, 3),
    "power": lambda m, s, k: cd.PowerExponential(m, s, 2),
    "laplace": lambda m, s, k: cd.PowerExponential(m, s, 0.5),
    "logistic": lambda m, s, k: cd.Logistic(m, s),
    "kotz": lambda m, s, k: cd.Kotz(m, s, 0.8, 0.5, 0.9),
    "user": lambda m, s, k: cd.Elliptical(m, s, lambda t: 1 / (1 + t / 4 + (t / 4) ** 7)),
    "skew_normal": lambda m, s, k: cd.SkewNormal(m, s, k[:, 0], tau=0.5),
    "skew_t": lambda m, s, k: cd.SkewT(m, s, k[:, 0], 9.5, tau=-1),
    "unified_normal": lambda m, s, k: cd.UnifiedSkewNormal(m, s, k, [0.5, -0.5], PSI),
    "unified_t": lambda m, s, k: cd.UnifiedSkewT(m, s, k, 9.5, [0.5, -0.5], PSI),
}
NAMES = list(_MAKERS)
EXACT = ["normal", "t", "pearson", *NAMES[-4:]]


def family(name, dim=3):
    return _MAKERS[name](LOC[:dim], SCALE[:dim, :dim], LAM[:dim])


def inside(draws, lower, upper):
    return ((draws >= lower) & (draws <= upper)).all(axis=1)


def assert_average(values, expected):
    """Within 4.5 standard errors, from batch means so that chains can be judged too."""
    batches = np.array([part.mean(axis=0) for part in np.array_split(values, 100)])
    error = batches.std(axis=0, ddof=1) / 10
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected), 4.5 * error)


def assert_moments(draws, law):
    mean, cov, _, _ = law.moments()
    assert_average(draws, mean)
    assert_average((draws - mean)[:, :, None] * (draws - mean)[:, None], cov)
