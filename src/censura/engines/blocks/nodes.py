"""Blocks as normal ones at nodes of their mixing variable u, for the families that kernels lack.

A block whose scale is divided by u is the same block with its cells and locations multiplied by
the root of u. So its copies at all nodes share one scale matrix, and one Cholesky factor.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censura.engines.runs import offsets, positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import CENSORED, OBSERVED, Blocks, Plan
from censura.kernels.boxes.planning import Elliptical
from censura.parts.mixing import NodeMixing, node_shares
from censura.parts.parameters import Values

_PILOT_NODES, _PILOT_NU = 8, 10.0


class Copies:
    """Some blocks, which may repeat, each to be taken at its own value of u."""

    def __init__(self, original: Blocks, source: Integers, scale_shift: Integers | int = 0) -> None:
        sizes = np.diff(original.start)[source]
        self.owner, within = positions(sizes)
        self.cells = original.start[source][self.owner] + within
        """The original cell of each of its own."""
        ends = original.lower[self.cells], original.upper[self.cells]
        self.blocks = Blocks(*ends, offsets(sizes), original.scale_start[source] + scale_shift)

    def at(self, law: Elliptical, log_u: Floats) -> tuple[Blocks, Elliptical, Floats]:
        """The normal blocks and their law, and what each cell was multiplied by."""
        root, (lower, upper, *rest) = np.exp(log_u.ravel() / 2)[self.owner], self.blocks
        scaled = Blocks(lower * root, upper * root, *rest)  # type: ignore[arg-type]
        return scaled, Elliptical(law.loc[self.cells] * root, law.scale, math.inf), root


class Detects(NamedTuple):
    """Each block's detects have the log-density ``constant + shape * log(u) - rate * u``."""

    constant: Floats
    shape: Floats
    rate: Floats


class Placing(NamedTuple):
    """Where the censored blocks' nodes belong. Each array holds shapes, and then rates."""

    tilt: Floats
    """What a block's limits add to its `NodeBlocks.integrand`."""
    planned: Floats
    """That integrand, when the plan was made."""
    n_nodes: int


class NodeBlocks:
    """What the likelihood and the conditional laws share: where each block's nodes belong."""

    def __init__(self, blocks: Blocks, natural_plan: Plan, mixing: NodeMixing) -> None:
        self.blocks, self.natural_plan, self.mixing = blocks, natural_plan, mixing
        has_limits = natural_plan.counts[:, CENSORED] > 0
        self.censored, self.exact = np.flatnonzero(has_limits), np.flatnonzero(~has_limits)
        self.shape = natural_plan.counts[:, OBSERVED] / 2
        self._seen = np.where(blocks.lower == blocks.upper, blocks.lower, 0.0)
        self._copies: dict[int, tuple[Copies, Plan]] = {}

    @cached_property
    def _without_limits(self) -> list[Plan]:
        counts = self.natural_plan.counts.copy()
        counts[:, CENSORED] = 0
        return planning.split_plan(self.natural_plan._replace(counts=counts))

    @cached_property
    def _detects_alone(self) -> Blocks:
        lower, upper, *rest = self.blocks
        ends = (np.where(lower == upper, lower, end) for end in (-np.inf, np.inf))
        return Blocks(*ends, *rest)  # type: ignore[arg-type]

    def detects(self, law: Elliptical) -> Detects:
        out = planning.evaluate(self._detects_alone, self._without_limits, law)
        rate = np.add.reduceat(out.d_loc * (self._seen - law.loc), self.blocks.start[:-1]) / 2
        return Detects(out.loglik + rate, self.shape, rate)

    def copies(self, count: int, scale_size: int) -> tuple[Copies, Plan]:
        """The censored blocks at so many nodes each, and their natural plan.

        The nodes of a discrete law are parameters. Each has its own copy of the scale matrices,
        whose gradient gives its own.
        """
        if count not in self._copies:
            shift = np.tile(np.arange(count), len(self.censored)) * scale_size
            source = np.repeat(self.censored, count)
            copies = Copies(self.blocks, source, shift * self.mixing.discrete)
            self._copies[count] = copies, planning.natural_plan(copies.blocks, level=0)
        return self._copies[count]

    def integrand(self, values: Values, detects: Detects, tilt: Floats) -> Floats:
        """The shape and the rate of a gamma density that is like each censored block's in u."""
        return tilt + [self.shape[self.censored] + values["nu"], detects.rate[self.censored]]  # noqa: RUF005

    def nodes(self, values: Values, detects: Detects, placing: Placing) -> tuple[Floats, Floats]:
        """log u and log weights of the censored blocks, the latter for the kernel's terms.

        Nodes stay where they were planned, which keeps the gradient exact, until the integrand
        has moved by a third of its width. Then they follow it.
        """
        live = self.integrand(values, detects, placing.tilt)
        slack = (np.abs(live) + 1) / (3 * np.sqrt(np.abs(live[0]) + 4))
        shape, rate = np.clip(placing.planned, live - slack, live + slack)
        log_u, log_weights = self.mixing.rule(values, shape - values["nu"], rate, placing.n_nodes)
        return log_u, log_weights + self.shape[self.censored, None] * log_u

    def spread_out(self, law: Elliptical, log_u: Floats) -> tuple[Blocks, Elliptical, Floats]:
        """`Copies.at` for the censored blocks."""
        copies, count = self.copies(log_u.shape[1], len(law.scale))[0], log_u.shape[1]
        if self.mixing.discrete:
            law = law._replace(scale=np.tile(law.scale, count))
        return copies.at(law, log_u)

    def arranged(self, law: Elliptical, log_u: Floats) -> Plan:
        blocks, normal, _ = self.spread_out(law, log_u)
        return planning.arrange(blocks, self.copies(log_u.shape[1], len(law.scale))[1], normal)

    def logliks(self, law: Elliptical, log_u: Floats, pieces: list[Plan]) -> Floats:
        blocks, normal, _ = self.spread_out(law, log_u)
        return planning.evaluate(blocks, pieces, normal, slopes=False).loglik.reshape(log_u.shape)

    def place(self, values: Values, law: Elliptical, detects: Detects, count: int) -> Placing:
        tilt = self._tilt(values, law, detects)
        return Placing(tilt, self.integrand(values, detects, tilt), count)

    def _tilt(self, values: Values, law: Elliptical, detects: Detects) -> Floats:
        """The shape and the rate that each censored block's limits add to those of its detects.

        They are fitted to the log-probability of the limits where u is likely, so the nodes
        follow a limit far out in a tail, or many limits in a long block.
        """
        tilt = np.zeros((2, len(self.censored)))
        if self.mixing.discrete:
            return tilt
        # A large nu would show the probability over too short a range.
        values = values | {"nu": min(values["nu"], _PILOT_NU)}
        for _ in range(4):
            placing = Placing(tilt, self.integrand(values, detects, tilt), _PILOT_NODES)
            log_u, log_weights = self.nodes(values, detects, placing)
            terms = self.logliks(law, log_u, planning.split_plan(self.arranged(law, log_u)))
            u, shares = np.exp(log_u), node_shares(terms + log_weights)[1]
            rest = terms - detects.constant[self.censored, None]
            rest += detects.rate[self.censored, None] * u
            tilt = np.nan_to_num(_fit_tilt(log_u, u, rest, np.sqrt(shares) + 1e-3))
            if not (shares[:, [0, -1]] > [0.2, 0.01]).any() and not (shares > 0.6).any():
                break
        return tilt


def _fit_tilt(log_u: Floats, u: Floats, heights: Floats, weights: Floats) -> Floats:
    """Weighted least squares of each row's heights on ``shape * log(u) - rate * u``."""

    def slope(y: Floats, x: Floats, ridge: float = 0.0) -> Floats:
        top, bottom = ((weights * x * z).sum(axis=1, keepdims=True) for z in (y, x))
        return top / (bottom + ridge)

    log_u, u, heights = (x - slope(x, np.ones(x.shape)) for x in (log_u, u, heights))
    shape = slope(heights, log_u - slope(log_u, u) * u, ridge=1e-3)
    return np.array([shape[:, 0], -slope(heights - shape * log_u, u)[:, 0]])
