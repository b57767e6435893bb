"""Find the neighbourhood of the highest maximum, cheaply, from all of a model's starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats
from censura.likelihood.ascent import ascend
from censura.likelihood.em import Em
from censura.likelihood.monitor import Monitor
from censura.likelihood.objective import curvature, objective, safe_inverse
from censura.structure.parameters import Values
from censura.structure.protocol import Structure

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


def fresh(structure: Structure, values: Values) -> Candidate:
    space = structure.parameters
    cells_per_column = structure.n_cells / structure.response.shape[1]
    return Candidate(space.unconstrain(values), np.eye(space.size) / cells_per_column)


def _advance(
    structure: Structure, candidate: Candidate, method: str, first: bool, monitor: Monitor
) -> Candidate:
    """Plan the integration afresh, and climb for one round."""
    space, free, path = structure.parameters, candidate.free, list(candidate.path)

    def reporter(stage: str) -> Callable[[Floats, float], None]:
        def report(x: Floats, loglik: float) -> None:
            path.append((stage, loglik, x))
            monitor.tick(loglik)

        return report

    likelihood = structure.likelihood(space.constrain(free))
    if method == "em":
        free, loglik = Em(structure, likelihood).run(free, 2e-3, 8, reporter("em"))
        settled = len(path) - len(candidate.path) < 8
        return Candidate(free, candidate.inverse, loglik, settled, tuple(path))
    if method == "auto" and first and structure.has_closed_form_step:
        # EM's first strides are long and safe; BFGS is far quicker near the top.
        free, _ = Em(structure, likelihood).run(free, np.inf, 1, reporter("em"))
        likelihood = structure.likelihood(space.constrain(free))
    function = objective(space, likelihood)
    top = ascend(function, free, candidate.inverse, 1e-3, _ROUND_STEPS, reporter("direct"))
    return Candidate(top.x, top.inverse, top.value, top.converged, tuple(path))


def race(
    structure: Structure, starts: list[Values], method: str, monitor: Monitor
) -> list[Candidate]:
    """Climb from every start, dropping those that trail far or merge; the best comes first."""
    field = [fresh(structure, values) for values in starts]
    for number in range(_ROUNDS):
        field = [
            one if one.settled else _advance(structure, one, method, number == 0, monitor)
            for one in field
        ]
        field.sort(key=lambda one: -one.loglik)
        floor, room = field[0].loglik - max(40 / 2**number, 1.0), max(7 - 2 * number, 3)
        kept = field[:1]
        for one in field[1:]:
            distinct = all(np.abs(one.free - other.free).max() > 0.05 for other in kept)
            if distinct and one.loglik > floor and len(kept) < room:
                kept.append(one)
        field = kept
        if all(one.settled for one in field):
            break
    return field


def starting_values(structure: Structure, method: str, monitor: Monitor) -> list[Values]:
    """The model's starts, after rough fits of the models that it contains."""
    found = [
        simple.parameters.constrain(search(simple, method, monitor)[0].free)
        for simple in structure.simpler()
    ]
    return structure.starts(found)


def _pilot(structure: Structure) -> Structure | None:
    """A fixed random sample of a large model's blocks, with the same free vector."""
    if structure.n_cells < 3 * _PILOT_CELLS or structure.n_blocks < 500:
        return None
    count = max(structure.n_blocks * _PILOT_CELLS // structure.n_cells, 200)
    chosen = np.random.default_rng(0).choice(structure.n_blocks, count, replace=False)
    pilot = structure.take(np.sort(chosen))
    if pilot is not None:
        pilot.parameters = structure.parameters
    return pilot


def _scaled_up(pilot: Structure, best: Candidate, factor: float) -> Candidate:
    """The pilot's exact curvature makes the costly steps on all the data nearly Newton's."""
    space = pilot.parameters
    function = objective(space, pilot.likelihood(space.constrain(best.free)))
    information = factor * curvature(function, best.free, function(best.free)[1])
    return Candidate(best.free, safe_inverse(information))


def search(structure: Structure, method: str, monitor: Monitor) -> list[Candidate]:
    """The best points found by "auto", "em" or "direct" steps, the highest first."""
    pilot = _pilot(structure)
    if pilot is not None:
        try:
            best = search(pilot, method, monitor)[0]
        except np.linalg.LinAlgError:
            # The sample missed a rare level, so its design is singular.
            best = None
        if best is not None and np.isfinite(best.loglik):
            return [_scaled_up(pilot, best, structure.n_cells / pilot.n_cells)]
    return race(structure, starting_values(structure, method, monitor), method, monitor)
