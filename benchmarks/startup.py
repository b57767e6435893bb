"""How long a new process waits, from the interpreter's start, in a fresh copy of the package."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from support import Row

import censura

_MODEL = """
import censura as cs
data = cs.datasets.load("testicular_volume")[:{rows}]
data = data.astype(object).mask(data <= 4.4, "<4.4")
model = cs.Regression("ultrasound + graphical + prader ~ 1", data, family="student_t")
"""
_FIT = _MODEL + "model.fit().bse"
_PEAK = "\nimport support; print(support.peak_megabytes())"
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


def _measured(code: str, rows: int, environment: dict[str, str]) -> tuple[float, float]:
    """The seconds and the peak megabytes of a new process."""
    began = time.perf_counter()
    command = [sys.executable, "-W", "ignore", "-c", code.format(rows=rows) + _PEAK]
    done = subprocess.run(
        command, cwd=Path(__file__).parent, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began, float(done.stdout.split()[-1])


def waits(name: str, code: str, first_target: float, later_target: float):
    with tempfile.TemporaryDirectory() as folder:
        environment = _fresh_install(Path(folder))
        if name.startswith("read-only"):
            # Permissions do not bind root, but a file in the cache folder's place stops anyone.
            for package in list(Path(folder, "censura/kernels").rglob("__init__.py")):
                package.with_name("__pycache__").touch()
        first, memory = _measured(code, 42, environment)
        yield Row(
            first, target=f"{first_target} s", name=f"New process, first {name}", megabytes=memory
        )
        later, memory = min(_measured(code, rows, environment) for rows in (40, 38))
        yield Row(
            later, target=f"{later_target} s", name=f"New process, later {name}", megabytes=memory
        )


JOBS = {
    "fit": partial(waits, "fit", _FIT, 30, 2.5),
    "draw": partial(waits, "draw", _DRAW, 45, 10),
    "read-only fit": partial(waits, "read-only fit", _FIT, 30, 2.5),
}
