"""Fit each subject's rule to the law of its effects, and refine it until it suffices."""

from dataclasses import replace

import numpy as np

from censura.engines.curves import modes, rules
from censura.engines.curves.likelihood import Plan, log_sum
from censura.engines.curves.mixing import mixing_rule
from censura.engines.curves.subjects import Subjects
from censura.engines.terms import Weights, weighted_sum
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values

_SHARING = 50
"""A subject may have this part of the tolerance, however many there are, so the cost is linear."""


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


def adapted(
    subjects: Subjects,
    values: Values,
    mixing_nodes: int,
    rough: bool = False,
    like: Plan | None = None,
) -> Plan:
    """The coarsest rules, in the right places. A plan `like` it lends its modes."""
    anchor, missed = (like.anchor, like.missed) if like else modes.search(*subjects.at(values))
    (count, dim), nothing = anchor.z.shape, np.zeros(1)
    copies = mixing_rule(subjects.family, values, nothing, nothing, mixing_nodes)[0].shape[1]
    shapes = np.tile(np.eye(dim + 1)[1:], (count, copies, 1, 1))
    if rules.is_sampled(dim):
        # Turning each subject's points its own way makes their errors independent.
        normals = np.random.default_rng(0).standard_normal((count, copies, dim, dim))
        shapes[..., 1:] = np.linalg.qr(normals)[0]
    plan = Plan(subjects, anchor, missed, mixing_nodes, shapes, np.zeros((count, copies), np.int64))
    return _matched(_matched(plan, values, 1 - rough), values, 2 - rough)


def refined(plan: Plan, values: Values, tolerance: float) -> Plan:
    """Raise each rule until the next changes its subject's term by under its part of this."""
    placed, top = plan.place(values, False), len(plan.ladder.first) - 4
    allowed = tolerance / (4 if rules.is_sampled(plan.shapes.shape[2]) else _SHARING)
    levels = np.zeros_like(plan.levels)
    totals = placed.integrate(levels, plan.ladder)[0]
    pending, before = np.ones(levels.shape, dtype=bool), np.zeros(levels.shape)
    for _ in range(top):
        finer = placed.integrate(np.where(pending, levels + 1, -1), plan.ladder)[0]
        finer = np.where(pending, finer, totals)
        whole = log_sum(finer)[:, None]
        change = np.abs(np.exp(finer - whole) - np.exp(totals - whole))
        # After a large change, a small one may be chance.
        pending &= np.maximum(change, before / 30) > allowed
        levels, totals, before = levels + pending, finer, change
        if not pending.any():
            break
    return replace(plan, levels=levels)


def estimate(plan: Plan, values: Values, weights: Weights) -> tuple[float, float]:
    """The total under rules two steps finer, and as its error the change that the last step made.

    The error also covers the rule for the mixing variable, and any mode that is out of reach.
    """

    def size(changes: Floats) -> float:
        changes = changes if weights is None else np.where(weights == 0, 0.0, changes * weights)
        return float(max(abs(changes.sum()), np.linalg.norm(changes)))

    fine, finest = plan.finer(1).pointwise(values), plan.finer(2).pointwise(values)
    error = size(finest - fine) + size(np.log1p(plan.missed))
    if plan.levels.shape[1] > 2:
        other = adapted(plan.subjects, values, 2 * plan.mixing_nodes, like=plan)
        change = refined(other, values, 1e-3).finer(1).pointwise(values) - fine
        finest, error = finest + change, error + size(change)
    finest = finest if weights is None else np.where(weights == 0, 0.0, finest)
    total = float(weighted_sum(finest, weights))
    return (total, error) if np.isfinite(total) else (-np.inf, 0.0)
