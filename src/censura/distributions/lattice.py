"""Weighted lattice points for any generator on a box in any dimension.

The kernel supplies tilted points of a normal or a t. Other generators reweight the points of
the t that suits them best on the box.
"""

import math
from collections.abc import Iterator

import numpy as np

from censura.distributions.generators import Component, student
from censura.distributions.law import Law
from censura.distributions.quadrature import Rule
from censura.distributions.rays import log_sum, ray_rule
from censura.kernels.boxes.lattice import SIZES
from censura.kernels.boxes.shared_scale import box_points

REPLICATES = 8
_PILOT_POINTS = 512
_PILOT_SEED = 1_000
_PILOT_NUS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 256.0, 1e3, 1e4, 1e6, 1e9)
_PILOT_FACTORS = np.geomspace(1 / 30, 30, 31)


class Lattice:
    """Independently shifted rules for a standardised law.

    `growth` is the integrand's power of |x| in the unbounded coordinates. Points come from tails
    that are heavier by that power, so that the weighted integrand stays bounded.
    """

    def __init__(self, law: Law, growth: int) -> None:
        self.law = law
        index = law.generator.tail_index
        self._nu = index
        if index + law.bounded.sum() < growth + 8:
            self._nu = max(index - growth, index / 4)
        self._native = bool(law.generator.components) and self._nu == index
        if self._native:
            self._proposals = law.generator.components
        elif law.generator.components:
            factor = law.generator.components[0].factor * index / self._nu
            self._proposals = (Component(0.0, self._nu, factor),)
        else:
            self._proposals = (self._fit_proposal(),)

    def rules(self, n_points: int) -> Iterator[Rule]:
        """Yield the replicates, one at a time."""
        for seed in range(REPLICATES):
            parts = [self._rule(proposal, n_points, seed) for proposal in self._proposals]
            yield Rule(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]

    def _rule(self, proposal: Component, n_points: int, seed: int) -> Rule:
        law = self.law
        scale = proposal.factor * law.scale
        points, _, log_weights = box_points(
            law.lower, law.upper, scale, proposal.nu, n_points, seed
        )
        # The points are padded to whole lanes, with no weight.
        log_weights += proposal.log_weight - math.log(SIZES[len(points) > SIZES][-1])
        if self._native:
            return Rule(points, log_weights)
        with np.errstate(all="ignore"):
            distance = law.distance(points)
            log_weights = log_weights + law.generator.log_density(distance, law.size)
            log_weights -= student(proposal.nu, proposal.factor).log_density(distance, law.size)
        usable = np.isfinite(log_weights)
        return (
            Rule(points, log_weights) if usable.all() else Rule(points[usable], log_weights[usable])
        )

    def _fit_proposal(self) -> Component:
        """Return the t whose importance weights vary least over a pilot sample."""
        law, size = self.law, self.law.size
        nearest = float(law.distance(law.mode()))
        if nearest >= law.generator.reach:
            return Component(0.0, self._nu, 1.0)
        excess, terms = ray_rule(
            lambda extra: (
                (size / 2 - 1) * np.log(extra) + law.generator.log_density(nearest + extra, size)
            ),
            np.array([law.generator.reach - nearest]),
        )
        proposal = Component(0.0, self._nu, excess[0, terms.shape[1] // 2] / size)
        nus = [nu for nu in _PILOT_NUS if nu < self._nu] + [min(self._nu, 1e12)]
        for seed in range(_PILOT_SEED, _PILOT_SEED + 2):
            pilot = self._rule(proposal, _PILOT_POINTS, seed)
            if len(pilot.points):
                proposal = self._best_proposal(pilot, nus, proposal.factor)
        return proposal

    def _best_proposal(self, pilot: Rule, nus: list[float], factor: float) -> Component:
        """Minimise E[r] E[1 / r], the second moment of the weights r = target / proposal."""
        distance, size = self.law.distance(pilot.points), self.law.size
        log_weights = pilot.log_weights - log_sum(pilot.log_weights)
        factors = factor * _PILOT_FACTORS
        nu = np.array(nus)[:, None, None]
        log_ratio = self.law.generator.log_density(distance, size) + (nu + size) / 2 * np.log1p(
            distance / (nu * factors[:, None])
        )
        cost = log_sum(log_weights + log_ratio) + log_sum(log_weights - log_ratio)
        # A pilot says little about the far tail, so take the heaviest that is nearly as good.
        lowest = cost.min(axis=1)
        row = int(np.argmax(lowest <= lowest.min() + 0.02))
        return Component(0.0, nus[row], factors[cost[row].argmin()])
