"""EM and ECME, accelerated by Varadhan and Roland's squared extrapolation and kept monotone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from censura.engines.protocol import Engine
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats
from censura.likelihood.maximization import MStep


class _Point(NamedTuple):
    free: Floats
    loglik: float
    statistics: Any


class Em:
    """Runs EM cycles under one integration plan."""

    def __init__(self, engine: Engine, likelihood: Likelihood) -> None:
        self.space, self.likelihood = engine.parameters, likelihood
        self.maximize = MStep(engine, max_steps=4)

    def _expect(self, free: Floats) -> _Point:
        values = self.space.constrain(free)
        loglik, statistics = self.likelihood.expect(values)
        loglik += self.space.penalty(free, values)
        return _Point(free, loglik if np.isfinite(loglik) else -np.inf, statistics)

    def _step(self, point: _Point) -> _Point:
        """One EM step; it stands still if integration error or the cap on lam would lower it."""
        try:
            target = self.maximize(point.statistics, point.free, self.likelihood)
        except np.linalg.LinAlgError:
            return point
        for share in (1.0, 0.25):
            moved = self._expect(point.free + share * (target - point.free))
            if moved.loglik >= point.loglik:
                return moved
        return point

    def run(
        self,
        free: Floats,
        tolerance: float,
        max_cycles: int,
        report: Callable[[Floats, float], None],
    ) -> tuple[Floats, float]:
        """Stop when three cycles running gain under `tolerance`; return the point and value."""
        point, longest, calm = self._expect(free), 4.0, 0
        for _ in range(max_cycles if np.isfinite(point.loglik) else 0):
            first = self._step(point)
            best = self._step(first) if first is not point else point
            step, bend = first.free - point.free, best.free - 2 * first.free + point.free
            length = min(float(np.sqrt(step @ step / (bend @ bend + 1e-300))), longest)
            if length > 1.1:
                leap = self._expect(point.free + 2 * length * step + length**2 * bend)
                leap = self._step(leap) if np.isfinite(leap.loglik) else leap
                if leap.loglik >= best.loglik:
                    best, longest = leap, max(longest, 4 * length)
                else:
                    longest = max(length / 2, 2.0)
            calm = calm + 1 if best.loglik - point.loglik < tolerance else 0
            stuck, point = best is point, best
            report(point.free, point.loglik)
            if stuck or calm == 3:
                break
        return point.free, point.loglik
