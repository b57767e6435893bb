"""How long a new process waits, from the interpreter's start, in a fresh copy of the package."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import censura

_MODEL = """
import censura as cs
data = cs.datasets.load("testicular_volume")[:{rows}]
data = data.astype(object).mask(data <= 4.4, "<4.4")
model = cs.Regression("ultrasound + graphical + prader ~ 1", data, family="student_t")
"""
_FIT = _MODEL + "model.fit().bse"
_DRAW = _MODEL + "model.sample(1, tune=1, chains=1, log_likelihood=False)"


def _fresh_install(folder: Path) -> dict[str, str]:
    source = Path(censura.__file__).parent
    shutil.copytree(source, folder / "censura", ignore=shutil.ignore_patterns("__pycache__"))
    caches = {
        "XDG_CACHE_HOME": str(folder / "cache"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pt",
    }
    kept = {
        k: v
        for k, v in os.environ.items()
        if k not in ("PYTHONDONTWRITEBYTECODE", "NUMBA_CACHE_DIR")
    }
    return kept | caches | {"PYTHONPATH": str(folder)}


def _seconds(code: str, rows: int, environment: dict[str, str]) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-W", "ignore", "-c", code.format(rows=rows)]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def run() -> dict:
    results = {}
    for name, code in (("fit", _FIT), ("draw", _DRAW), ("read-only fit", _FIT)):
        with tempfile.TemporaryDirectory() as folder:
            environment = _fresh_install(Path(folder))
            if name.startswith("read-only"):
                # Permissions do not bind root, but a file in the cache folder's place stops anyone.
                Path(folder, "censura/kernels/__pycache__").touch()
            results[f"first {name}"] = _seconds(code, 42, environment)
            results[f"later {name}"] = min(_seconds(code, rows, environment) for rows in (40, 38))
    return results
