"""Clocks, memory, new processes and R."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .rows import Missing

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def best_seconds(job: Callable[[], Any], repeats: int = 5, clock=time.perf_counter) -> float:
    """The least time of some runs. On a busy machine, ``time.process_time`` is a fairer clock."""
    times = []
    for _ in range(repeats):
        began = clock()
        job()
        times.append(clock() - began)
    return min(times)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():
        # getrusage would report the parent's peak, which a new process inherits on Linux.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def in_new_process(call: str, threads: int = 1, **environment: str) -> Any:
    """The JSON result of a call such as ``"large.mixed(500)"``, made in a new interpreter."""
    code = f"import json, {call.partition('.')[0]}; print(json.dumps({call}, default=float))"
    limits = _ONE_THREAD | {"CENSURA_THREADS": str(threads)}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[1],
        env=os.environ | limits | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def in_r(package: str, script: str, **frames: pd.DataFrame) -> list[float]:
    """The numbers that an R script prints with ``cat``, on one thread.

    The script has the package attached, each of ``frames`` as a data frame of that name, and
    ``best_seconds(function() ..., n)``.
    """
    if shutil.which("Rscript") is None:
        raise Missing(f"R, with its package {package}")
    absent = 77
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        Path(folder, "peer.R").write_text(
            f"""if (!suppressWarnings(require({package}, quietly = TRUE))) quit(status = {absent})
            options(digits = 15)
            best_seconds <- function(job, n = 3) min(replicate(n, system.time(job())[3]))
            {"; ".join(f"{name} <- read.csv('{name}.csv')" for name in frames)}
            {script}"""
        )
        done = subprocess.run(
            ["Rscript", "peer.R"],
            cwd=folder,
            env=os.environ | _ONE_THREAD,
            capture_output=True,
            text=True,
        )
    if done.returncode == absent:
        raise Missing(f"the R package {package}")
    if done.returncode:
        raise RuntimeError(f"R failed:\n{done.stderr}")
    return [float(word) for word in done.stdout.split()]
