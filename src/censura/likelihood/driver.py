"""Run a method from start to finish."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from censura.engines.hooks import NO_MAXIMUM
from censura.engines.protocol import Engine
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.kernels.threads import serial_blas
from censura.likelihood import correction, restricted, stochastic
from censura.likelihood.finish import Optimum, accurate_objective, finish_direct, finish_em, inspect
from censura.likelihood.monitor import Monitor
from censura.likelihood.search import Candidate, candidate_at, multistart, plain_starts, search
from censura.parts.parameters import Values

METHODS = ("auto", "em", "mcem", "saem", "direct")
_RIVAL_MARGIN = 0.5


def _is_count(number: Any) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool) and int(number) > 0


def require_count(name: str, number: Any) -> None:
    if not _is_count(number):
        raise InputError(f"{name}={number!r} must be a whole number, 1 or more.")


@dataclass(frozen=True)
class Settings:
    """The options of `Model.fit`, checked."""

    method: str = "auto"
    max_iter: int | None = None
    draws: int | tuple[int, int] | None = None
    memory_free: float | None = None
    stop_early: bool = True
    reml: bool = False
    penalized: bool = False

    def __post_init__(self) -> None:
        for name in ("stop_early", "reml", "penalized"):
            if (switch := getattr(self, name)) not in (True, False):
                raise InputError(f"{name}={switch!r} must be True or False.")
        if self.method not in METHODS:
            raise InputError(f"method={self.method!r} is unknown. Choose one of {METHODS}.")
        if self.reml and self.method not in ("auto", "direct"):
            raise InputError(
                f"method={self.method!r} climbs the ordinary likelihood, not the restricted one. "
                "With reml=True, use 'auto' or 'direct'."
            )
        if self.max_iter is not None:
            require_count("max_iter", self.max_iter)
        if self.draws is not None:
            if not self.stochastic:
                raise InputError(
                    "draws= is for method='mcem' or 'saem'. Choose one, or leave it out."
                )
            growing = self.method == "mcem" and np.shape(self.draws) == (2,)
            if not all(map(_is_count, self.draws if growing else [self.draws])):  # type: ignore[arg-type]
                raise InputError(
                    f"draws={self.draws!r} must be a whole number, 1 or more; for MCEM it may "
                    "also be a pair, the first and the last sample size."
                )
        if self.memory_free is not None:
            if self.method != "saem":
                raise InputError("memory_free= is for method='saem'. Choose it, or leave it out.")
            if not (isinstance(self.memory_free, Real) and 0 <= self.memory_free < 1):
                raise InputError(f"memory_free={self.memory_free!r} must be a share in [0, 1).")

    @property
    def stochastic(self) -> bool:
        return self.method in ("mcem", "saem")


class Outcome(NamedTuple):
    """The numbers of a finished fit."""

    engine: Engine
    optimum: Optimum
    loglik: float
    loglik_error: float
    converged: bool
    steps: list[tuple[str, float, Floats]]
    reml: bool = False


def _deterministic(
    engine: Engine, settings: Settings, start: Values | None, monitor: Monitor
) -> tuple[Optimum, tuple[float, float]]:
    monitor.stage("starts")
    if settings.max_iter is not None:
        # The user's limit counts every step, so none is spent on a search.
        candidates = [candidate_at(engine, start or plain_starts(engine)[0])]
    elif start is None:
        candidates = search(engine, settings.method, monitor)
    else:
        candidates = multistart(engine, [start], settings.method, monitor)
    searched = engine.multimodal and start is None and settings.max_iter is None
    finish = finish_em if settings.method == "em" else finish_direct
    results: list[tuple[Optimum, tuple[float, float], list[Any]]] = []
    # The search's cheap rules cannot rank close rivals.
    best, *rivals = candidates[:3]
    for candidate in [best, *(one for one in rivals if one.loglik > best.loglik - _RIVAL_MARGIN)]:
        if results and _same_mode(results[0][0], candidate):
            continue
        monitor.steps = list(candidate.path)
        if searched and candidate.origin is not None:
            monitor.steps.insert(0, _search_step(engine, candidate.origin))
        optimum = finish(engine, candidate, settings.max_iter or 1000, monitor)
        loglik = engine.loglik(engine.parameters.constrain(optimum.free))
        results.append((optimum, loglik, monitor.steps))
    space = engine.parameters

    def height(result: Any) -> float:
        values = space.constrain(free := result[0].free)
        extra = space.penalty(free, values) - (engine.handicap(values) if len(results) > 1 else 0)
        return np.nan_to_num(result[1][0] + extra, nan=-np.inf)  # type: ignore[no-any-return]

    optimum, loglik, monitor.steps = max(results, key=height)
    return optimum, loglik


def _search_step(engine: Engine, start: Values) -> tuple[str, float, Floats]:
    """The row of a history that says that its start was chosen among several."""
    loglik = float(engine.likelihood(start).pointwise(start).sum())
    return "search", loglik, engine.parameters.unconstrain(start)


def _same_mode(optimum: Optimum, candidate: Candidate) -> bool:
    gap = candidate.free - optimum.free
    return bool(gap @ optimum.information @ gap < 2 * _RIVAL_MARGIN)


def _chosen_start(engine: Engine, settings: Settings, monitor: Monitor) -> Values:
    """A plain start for a chain, which will stay with the mode that it first climbs.

    Where there are several, a search says which start leads to the highest. Only the
    choice is kept: the chain begins again from that start.
    """
    starts = plain_starts(engine)
    if not engine.multimodal:
        return max(starts, key=lambda values: engine.likelihood(values).pointwise(values).sum())
    if settings.max_iter is not None:
        return starts[0]
    best = multistart(engine, starts, "auto", monitor)[0]
    monitor.steps = [("search", loglik, free) for _, loglik, free in best.path]
    return best.origin or starts[0]


def _stochastic(
    engine: Engine,
    settings: Settings,
    start: Values | None,
    rng: np.random.Generator,
    monitor: Monitor,
) -> tuple[Optimum, tuple[float, float]]:
    monitor.stage("starts")
    free = engine.parameters.unconstrain(start or _chosen_start(engine, settings, monitor))
    draws, early = settings.draws, settings.stop_early
    if settings.method == "mcem":
        first, last = np.broadcast_to(draws or (32, 1000), 2)
        free = stochastic.mcem(engine, free, (first, last), settings.max_iter, early, rng, monitor)
    else:
        share = 0.25 if settings.memory_free is None else settings.memory_free
        count = int(draws or 32)  # type: ignore[arg-type]
        free = stochastic.saem(engine, free, count, settings.max_iter, share, early, rng, monitor)
    optimum = inspect(accurate_objective(engine, free), free)
    return optimum, engine.loglik(engine.parameters.constrain(free))


def maximize(
    engine: Engine,
    settings: Settings,
    start: Values | None,
    rng: np.random.Generator,
    progress: bool | None = False,
) -> Outcome:
    """Maximise the likelihood. Every method is judged by the gain that a Newton step predicts."""
    if settings.reml:
        restricted.require_coefficients(engine)
    engine = engine.seeded(rng)
    with serial_blas(), np.errstate(all="ignore"), Monitor(progress) as monitor:
        if settings.stochastic:
            optimum, loglik = _stochastic(engine, settings, start, rng, monitor)
        else:
            optimum, loglik = _deterministic(engine, settings, start, monitor)
        if settings.reml:
            left = settings.max_iter - len(monitor.steps) if settings.max_iter else 200
            optimum, loglik = restricted.restrict(engine, optimum, max(left, 0), monitor)
        if engine.corrects_estimates and engine.integrates:
            if settings.reml or settings.max_iter is not None:
                loglik = correction.with_wider_error(engine, optimum, loglik)
            else:
                optimum, loglik = correction.corrected(engine, optimum, loglik)
        values = engine.parameters.constrain(optimum.free)
        is_maximum = np.isfinite(loglik[0]) and engine.handicap(values) < NO_MAXIMUM
        if (turn := engine.relabelling(values)) is not None:
            information = turn @ optimum.information @ turn.T
            optimum = optimum._replace(free=turn @ optimum.free, information=information)
            monitor.steps = [(stage, height, turn @ free) for stage, height, free in monitor.steps]
    allowed = 0.1 if settings.stochastic else 0.01
    converged = bool(optimum.shortfall < allowed and is_maximum)
    return Outcome(engine, optimum, *loglik, converged, monitor.steps, bool(settings.reml))
