"""What the benchmarks share: clocks, memory, fresh processes, R and the reference fits."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def best_seconds(job: Callable[[], Any], repeats: int = 5) -> float:
    """The least wall-clock time of some runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():
        # getrusage would report the parent's peak, which a new process inherits on Linux.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def in_new_process(call: str, threads: int = 1, **environment: str) -> Any:
    """The JSON result of a call such as ``"scale.tobit()"``, made in a new interpreter."""
    code = f"import json, timing, {call.partition('.')[0]}; print(json.dumps({call}))"
    limits = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "CENSURA_THREADS": str(threads)}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        env=os.environ | limits | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def in_r(package: str, script: str) -> list[float] | None:
    """The numbers that a script prints, or None if R or the package is not installed."""
    if shutil.which("Rscript") is None:
        return None
    guard = f"if (!requireNamespace('{package}', quietly = TRUE)) quit()\n"
    done = subprocess.run(
        ["Rscript", "-"], input=guard + script, capture_output=True, text=True, check=True
    )
    return [float(word) for word in done.stdout.split()] or None
