"""The real datasets and reference fits, which live beside the checkout. The tests use them too."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

import censura as cs
from censura.data import datasets

from .rows import Missing

SHARED = Path(os.environ.get("CENSURA_SHARED", Path(__file__).resolve().parents[3] / "shared"))


def shared_path(relative):
    path = SHARED / relative
    if not path.exists():
        raise Missing(f"{relative} in the folder that CENSURA_SHARED names (default ../shared)")
    return path


def dataset(name):
    """A table as it is stored, such as ``"xgass"`` or ``"classic/meuse"``."""
    return pd.read_csv(shared_path(f"data/{name}.csv"))


def reference_fit(key):
    """One entry of fits.json: model, data, formula, options, estimates and loglik."""
    return json.loads(shared_path("reference/fits.json").read_text())[key]


def reference_model(key, **changes):
    entry = reference_fit(key)
    options = entry["options"] | changes
    return getattr(cs, entry["model"])(entry["formula"], reference_frame(entry["data"]), **options)


def reference_frame(name):
    """A fresh DataFrame for a "data" key of fits.json, or for any other dataset."""
    stem = {"a5055_42": "a5055", "phosphorus_all": "phosphorus"}.get(name, name)
    frame = datasets.load(stem) if stem in ("apple", "testicular_volume") else dataset(stem)
    if name == "a5055_42":
        frame = frame[~frame.subject.isin([4, 8])]
    if name == "phosphorus":
        frame = frame.iloc[:169]
    return _DERIVE.get(stem, lambda same: same)(frame).reset_index(drop=True)


def _stellar(frame):
    return frame.assign(
        planet=(frame.type == 1).astype(int),
        temp=(frame.teff - frame.teff.mean()) / 1000,
        be_censored=1 - frame.be_detected,
        li_censored=1 - frame.li_detected,
    )


def _metals(frame):
    metals = ["cu", "pb", "zn", "ca", "mg"]
    return frame.assign(
        **{
            f"{metal}_low": frame[metal].mask(frame[f"{metal}_censored"] == 1, 0)
            for metal in metals
        }
    )


def _volume(frame):
    methods = ["ultrasound", "graphical", "dimensional", "prader", "ring"]
    return frame.assign(
        **{method: frame[method].mask(frame[f"{method}_censored"] == 1, 4.4) for method in methods}
    )


def _a5055(frame):
    frame = frame.dropna(subset="cd4")
    return frame.assign(
        y=np.log10(np.maximum(frame.rna, 50)),
        below=frame.rna < 50,
        week=frame.day / 7,
        root_week=np.sqrt(frame.day / 7),
        cd4_z=(frame.cd4 - frame.cd4.mean()) / frame.cd4.std(),
        visit=frame.groupby("subject").cumcount(),
        treat=frame.arm - 1,
        root_cd4=np.sqrt(frame.cd4),
        treat_day=(frame.arm - 1) * frame.day,
    )


def _phosphorus(frame):
    quarter = (frame.month.str[-2:].astype(int) + 2) // 3
    return frame.assign(
        **{f"q{number}": (quarter == number).astype(int) for number in range(1, 5)},
        **{f"s{number}": (quarter == number) * frame.log_q for number in range(1, 5)},
    )


_DERIVE = {
    "stellar_abundances": _stellar,
    "trace_metals": _metals,
    "testicular_volume": _volume,
    "a5055": _a5055,
    "phosphorus": _phosphorus,
    "missouri_dioxin": lambda frame: frame.assign(east=frame.x_coord / 100),
}
