"""Fit each subject's rule to the law of its effects, and refine it until it suffices."""

from dataclasses import replace

import numpy as np

from censura.engines.curves import modes, rules
from censura.engines.curves.importance import with_proposals
from censura.engines.curves.likelihood import Plan, log_sum
from censura.engines.curves.mixing import mixing_rule
from censura.engines.curves.subjects import Subjects
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.terms import Weights
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values

_SHARING = 50
"""A subject may have this part of the tolerance, however many there are, so the cost is linear."""
_SAMPLING_ERROR = 3e-4
"""Sampling would not do better than this for a subject."""


def _matched(plan: Plan, values: Values, level: int) -> Plan:
    """Move each rule to the mean and the covariance that it finds."""
    levels = np.full(plan.levels.shape, level)
    moments, dim = plan.place(values, False).integrate(levels, plan.ladder)[2], plan.shapes.shape[2]
    mean = moments[..., 1:, :1]
    # All the weight may fall on one node, and that says nothing of the width.
    covariance = 0.9 * (moments[..., 1:, 1:] - mean @ mean.swapaxes(2, 3)) + 0.1 * np.eye(dim)
    shapes = plan.shapes[..., 1:] @ np.concatenate([mean, np.linalg.cholesky(covariance)], axis=3)
    shapes[..., 0] += plan.shapes[..., 0]
    return replace(plan, shapes=shapes)


def adapted(subjects: Subjects, values: Values, mixing_nodes: int, coarse: bool) -> Plan:
    """The coarsest rules, in the right places."""
    anchor, found, missed = modes.search(*subjects.at(values))
    (count, dim), nothing = anchor.z.shape, np.zeros(1)
    copies = mixing_rule(subjects.family, values, nothing, nothing, mixing_nodes)[0].shape[1]
    shapes = np.tile(np.eye(dim + 1)[1:], (count, copies, 1, 1))
    levels = np.zeros((count, copies), int)
    if rules.is_sampled(dim):
        # Turning each subject's points its own way makes their errors independent.
        normals = np.random.default_rng(0).standard_normal((count, copies, dim, dim))
        shapes[..., 1:] = np.linalg.qr(normals)[0]
    nu = values.get("nu", np.inf)
    plan = Plan(
        subjects, anchor, found, missed, nu, mixing_nodes, shapes, levels, rules.ladder(dim)
    )
    return _matched(_matched(plan, values, 1 - coarse), values, 2 - coarse)


def _power(copies: int, wanted: int) -> int:
    """Many sampled rules each get fewer points; their errors average out."""
    return int(np.clip(np.log2(NUMBERS_AT_ONCE / 2 / copies), 8, wanted))


def refined(plan: Plan, values: Values, tolerance: float, coarse: bool) -> Plan:
    """Raise each rule until the next changes its subject's term by under its part of this.

    Where the ladder ends first, importance sampling takes over, unless the plan is to be `coarse`.
    """
    placed, dim = plan.place(values, False), plan.shapes.shape[2]
    allowed = tolerance / (4 if rules.is_sampled(dim) else _SHARING)
    levels = np.zeros_like(plan.levels)
    totals = placed.integrate(levels, plan.ladder)[0]
    pending, before = np.ones(levels.shape, dtype=bool), np.zeros(levels.shape)
    for _ in range(len(rules.rungs(dim)) - 3 - coarse):
        finer = placed.integrate(np.where(pending, levels + 1, -1), plan.ladder)[0]
        finer = np.where(pending, finer, totals)
        whole = log_sum(finer)[:, None]
        shares = np.exp(finer - whole)
        change = np.abs(shares - np.exp(totals - whole))
        # After a large change, a small one may be chance.
        doubt = np.maximum(change, before / 20)
        pending &= doubt > allowed
        levels, totals, before = levels + pending, finer, change
        if not pending.any():
            break
    plan, doubt = (
        replace(plan, levels=levels),
        np.maximum(doubt * pending, shares * plan.missed[:, None]),
    )
    if coarse or not len(hard := np.flatnonzero(doubt > max(allowed, _SAMPLING_ERROR))):
        return plan
    return with_proposals(plan, placed, hard, _power(len(hard), 11 if tolerance < 0.02 else 10))


def estimate(plan: Plan, values: Values, weights: Weights) -> tuple[float, float]:
    """The total under finer rules, and its error.

    That of the ladder is the change that its last step makes, and that of sampling is a standard
    error. The rule for the mixing variable is checked against one of twice the nodes.
    """
    weights = np.ones(len(plan.levels)) if weights is None else weights
    counted, rng = weights != 0, np.random.default_rng(1)

    def two_values(plan: Plan) -> tuple[Floats, float]:
        pair, sampled = [plan.finer(1), plan.finer(2)], np.zeros(plan.levels.shape, dtype=bool)
        if found := plan.proposals:
            sampled.flat[found.copies] = True
            pair = [each.sampled(found, _power(len(found.copies), 14), rng) for each in pair]
        placed = plan.place(values)
        fine, finest = (placed.integrate(each.levels, each.ladder)[0] for each in pair)
        best = np.where(sampled, np.logaddexp(fine, finest) - np.log(2), finest)
        whole = log_sum(best)[:, None]
        changes = ((np.exp(best - whole) - np.exp(fine - whole)) * weights[:, None])[counted]
        bias = abs(changes[~sampled[counted]].sum())
        return (whole[:, 0] * weights)[counted], float(np.hypot(bias, np.linalg.norm(changes)))

    terms, error = two_values(plan)
    if plan.levels.shape[1] > 2:
        other = adapted(plan.subjects, values, 2 * plan.mixing_nodes, False)
        coarse, (terms, error) = terms, two_values(refined(other, values, 2e-3, False))
        error = float(np.hypot(error, (terms - coarse).sum()))
    return (float(terms.sum()), error) if np.isfinite(terms.sum()) else (-np.inf, 0.0)
