"""Find the neighbourhood of the highest maximum, cheaply, from all of a model's starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censura.engines.hooks import NO_MAXIMUM
from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.likelihood.ascent import ascend
from censura.likelihood.collapse import collapse_test
from censura.likelihood.em import Em
from censura.likelihood.monitor import Monitor
from censura.likelihood.objective import curvature, objective, safe_inverse
from censura.parts.parameters import Values

_PILOT_CELLS = 10_000
_ROUND_STEPS = 12
_ROUNDS = 25


class Candidate(NamedTuple):
    free: Floats
    inverse: Floats
    """The curvature learnt on the way, as `ascend` takes it."""
    loglik: float = -np.inf
    settled: bool = False
    path: tuple[tuple[str, float, Floats], ...] = ()
    origin: Values | None = None
    """The start from which it climbed."""


def candidate_at(engine: Engine, values: Values) -> Candidate:
    free = engine.parameters.unconstrain(values)
    return Candidate(free, engine.guess_covariance(free), origin=values)


def _advance(
    engine: Engine, candidate: Candidate, method: str, first: bool, monitor: Monitor
) -> Candidate:
    """Plan the integration afresh, and climb for one round."""
    space, free, path = engine.parameters, candidate.free, list(candidate.path)

    def reporter(stage: str) -> Callable[[Floats, float], None]:
        def report(x: Floats, loglik: float) -> None:
            path.append((stage, loglik, x))
            monitor.tick(loglik)

        return report

    likelihood = engine.likelihood(space.constrain(free))
    if method == "em":
        free, loglik = Em(engine, likelihood).run(free, 2e-3, 8, reporter("em"))
        settled = len(path) - len(candidate.path) < 8
        return Candidate(free, candidate.inverse, loglik, settled, tuple(path), candidate.origin)
    if method == "auto" and first and engine.has_closed_form_step and not engine.penalized:
        # EM's first strides are long and safe; BFGS is far quicker near the top.
        free, _ = Em(engine, likelihood).run(free, np.inf, 1, reporter("em"))
        likelihood = engine.likelihood(space.constrain(free))
    function = objective(space, likelihood)
    inverse = candidate.inverse
    if engine.newton_rounds:
        # A long step, since a cheap plan's gradient has few digits.
        inverse = safe_inverse(curvature(function, free, function(free)[1], step=0.02))
    stop = collapse_test(engine, likelihood)
    top = ascend(function, free, inverse, 1e-3, _ROUND_STEPS, reporter("direct"), stop=stop)
    return Candidate(top.x, top.inverse, top.value, top.converged, tuple(path), candidate.origin)


def _judged(engine: Engine, candidate: Candidate) -> Candidate:
    handicap = engine.handicap(engine.parameters.constrain(candidate.free))
    settled = candidate.settled or handicap >= NO_MAXIMUM
    return candidate._replace(loglik=candidate.loglik - handicap, settled=settled)


def multistart(
    engine: Engine, starts: list[Values], method: str, monitor: Monitor
) -> list[Candidate]:
    """Climb from every start, dropping those that trail far or merge; the best comes first."""
    candidates = [candidate_at(engine, values) for values in starts]
    for number in range(_ROUNDS):
        candidates = [
            one
            if one.settled
            else _judged(engine, _advance(engine, one, method, not number, monitor))
            for one in candidates
        ]
        candidates.sort(key=lambda one: -one.loglik)
        floor, room = candidates[0].loglik - max(40 / 2**number, 1.0), max(7 - 2 * number, 3)
        kept = candidates[:1]
        for one in candidates[1:]:
            distinct = all(np.abs(one.free - other.free).max() > 0.05 for other in kept)
            if distinct and one.loglik > floor and len(kept) < room:
                kept.append(one)
        candidates = kept
        if all(one.settled for one in candidates):
            break
    return candidates


def starting_values(engine: Engine, method: str, monitor: Monitor) -> list[Values]:
    """The model's starts, after approximate fits of the models that it contains."""
    found = [
        simple.parameters.constrain(search(simple, method, monitor)[0].free)
        for simple in engine.simpler()
    ]
    return engine.starts(found)


def plain_starts(engine: Engine) -> list[Values]:
    """The model's starts, with nothing fitted beyond least squares."""
    return engine.starts([plain_starts(simple)[0] for simple in engine.simpler()])


def _pilot(engine: Engine) -> Engine | None:
    """A fixed random sample of a large model's blocks, with the same free vector."""
    if engine.n_cells < 3 * _PILOT_CELLS or engine.n_blocks < 500:
        return None
    count = max(engine.n_blocks * _PILOT_CELLS // engine.n_cells, 200)
    chosen = np.random.default_rng(0).choice(engine.n_blocks, count, replace=False)
    pilot = engine.take(np.sort(chosen))
    if pilot is not None:
        pilot.parameters = engine.parameters
    return pilot


def _scaled_up(pilot: Engine, best: Candidate, factor: float) -> Candidate:
    """The pilot's exact curvature makes the costly steps on all the data nearly Newton's."""
    space = pilot.parameters
    function = objective(space, pilot.likelihood(space.constrain(best.free)))
    information = factor * curvature(function, best.free, function(best.free)[1])
    return Candidate(best.free, safe_inverse(information))


def search(engine: Engine, method: str, monitor: Monitor) -> list[Candidate]:
    """The best points found by "auto", "em" or "direct" steps, the highest first."""
    pilot = _pilot(engine)
    if pilot is not None:
        try:
            best = search(pilot, method, monitor)[0]
        except np.linalg.LinAlgError:
            # The sample missed a rare level, so its design is singular.
            best = None
        if best is not None and np.isfinite(best.loglik):
            return [_scaled_up(pilot, best, engine.n_cells / pilot.n_cells)]
    return multistart(engine, starting_values(engine, method, monitor), method, monitor)
