"""Run independent pieces of work on threads.

Kernels release the GIL, so plain threads suffice. They live only for the call, which keeps forked
sampler chains safe, where Numba's own thread pool would not be.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from censura.errors import InputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")
_ALONE = ContextVar("alone", default=False)


def thread_count() -> int:
    """`CENSURA_THREADS`, else `NUMBA_NUM_THREADS` (which joblib sets), else the usable cores."""
    if _ALONE.get():
        return 1
    for name in ("CENSURA_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name):
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} is {text!r}. Set it to a whole number, 1 or more.")
            return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """The results of `work` on each piece, in order."""
    threads = min(len(pieces), thread_count()) if len(pieces) > 1 else 1
    if threads == 1:
        return [work(piece) for piece in pieces]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, pieces))


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep this thread's kernels to itself, because others are running jobs of their own."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


class _SerialBlas:
    """The limit is the whole process's, so it is lifted only when its last holder leaves."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limit = _blas().limit(limits=1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()
"""Hold BLAS to one thread: its results otherwise depend on the number of cores."""
