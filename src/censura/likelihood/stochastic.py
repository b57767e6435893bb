"""Monte Carlo EM and stochastic-approximation EM: EM's M-step on statistics from draws."""

import math
from typing import Any

import numpy as np

from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.likelihood.finish import accurate_objective, inspect
from censura.likelihood.maximization import MStep
from censura.likelihood.monitor import Monitor
from censura.likelihood.objective import objective, safe_inverse

CLOSE_ENOUGH = 0.02
"""They stop once a Newton step would gain less than this, which allows for their noise."""
_REPLAN_EVERY = 10
_STRETCH = 24


class _Chain:
    """The parameters as they move."""

    def __init__(
        self, engine: Engine, free: Floats, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        self.engine, self.free, self.rng, self.monitor = engine, free, rng, monitor
        self.maximize = MStep(engine, max_steps=1)
        self.path: list[Floats] = []
        self._likelihood: Any = None
        self._since_leap = 0

    def sample(self, draws: int) -> Any:
        values = self.engine.parameters.constrain(self.free)
        if self.maximize.needs_likelihood and len(self.path) % _REPLAN_EVERY == 0:
            self._likelihood = self.engine.likelihood(values, 0.03)
        return self.engine.sampled_statistics(values, draws, self.rng)

    def move(self, statistics: Any) -> None:
        self.free = self.maximize(statistics, self.free, self._likelihood)
        self.path.append(self.free)
        self._since_leap += 1
        self.monitor.record(self.free, math.nan)

    def _mean(self, points: list[Floats]) -> Floats:
        """With the free vector's turning points undone."""
        space = self.engine.parameters
        return np.mean([space.unconstrain(space.constrain(x)) for x in points], axis=0)

    def average(self, count: int) -> Floats:
        """The mean of the last iterates, leaving out any before a leap."""
        return self._mean(self.path[-min(count, self._since_leap) :])

    def leap(self) -> None:
        """Follow the chain's own drift while the likelihood rises: EM crawls on a ridge."""
        if self._since_leap < _STRETCH or self._since_leap % _STRETCH:
            return
        space, third = self.engine.parameters, _STRETCH // 3
        here = self._mean(self.path[-third:])
        drift = here - self._mean(self.path[-2 * third : -third])
        function = objective(space, self.engine.likelihood(space.constrain(here)))
        best = function(here)[0] + CLOSE_ENOUGH / 4
        for length in 2.0 ** np.arange(1, 9):
            if not (height := function(here + length * drift)[0]) > best:
                break
            best, self.free, self._since_leap = height, here + length * drift, 0


class _Gauge:
    """Predicts the log-likelihood left to gain, reusing the curvature while the point is near."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.anchor: Floats | None = None

    def __call__(self, free: Floats) -> float:
        if self.anchor is None or np.abs(free - self.anchor).max() > 0.1:
            self.anchor, self.function = free, accurate_objective(self.engine, free)
            self.inverse = safe_inverse(inspect(self.function, free).information)
        gradient = self.function(free)[1]
        return float(0.5 * gradient @ self.inverse @ gradient)


def mcem(
    engine: Engine,
    free: Floats,
    draws: tuple[int, int],
    max_iter: int | None,
    early: bool,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Floats:
    """The sample grows geometrically between the two `draws`; the estimate averages iterates."""
    chain, gauge = _Chain(engine, free, rng, monitor), _Gauge(engine)
    max_iter = max_iter or 500
    monitor.stage("mcem", max_iter)
    sizes = np.geomspace(*draws, max_iter).round().astype(int)
    for done, size in enumerate(sizes, start=1):
        if early and done < max_iter - _STRETCH:
            chain.leap()
        chain.move(chain.sample(int(size)))
        if early and done % 25 == 0 and gauge(chain.average(done // 4)) < CLOSE_ENOUGH / 4:
            break
    return chain.average(max(done // 4, 1))


def saem(
    engine: Engine,
    free: Floats,
    draws: int,
    max_iter: int | None,
    memory_free: float,
    early: bool,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Floats:
    """After the memory-free share of iterations, statistics are averaged with steps 1 / k.

    Those steps all but freeze a slow EM. So with `early`, a memory-free phase that is still
    drifting goes on: up to eight times its length, and within `max_iter` if that is given.
    """
    chain, gauge = _Chain(engine, free, rng, monitor), _Gauge(engine)
    burn_in = round(memory_free * (max_iter or 400))
    rounds = 8 if early and burn_in else 1
    if max_iter and burn_in:
        rounds = int(np.clip((max_iter - 1) // burn_in, 1, rounds))
    monitor.stage("saem", max_iter or 400)
    for _ in range(rounds):
        for done in range(burn_in):
            if early and done < burn_in - _STRETCH // 2:
                chain.leap()
            chain.move(chain.sample(draws))
        if early and burn_in and gauge(chain.average(-(-burn_in // 2))) < CLOSE_ENOUGH:
            break
    if burn_in:
        chain.free = chain.average(-(-burn_in // 2))
    # The averaged start is worth more than one noisy step, so it counts as ten.
    statistics = chain.sample(10 * draws)
    for done in range(1, (max_iter - len(chain.path) if max_iter else 400 - burn_in) + 1):
        statistics = statistics.blend(chain.sample(draws), 1 / (done + 10))
        chain.move(statistics)
        if early and done % 50 == 0 and gauge(chain.free) < CLOSE_ENOUGH / 2:
            break
    return chain.free
