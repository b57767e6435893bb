"""The terms of slash and contaminated-normal blocks: normal terms, summed over nodes of u."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censura.engines.blocks.likelihood import BlockModel, numbers
from censura.engines.blocks.nodes import Detects, NodeBlocks, Placing
from censura.engines.blocks.statistics import BlockStatistics, from_gradient
from censura.engines.terms import Terms, Weights, weighted_sum
from censura.kernels.arrays import Floats
from censura.kernels.boxes import planning
from censura.kernels.boxes.layout import CENSORED, Blocks, Evaluation, Plan
from censura.kernels.boxes.planning import Elliptical
from censura.parts import tape
from censura.parts.mixing import node_shares
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_EXACT_NODES = 28
"""A block with no censored cell needs no kernel at its nodes, so it gets enough for 9 digits."""
_BLOCKS_AT_ONCE = 4096
_CHECKING_NODES = 18


class Limits(NamedTuple):
    """How the censored blocks are integrated."""

    placing: Placing
    plan: Plan
    tolerance: float | None


def plan_limits(
    nodes: NodeBlocks, values: Values, law: Elliptical, count: int, tolerance: float | None
) -> Limits | None:
    """`tolerance` is each block's standard error. Nodes of small share may be far less accurate."""
    if not len(nodes.censored):
        return None
    detects = nodes.detects(law)
    placing = nodes.place(values, law, detects, count)
    log_u, log_weights = nodes.nodes(values, detects, placing)
    plan = nodes.arranged(law, log_u)
    if plan.largest[1] > 1:
        terms = nodes.logliks(law, log_u, planning.split_plan(plan))
        shares, sequence = node_shares(terms + log_weights)[1].ravel(), plan.sequence
        blocks, normal, _ = nodes.spread_out(law, log_u)
        for least, most in ((0.25, 2.0), (0.05, 0.25), (0.003, 0.05)):
            some = sequence[(least < shares[sequence]) & (shares[sequence] <= most)]
            each = (tolerance or 0.02) / math.sqrt(min(most, 1.0))
            plan = planning.refine(blocks, plan._replace(sequence=some), normal, each, False)
        plan = plan._replace(sequence=sequence)
    return Limits(placing, plan, tolerance)


@dataclass(eq=False)
class NodeTerms(Terms):
    model: BlockModel
    nodes: NodeBlocks
    limits: Limits | None

    def of_detects(self, model: BlockModel, blocks: Blocks) -> "NodeTerms":
        """The terms of other blocks, in which no cell is censored."""
        nodes = NodeBlocks(blocks, planning.natural_plan(blocks), self.nodes.mixing)
        return NodeTerms(model, nodes, None)

    @cached_property
    def _pieces(self) -> list[Plan]:
        return planning.split_plan(self.limits.plan) if self.limits else []

    @cached_property
    def _exact_pieces(self) -> list[Plan]:
        plan = self.nodes.natural_plan
        exact = plan.sequence[plan.counts[plan.sequence, CENSORED] == 0]
        return planning.split_plan(plan._replace(sequence=exact))

    def _sum(
        self, values: Values, law: Elliptical, weights: Weights, slopes: bool
    ) -> tuple[Evaluation, Values]:
        """As the kernel's results, and the gradient in the mixing law's parameters."""
        values = {key: tape.plain(values[key]) for key in ("nu", "rho") if key in values}
        detects, count = self.nodes.detects(law), len(self.nodes.shape)
        sizes = count, len(law.loc), len(law.scale), 0, count
        out, gradient = Evaluation(*map(np.zeros, sizes)), dict.fromkeys(values, 0.0)
        times = np.ones(count) if weights is None else weights

        def add(log_u: Floats, counts: Floats, by_log_u: Floats) -> None:
            for key, slope in self.nodes.mixing.gradient(values, log_u, counts, by_log_u).items():
                gradient[key] += slope

        if len(self.nodes.exact):
            self._add_exact(values, law, detects, times, out, add if slopes else None)
        if self.limits:
            self._add_censored(values, law, detects, times, out, add if slopes else None)
        return out, gradient

    def _add_exact(
        self,
        values: Values,
        law: Elliptical,
        detects: Detects,
        times: Floats,
        out: Evaluation,
        add: Callable[..., None] | None,
    ) -> None:
        """Their terms are linear in u, so one evaluation at E[u | data] gives their gradient."""
        exact, (lower, upper, start, scale_start) = self.nodes.exact, self.nodes.blocks
        for first in range(0, len(exact), _BLOCKS_AT_ONCE):
            some = exact[first : first + _BLOCKS_AT_ONCE]
            constant, shape, rate = (part[some] for part in detects)
            log_u, log_weights = self.nodes.mixing.rule(values, shape, rate, _EXACT_NODES)
            u = np.exp(log_u)
            total, shares = node_shares(log_weights + shape[:, None] * log_u - rate[:, None] * u)
            out.loglik[some], out.weight[some] = constant + total, (shares * u).sum(axis=1)
            if add:
                counts = shares * times[some, None]
                add(log_u, counts, shape @ counts - rate @ (counts * u))
        if add:
            root = np.repeat(np.sqrt(out.weight + (out.weight == 0)), np.diff(start))
            blocks = Blocks(lower * root, upper * root, start, scale_start)
            normal = law._replace(loc=law.loc * root)
            found = planning.evaluate(blocks, self._exact_pieces, normal, weights=times)
            out.d_loc[:], out.d_scale[:] = found.d_loc * root, found.d_scale

    def _add_censored(
        self,
        values: Values,
        law: Elliptical,
        detects: Detects,
        times: Floats,
        out: Evaluation,
        add: Callable[..., None] | None,
    ) -> None:
        assert self.limits
        nodes, some = self.nodes, self.nodes.censored
        log_u, log_weights = nodes.nodes(values, detects, self.limits.placing)
        blocks, normal, root = nodes.spread_out(law, log_u)
        terms = planning.evaluate(blocks, self._pieces, normal, slopes=False).loglik
        out.loglik[some], shares = node_shares(terms.reshape(log_u.shape) + log_weights)
        out.weight[some] = (shares * np.exp(log_u)).sum(axis=1)
        if add:
            copies = nodes.copies(log_u.shape[1], len(law.scale))[0]
            counts = shares * times[some, None]
            found = planning.evaluate(blocks, self._pieces, normal, weights=counts.ravel())
            pull = found.d_loc * root * shares.ravel()[copies.owner]
            out.d_loc[:] += np.bincount(copies.cells, pull, len(law.loc))
            by_node = found.d_scale.reshape(-1, len(law.scale))
            out.d_scale[:] += by_node.sum(axis=0)
            add(log_u, counts, -(by_node @ law.scale))

    def _law(self, values: Values) -> Elliptical:
        return numbers(*self.model.formulas()(values))

    def pointwise(self, values: Values) -> Floats:
        return self._sum(values, self._law(values), None, False)[0].loglik

    def mixing_means(self, values: Values) -> Floats:
        return self._sum(values, self._law(values), None, False)[0].weight

    def total(self, values: Values, weights: Weights) -> Tensor:
        loc, scale, nu = self.model.formulas()(values)
        out, gradient = self._sum(values, numbers(loc, scale, nu), weights, True)
        d_loc = out.d_loc
        if weights is not None:
            d_loc = d_loc * np.repeat(weights, np.diff(self.nodes.blocks.start))
        pairs = [(loc, d_loc), (scale, out.d_scale), *((values[k], d) for k, d in gradient.items())]
        inputs = [(tensor, lambda g, slope=slope: g * slope) for tensor, slope in pairs]
        return tape.record(weighted_sum(out.loglik, weights), *inputs)

    def errors(self, values: Values) -> tuple[Floats, Floats, Floats]:
        """Each block's best value, its standard error, and its gap from a rule of fewer nodes."""
        law, nodes = self._law(values), self.nodes
        logliks = self.pointwise(values)
        errors, gaps = np.zeros((2, len(logliks)))
        if self.limits:
            detects, some = nodes.detects(law), nodes.censored
            logliks[some], errors[some] = self._replicated(values, law, detects, self.limits)
            if not nodes.mixing.discrete:
                fewer = min(_CHECKING_NODES, self.limits.placing.n_nodes * 3 // 4)
                check = plan_limits(nodes, values, law, fewer, self.limits.tolerance)
                assert check
                other, its_errors = self._replicated(values, law, detects, check)
                gap, noise = logliks[some] - other, 3 * np.hypot(errors[some], its_errors)
                gaps[some] = gap - np.clip(gap, -noise, noise)
        return logliks, errors, gaps

    def _replicated(
        self, values: Values, law: Elliptical, detects: Detects, limits: Limits
    ) -> tuple[Floats, Floats]:
        log_u, log_weights = self.nodes.nodes(values, detects, limits.placing)
        blocks, normal, _ = self.nodes.spread_out(law, log_u)
        terms, errors = planning.estimate(blocks, limits.plan, normal)
        total, shares = node_shares(terms.reshape(log_u.shape) + log_weights)
        return total, np.linalg.norm(shares * errors.reshape(log_u.shape), axis=1)

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        logliks, errors, gaps = self.errors(values)
        noise = np.linalg.norm(errors if weights is None else errors * weights)
        return float(weighted_sum(logliks, weights)), math.hypot(noise, weighted_sum(gaps, weights))

    def expect(self, values: Values, weights: Weights) -> tuple[float, BlockStatistics]:
        law = self._law(values)
        out = self._sum(values, law, weights, True)[0]
        statistics = from_gradient(self.model.algebra_under(weights), law, out)
        return float(weighted_sum(out.loglik, weights)), statistics
