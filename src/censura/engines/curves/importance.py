"""Importance sampling for the subjects whose effects are far from normal.

A curve that a subject's data hardly determine gives its effects a long, bent ridge, or several
modes. Such a subject gets a mixture of normal laws, each fitted to one place on the ridge.
"""

import numpy as np
from scipy import special

from censura.engines.curves.likelihood import Placed, Plan
from censura.engines.curves.modes import Linearisation, times
from censura.engines.curves.rules import Proposals
from censura.engines.curves.subjects import rows_of
from censura.kernels.arrays import Floats, Integers

_COMPONENTS, _ROUNDS = 32, 3
_TEMPERING = 0.6
"""Components are placed by this power of the weights, so that the tails get more than their due."""


class _Frames:
    """For some copies, the maps ``z = origin + axes @ t`` in which their rules are written."""

    def __init__(self, placed: Placed, copies: Integers) -> None:
        self.placed, self.copies = placed, copies
        self.subject, copy = np.divmod(copies, placed.placement.shape[1])
        where = placed.placement[self.subject, copy, None]
        self.origin, self.axes = where[..., 0], where[..., 1:]
        self.mixing = placed.mixing[self.subject, copy, None, None, None]

    def proposals(self, z: Floats, widths: Floats, pull: float) -> Proposals:
        """Normal approximations at these points, (copies, k, q), moved part of the way uphill.

        The first gives way to the law of a new subject, which bounds every weight.
        """
        (count, each, dim), factor = z.shape, self.placed.factor
        rows = rows_of(self.placed.rows, np.repeat(self.subject, each))[0]
        local = Linearisation.about(rows, factor, z.reshape(-1, dim))
        z = z + pull * local.newton_step(factor).reshape(z.shape)
        curvature = (
            local.curvature(factor).reshape(count, each, dim, dim) / widths[:, None, None] ** 2
        )
        z[:, 0], curvature[:, 0] = 0.0, np.eye(dim)
        roots = self.axes.swapaxes(2, 3) @ np.linalg.cholesky(self.mixing * curvature)
        return Proposals(self.copies, times(np.linalg.inv(self.axes), z - self.origin), roots)


def with_proposals(plan: Plan, placed: Placed, copies: Integers, power: int) -> Plan:
    """The plan with ``2^power`` sampled points for each of these copies."""
    frames, rng, count = _Frames(placed, copies), np.random.default_rng(0), len(copies)
    modes = np.concatenate([plan.anchor.z[None], plan.modes])[:, frames.subject].swapaxes(0, 1)
    cycle = np.arange(_COMPONENTS)
    found = frames.proposals(
        modes[:, cycle % modes.shape[1]], np.array([1, 1.7, 3, 5])[cycle // 8], 0
    )
    for _ in range(_ROUNDS):
        trial = plan.sampled(found, power - 1, rng)
        levels = np.full(plan.levels.shape, -1)
        levels.flat[copies] = trial.levels.flat[copies]
        _, node, terms = placed.nodes(levels, trial.ladder)
        ends = np.cumsum(special.softmax(_TEMPERING * terms.reshape(count, -1), axis=1), axis=1)
        chosen = (ends[:, None] < ((cycle + 0.5) / _COMPONENTS)[:, None]).sum(axis=2)
        t = trial.ladder.nodes[np.take_along_axis(node.reshape(count, -1), chosen, 1), 1:]
        z = frames.origin + times(frames.axes, t)
        z[:, 1:5] = modes[:, :1]
        found = frames.proposals(z, np.where(cycle == 1, 2.5, 1.05), 0.25)
    return plan.sampled(found, power, rng)
