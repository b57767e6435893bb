"""Take a point near a maximum to the maximum itself, and check that it is one."""

from typing import NamedTuple

import numpy as np

from censura.engines.protocol import SEARCH_TOLERANCE, Engine
from censura.kernels.arrays import Floats
from censura.likelihood.ascent import Function, ascend
from censura.likelihood.collapse import collapse_test, collapsing
from censura.likelihood.em import Em
from censura.likelihood.monitor import Monitor
from censura.likelihood.objective import curvature, objective, safe_inverse
from censura.likelihood.search import Candidate

_ATTEMPTS = 6


class Optimum(NamedTuple):
    """Where a method stopped."""

    free: Floats
    information: Floats
    """The observed information in the free vector."""
    shortfall: float
    """The log-likelihood that a Newton step predicts is left to gain."""
    collapsing: tuple[str, ...] = ()
    """The parameters for which it gave up, as they were heading for a singular matrix."""


def inspect(function: Function, free: Floats, gradient: Floats | None = None) -> Optimum:
    gradient = function(free)[1] if gradient is None else gradient
    information = curvature(function, free, gradient)
    shortfall = 0.5 * gradient @ safe_inverse(information) @ gradient
    return Optimum(free, information, float(np.nan_to_num(shortfall, nan=np.inf)))


def accurate_objective(engine: Engine, free: Floats) -> Function:
    space = engine.parameters
    return objective(space, engine.likelihood(space.constrain(free), SEARCH_TOLERANCE))


def _given_up(engine: Engine, free: Floats) -> Optimum | None:
    """Where a scale is collapsing, what can be said by the cheap plan."""
    space = engine.parameters
    values = space.constrain(free)
    if all(member.less_singular(values) is None for member in space.members.values()):
        return None
    likelihood = engine.likelihood(values)
    if not (names := collapsing(engine, likelihood, free)):
        return None
    information = inspect(objective(space, likelihood), free).information
    return Optimum(free, information, np.inf, tuple(names))


def _escape(function: Function, optimum: Optimum, value: float) -> Floats | None:
    """A higher point along a direction that curves upward, if the optimum is a saddle."""
    roots, vectors = np.linalg.eigh(optimum.information)
    if roots[0] < -1e-2:
        for length in (0.5, -0.5, 0.1, -0.1):
            if function(optimum.free + length * vectors[:, 0])[0] > value + 1e-4:
                return optimum.free + length * vectors[:, 0]
    return None


def finish_direct(engine: Engine, start: Candidate, max_steps: int, monitor: Monitor) -> Optimum:
    """Quasi-Newton steps on an accurate plan, restarted from the exact curvature if need be."""
    space, free, inverse = engine.parameters, start.free, start.inverse
    # A gain of 1e-4 is a step of 0.014 standard errors; small problems can afford far better.
    tolerance = 1e-6 if engine.n_cells < 10_000 else 5e-5
    monitor.stage("direct")
    for _ in range(_ATTEMPTS):
        if ended := _given_up(engine, free):
            return ended
        likelihood = engine.likelihood(space.constrain(free), SEARCH_TOLERANCE)
        function, stop = objective(space, likelihood), collapse_test(engine, likelihood)
        before, steps = len(monitor.steps), min(max_steps, 150)
        top = ascend(function, free, inverse, tolerance, steps, monitor.record, stop=stop)
        if ended := _given_up(engine, top.x):
            return ended
        max_steps -= len(monitor.steps) - before
        optimum = inspect(function, top.x, top.gradient)
        higher = _escape(function, optimum, top.value)
        if higher is not None:
            optimum = optimum._replace(shortfall=np.inf)
        # A long climb leaves the plan behind, and may have fitted its error.
        fresh_plan = np.abs(top.x - free).max() < 0.5
        if max_steps <= 0 or (optimum.shortfall < 1e-4 and fresh_plan):
            break
        free, inverse = top.x if higher is None else higher, safe_inverse(optimum.information)
    return optimum


def finish_em(engine: Engine, start: Candidate, max_cycles: int, monitor: Monitor) -> Optimum:
    """EM on an accurate plan. Small gains can mislead, so the curvature has the last word."""
    space, free, tolerance = engine.parameters, start.free, 1e-6
    monitor.stage("em")
    for _ in range(_ATTEMPTS):
        likelihood = engine.likelihood(space.constrain(free), SEARCH_TOLERANCE)
        before = len(monitor.steps)
        free, _ = Em(engine, likelihood).run(free, tolerance, min(max_cycles, 200), monitor.record)
        max_cycles -= len(monitor.steps) - before
        if ended := _given_up(engine, free):
            return ended
        optimum = inspect(objective(space, likelihood), free)
        if max_cycles <= 0 or optimum.shortfall < 1e-3:
            break
        tolerance /= 10
    return optimum
