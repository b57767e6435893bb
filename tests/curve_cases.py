"""Simulated curves, and their likelihood by brute force."""

import json

import numpy as np
import pandas as pd
from scipy import special, stats
from shared_files import shared_path

import censura as cs

DECAY = "left(y, limit=0.8) ~ exp(a - exp(lk) * t)"
DECAY_OPTIONS = {"start": {"a": 2, "lk": -1}, "groups": "id", "random": "a + lk"}
DECAY_TRUTH = {"beta": [2.0, -1.0], "sigma2": 0.09, "D": [[0.1, 0.03], [0.03, 0.16]]}


def decay_data(subjects=12, seed=0, times=(0, 0.5, 1, 2, 4, 7)):
    """Subjects' decays, in shuffled rows, with a dose group and a known sd."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(np.arange(subjects), len(times))})
    data["t"], data["arm"] = np.tile(times, subjects), np.array(["a", "b"])[data.id % 2]
    a, lk = rng.multivariate_normal(DECAY_TRUTH["beta"], DECAY_TRUTH["D"], subjects)[data.id].T
    data["y"] = np.exp(a - np.exp(lk) * data.t) + rng.normal(0, 0.3, len(data))
    data["sd"], data["w"] = rng.uniform(0.1, 0.3, len(data)), 1.0 + data.id % 3
    return data.sample(frac=1, random_state=seed)


def decay_model(data=None, formula=DECAY, **options):
    return cs.Nonlinear(formula, decay_data() if data is None else data, **DECAY_OPTIONS | options)


def decay_grid(rows, estimates, variance=None, mixing=1.0, size=201, reach=6.0):
    """For one subject: effects on a grid, the curve there, and log(prior mass x likelihood)."""
    line = np.linspace(-reach, reach, size)
    z = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    effects = z @ np.linalg.cholesky(estimates["D"]).T / np.sqrt(mixing)
    a, lk = (effects + estimates["beta"]).T[:, :, None]
    curve, y = np.exp(a - np.exp(lk) * rows.t.to_numpy()), rows.y.to_numpy()
    sd = np.sqrt((variance(curve, rows) if variance else estimates["sigma2"]) / mixing)
    cells = np.where(
        y <= 0.8, special.log_ndtr((0.8 - curve) / sd), stats.norm.logpdf(y, curve, sd)
    )
    prior = stats.norm.logpdf(z).sum(axis=1) + 2 * np.log(line[1] - line[0])
    return effects, curve, cells.sum(axis=1) + prior


def decay_loglik(data, estimates, **options):
    """Each subject's term."""
    groups = data.groupby("id")
    return np.array([special.logsumexp(decay_grid(x, estimates, **options)[2]) for _, x in groups])


def reference(key):
    """A case of models.json, and its data."""
    case = json.loads(shared_path("reference/models.json").read_text())[key]
    folder = "" if case["data"] == "actg315" else "classic/"
    data = pd.read_csv(shared_path(f"data/{folder}{case['data']}.csv"))
    return case, data.query(case["rows"]) if "rows" in case else data
