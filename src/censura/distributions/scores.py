"""The first two moments of a box, read off the gradient of its log-probability.

With u the mixing variable, E[u x] = S dl/dloc and E[u x x'] = S + 2 S (dl/dS) S. Weighting a t
with nu - 2 degrees of freedom by u gives the t with nu, so its gradient holds the plain moments.
This is exact for independent normal coordinates, and usually much less noisy than averaging points.
"""

import math
from collections.abc import Iterator

import numpy as np

from censura.distributions.generators import Component
from censura.distributions.lattice import REPLICATES
from censura.distributions.law import Law
from censura.kernels.arrays import Floats
from censura.kernels.boxes.lattice import SIZES
from censura.kernels.boxes.layout import LEVEL, Blocks, Plan
from censura.kernels.boxes.planning import Elliptical, arrange, evaluate, natural_plan, with_rules
from censura.kernels.boxes.shared_scale import row_blocks


def tilted_plan(law: Law, nu: float, factor: float) -> tuple[Blocks, Plan, Elliptical]:
    """Return the kernel's description of a centred box, under a normal or t with factor * scale."""
    blocks = row_blocks(law.lower[None], law.upper[None])
    parameters = Elliptical(np.zeros(law.size), factor * law.scale.flatten(), nu)
    return blocks, arrange(blocks, natural_plan(blocks), parameters, 1), parameters


def has_scores(law: Law) -> bool:
    """Tell whether `Scores` applies: to one normal or t with nu > 2, on at least two cells."""
    parts = law.generator.components
    return law.size > 1 and len(parts) == 1 and parts[0].nu > 2


class Scores:
    """Independently shifted estimates for a standardised law."""

    def __init__(self, law: Law) -> None:
        part: Component = law.generator.components[0]
        self.factor = part.factor * (part.nu / (part.nu - 2) if math.isfinite(part.nu) else 1.0)
        self.scale = self.factor * law.scale
        self.blocks, self.plan, self.parameters = tilted_plan(law, part.nu - 2, self.factor)

    def replicates(self, n_points: int) -> Iterator[tuple[float, Floats, Floats, float]]:
        """Yield each replicate's log mass, mean, covariance and E[1 / u]."""
        self.plan.counts[:, LEVEL] = np.searchsorted(SIZES, n_points) - 1
        plan, scale = with_rules(self.plan), self.scale
        for seed in range(REPLICATES):
            out = evaluate(self.blocks, [plan], self.parameters, seed)
            weight = out.weight[0]
            mean = scale @ out.d_loc / weight
            second = (scale + 2 * scale @ out.d_scale.reshape(scale.shape) @ scale) / weight
            log_mass = out.loglik[0] + np.log(weight)
            yield log_mass, mean, second - np.outer(mean, mean), self.factor / weight
