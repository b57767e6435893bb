"""The law of slash and contaminated-normal blocks' unobserved cells, given their data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censura.engines.blocks.conditional import Conditional
from censura.engines.blocks.node_likelihood import plan_limits
from censura.engines.blocks.nodes import Copies, NodeBlocks
from censura.engines.runs import positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes import planning, sampling
from censura.kernels.boxes.layout import OBSERVED, Blocks, Plan
from censura.kernels.lanes import WIDTH
from censura.parts.mixing import node_shares
from censura.parts.parameters import Values

_NODES = 32


@dataclass
class NodeConditional(Conditional):
    """A mixture of normal laws, one at each node of u."""

    nodes: NodeBlocks
    values: Values

    @property
    def tail_index(self) -> float:
        return self.nodes.mixing.tail_index(self.values)

    @cached_property
    def _given_data(self) -> tuple[Floats, Floats]:
        """log u and its shares, (blocks, nodes)."""
        nodes, law = self.nodes, self.law
        _, shape, rate = detects = nodes.detects(law)
        log_u, terms = nodes.mixing.rule(self.values, shape, rate, _NODES)
        terms += shape[:, None] * log_u - rate[:, None] * np.exp(log_u)
        if limits := plan_limits(nodes, self.values, law, _NODES, 0.005):
            own, log_weights = nodes.nodes(self.values, detects, limits.placing)
            logliks = nodes.logliks(law, own, planning.split_plan(limits.plan))
            log_u[nodes.censored], terms[nodes.censored] = own, logliks + log_weights
        return log_u, node_shares(terms)[1]

    def _normal(
        self, source: Integers, log_u: Floats
    ) -> tuple[Copies, Floats, tuple[Blocks, Plan, planning.Elliptical]]:
        copies = Copies(self.blocks, source)
        blocks, law, root = copies.at(self.law, log_u)
        plan = planning.arrange(blocks, planning.natural_plan(blocks), law, least_censored=1)
        return copies, root[:, None], (blocks, plan, law)

    def _clipped(self, cells: Integers, values: Floats) -> Floats:
        """Undo the rounding of the detects and the limits."""
        return np.clip(values, self.blocks.lower[cells, None], self.blocks.upper[cells, None])

    def points_held(self, count: int) -> int:
        return count * (1 if self.nodes.mixing.discrete else _NODES // 8)

    def _points(self, chosen: Integers, count: int) -> sampling.Points:
        log_u, shares = (part[chosen].T for part in self._given_data)
        each, source = self.points_held(count) // len(log_u), np.tile(chosen, len(log_u))
        copies, root, normal = self._normal(source, log_u)
        points = sampling.conditional_points(*normal, np.arange(len(source)), each)

        def side_by_side(by_node: Floats) -> Floats:
            return np.hstack(np.split(by_node, len(log_u)))

        with np.errstate(divide="ignore"):
            log_weight = np.log(points.shares() * shares.reshape(-1, 1))
        values = side_by_side(self._clipped(copies.cells, points.values / root))
        mixing = side_by_side(points.mixing * np.exp(log_u).reshape(-1, 1))
        return sampling.Points(
            values, mixing, side_by_side(log_weight), points.leftover[: len(values)]
        )

    def _distinct(self, count: int) -> int:
        return self._given_data[0].shape[1]

    def with_mixing(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        cells, u = self._joint_draws(1, rng)
        return cells[:, 0], u[:, 0]

    def _joint_draws(
        self, count: int, rng: np.random.Generator, thinning: int = 64
    ) -> tuple[Floats, Floats]:
        """Joint draws of the cells (cells, draws) and of u (blocks, draws)."""
        (log_u, shares), (lower, _, start, _) = self._given_data, self.blocks
        uniform, node = rng.random((len(shares), count)), np.zeros((len(shares), count), dtype=int)
        for end in np.cumsum(shares, axis=1).T[:-1]:
            node += end[:, None] < uniform
        cells, sizes = np.repeat(lower[:, None], count, axis=1), np.diff(start)
        some = np.flatnonzero(self.natural_plan.counts[:, OBSERVED] < sizes)
        if len(some):
            # The kernel draws a whole lane from each copy, so the draws at a node share copies.
            pairs = (node[some] + np.arange(len(some))[:, None] * log_u.shape[1]).ravel()
            order, (kinds, counts) = np.argsort(pairs), np.unique(pairs, return_counts=True)
            kind, rank = positions(counts)
            lanes, copy, lane = -(-counts // WIDTH), *np.empty((2, len(pairs)), dtype=int)
            copy[order], lane[order] = (
                (np.cumsum(lanes) - lanes)[kind] + rank // WIDTH,
                rank % WIDTH,
            )
            block, at = np.divmod(np.repeat(kinds, lanes), log_u.shape[1])
            copies, root, normal = self._normal(some[block], log_u[some[block], at])
            seed = int(rng.integers(1 << 31))
            drawn = sampling.conditional_draws(*normal, WIDTH, seed, thinning)[0]
            drawn, (block, within) = (
                self._clipped(copies.cells, drawn / root),
                positions(sizes[some]),
            )
            rows = copies.blocks.start[copy.reshape(-1, count)][block] + within[:, None]
            cells[start[some][block] + within] = drawn[rows, lane.reshape(-1, count)[block]]
        return cells, np.exp(np.take_along_axis(log_u, node, axis=1))

    def draws(
        self, count: int, rng: np.random.Generator, thinning: int = 64
    ) -> tuple[Floats, Floats]:
        (cells, u), (log_u, shares) = self._joint_draws(count, rng, thinning), self._given_data
        complete = self.natural_plan.counts[:, OBSERVED] == np.diff(self.blocks.start)
        u[complete] = (shares * np.exp(log_u))[complete].sum(axis=1, keepdims=True)
        return cells, u
