"""The history of a fit, and its progress bar."""

import math
import sys
import time
from importlib.util import find_spec
from types import TracebackType
from typing import Any, Self

from censura.kernels.arrays import Floats

_QUIET_SECONDS = 1.5


def is_watched() -> bool:
    """Whether a person is likely to be looking: on a terminal, or in a notebook."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


class Monitor:
    """Records each step. Unless told otherwise, it shows a bar on a terminal once a fit is long."""

    def __init__(self, progress: bool | None = False) -> None:
        self.steps: list[tuple[str, float, Floats]] = []
        self._stage = ""
        if progress is None:
            wait = _QUIET_SECONDS if is_watched() else math.inf
        else:
            wait = 0.0 if progress else math.inf
        self._due = time.monotonic() + wait
        self._bar: Any = None
        self._state: dict[str, Any] = {"total": None, "completed": 0}

    def stage(self, name: str, total: int | None = None) -> None:
        self._stage, self._state = name, {"total": total, "completed": 0}

    def record(self, free: Floats, loglik: float) -> None:
        self.steps.append((self._stage, loglik, free))
        self.tick(loglik)

    def tick(self, loglik: float = math.nan) -> None:
        """Advance the bar, for a step that does not belong in the history."""
        self._state["completed"] += 1
        if time.monotonic() < self._due:
            return
        if self._bar is None:
            self._bar = _start_bar()
        text = self._stage + (f"  log-likelihood {loglik:.3f}" if loglik == loglik else "")
        task = self._bar.tasks[0]
        task.total = self._state["total"]
        self._bar.update(task.id, description=text, completed=self._state["completed"])

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.stop()


def _start_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    # In a notebook rich draws with ipywidgets, and warns if that is missing.
    console = Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)
    bar = Progress(*columns, console=console)
    bar.add_task("", total=None)
    bar.start()
    return bar
