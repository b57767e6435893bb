"""Run many independent jobs: here, in local processes, or on a Dask cluster.

Each job runs on one thread wherever it lands, so the results have the same bits and the cores are
not oversubscribed.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

from censura.errors import InputError
from censura.kernels.threads import one_thread, serial_blas, thread_count
from censura.likelihood.monitor import Monitor

_SECONDS_TO_START_PROCESSES = 5.0


class Failure(NamedTuple):
    """What a job that raised gives in place of its result."""

    reason: str


@dataclass
class _Job:
    """Opaque to joblib, which would otherwise park large arguments on one mortal Dask worker."""

    function: Callable[[Any], Any]
    task: Any


def _attempt(job: _Job) -> Any:
    try:
        with one_thread(), serial_blas():
            return job.function(job.task)
    except Exception as error:
        known = isinstance(error, InputError)
        return Failure(str(error) if known else f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Runner:
    """`n_jobs` local processes, by default all cores once that pays; or a Dask `client`."""

    n_jobs: int | None = None
    client: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise InputError(
                f"n_jobs={self.n_jobs!r} must be a number of processes, or -1 for all."
            )
        if self.client is not None and not hasattr(self.client, "scheduler_info"):
            raise InputError("client must be a dask.distributed.Client. Install censura[dask].")

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        """Each task's result, or its `Failure`, in order."""
        results = []
        with Monitor(self.progress) as monitor:
            monitor.stage("fits", len(tasks))
            for result in self._results([_Job(function, task) for task in tasks]):
                results.append(result)
                monitor.tick()
        return results

    def _results(self, jobs: list[_Job]) -> Iterator[Any]:
        done, workers = 0, self.n_jobs or thread_count()
        if self.client is None and (self.n_jobs is None or workers == 1):
            # The first job also compiles the kernels, once for all workers, so it is not timed.
            for job in jobs:
                yield _attempt(job)
                if not done:
                    began = time.monotonic()
                left = (time.monotonic() - began) / max(done, 1) * (len(jobs) - done - 1)
                done += 1
                if workers > 1 and left > _SECONDS_TO_START_PROCESSES:
                    break
        if done == len(jobs):
            return
        import joblib

        calls = (joblib.delayed(_attempt)(job) for job in jobs[done:])
        with ExitStack() as stack:
            if self.client is None:
                stack.enter_context(joblib.parallel_config("loky", inner_max_num_threads=1))
            else:
                stack.enter_context(joblib.parallel_config("dask", client=self.client))
                workers = -1
            yield from joblib.Parallel(workers, return_as="generator")(calls)
