"""EM's statistics and Q function, with the effects among the missing data.

Plain EM would crawl in large groups, whose effects absorb any change of the coefficients. So Q is
also maximised over a shift of the effects. It stays a lower bound that touches the likelihood, and
its step in the coefficients becomes generalised least squares.
"""

import math
from typing import NamedTuple

import numpy as np

from censura.engines.quadrature.integration import laplace
from censura.engines.quadrature.rows import (
    MISSING,
    OBSERVED,
    Rows,
    Standardised,
    forward_substitute,
    solve,
)
from censura.engines.terms import Weights
from censura.kernels.arrays import Floats
from censura.kernels.effects.leaves import Moments
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor


class Spread(NamedTuple):
    """Moments of some vectors v, weighted by their mixing variables u."""

    weight: Floats
    """E[u], as a column."""
    mean: Floats
    """E[u v] / E[u]."""
    scatter: Floats
    """E[u (v - mean)(v - mean)'], of as many of the first entries as Q needs."""

    def blend(self, other: "Spread", share: float) -> "Spread":
        kept, added = (1 - share) * self.weight, share * other.weight
        weight, gap = kept + added, other.mean - self.mean
        first = gap[:, : self.scatter.shape[1]]
        scatter = (1 - share) * self.scatter + share * other.scatter
        scatter += _outer(first * kept * added / weight, first)
        return Spread(weight, self.mean + gap * added / weight, scatter)


class EffectStatistics(NamedTuple):
    weights: Floats
    """Of the blocks."""
    rows: Spread
    """Of each row's errors and then its cells, slot by slot."""
    effects: list[Spread]
    """Of each group's effects. Skewed ones are followed by their half-normal or half-t variable."""

    def blend(self, other: "EffectStatistics", share: float) -> "EffectStatistics":
        pairs = zip(self.effects, other.effects, strict=True)
        effects = [own.blend(theirs, share) for own, theirs in pairs]
        return EffectStatistics(self.weights, self.rows.blend(other.rows, share), effects)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]


def _spread(weight: Floats, first: Floats, second: Floats, transform: Floats) -> Spread:
    """That of ``transform @ e / s``, given E[s e] and E[e e']."""
    mean = (transform @ first[..., None])[..., 0] / weight
    scatter = transform @ second @ np.swapaxes(transform, -1, -2) - _outer(weight * mean, mean)
    return Spread(weight, mean, scatter)


def dense_factor(model: Standardised) -> Floats:
    """(rows, slots, slots)."""
    factor = np.zeros((len(model.location[0]), len(model.factor), len(model.factor)))
    for slot, entries in enumerate(model.factor):
        factor[:, slot, : slot + 1] = np.transpose(entries)
    return factor


def error_moments(
    rows: Rows, loadings: Floats, moments: Moments, mass: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """E[x e'] as (axes, slots, rows), and E[e e'] by row, for the standardised errors e.

    `mass` is the total, by row, of the shares in which the `moments` were added.
    """
    with_path = -rows.sign * rows.by_slot(moments.loadings)[0]
    # An observed error is linear in the path. Stein's identity gives a censored one's square.
    second = np.einsum("jar,akr->rjk", loadings, with_path)
    second = np.triu(second) + np.swapaxes(np.triu(second, 1), 1, 2)
    own = np.arange(len(loadings))
    second[:, own, own] += ((rows.kind != OBSERVED) * mass - rows.by_slot(moments.width)[0]).T
    return with_path, second


def _row_spread(rows: Rows, model: Standardised, moments: Moments) -> Spread:
    loadings, factor = np.array(model.loadings), dense_factor(model)
    with_path, second = error_moments(rows, loadings, moments)
    by_s = moments.path[rows.leaf, 0]
    errors = _spread(by_s[:, :1], with_path[0].T, second, factor)
    white = with_path[0].T - np.einsum("jar,ra->rj", loadings[:, 1:], by_s[:, 1:])
    cells = np.transpose(model.location) + (factor @ white[..., None])[..., 0] / errors.weight
    return errors._replace(mean=np.hstack([errors.mean, cells]))


def from_moments(
    rows: Rows, model: Standardised, moments: Moments, weights: Weights
) -> EffectStatistics:
    """The E-step, from the same moments that give the gradient."""
    nesting, effects = rows.nesting, []
    for k, (axes, root) in enumerate(zip(nesting.axes, model.roots, strict=True)):
        path = moments.path[nesting.leaf_below(nesting.vertices[k])]
        first, second = path[:, 0, axes], path[:, axes, axes]
        if k == 0 and model.selection is not None:
            alpha, with_path = model.selection[axes], -rows.by_slot(moments.loadings)[1].T
            cross = np.column_stack([with_path[:, axes], 1 + with_path[:, axes] @ alpha])
            first = np.column_stack([first, with_path[:, 0]])
            second = np.pad(second, [(0, 0), (0, 1), (0, 1)])
            second[:, -1] = second[:, :, -1] = cross
            half = np.append(alpha, -1) / math.sqrt(1 + alpha @ alpha)
            root = np.vstack([np.pad(root, [(0, 0), (0, 1)]), half])
        effects.append(_spread(path[:, 0, :1], first, second, root))
    weights = np.ones(nesting.n_roots) if weights is None else weights
    return EffectStatistics(weights, _row_spread(rows, model, moments), effects)


def _log_determinant(root: Tensor) -> Tensor:
    plain = tape.plain(root)
    return tape.record(np.linalg.slogdet(plain)[1], (root, lambda g: g * np.linalg.inv(plain).T))


def expected_loglik(rows: Rows, statistics: EffectStatistics, values: Values) -> Tensor:
    nesting, (weights, by_row, by_group), slots = rows.nesting, statistics, len(rows.kind)
    location, factor = rows.location(values), rows.factor(values)
    scales = [values[term.key] for term in rows.terms]
    counts = [weights[nesting.tree.root[vertices]] for vertices in nesting.vertices]
    scatters = [np.tensordot(n, each.scatter, 1) for n, each in zip(counts, by_group, strict=True)]
    if rows.skew:
        delta, half = values["Delta"].reshape((1, -1)), by_group[0].mean[rows.block, -1]
        scales[0] = scales[0] - delta.T @ delta
        less = tape.concatenate([np.eye(len(scatters[0]) - 1), -delta])
        scatters[0] = less.T @ scatters[0] @ less
        shifts = (values["Delta"] @ design * half for design in rows.designs[0])
        location = [each + shift for each, shift in zip(location, shifts, strict=True)]
    roots = rows.roots(scales)
    residuals = [by_row.mean[:, slots + slot] - each for slot, each in enumerate(location)]
    loadings = rows.loadings(residuals, factor, roots)
    # At the best shift Q is stationary in it, so the shift needs no gradient of its own.
    mode = laplace(nesting, rows.completed_cells(loadings), math.inf, rows.census.observed).mode
    paths, total = mode[nesting.first_leaf + rows.leaf].T, 0.0
    for k, root in enumerate(roots):
        shift = (mode[nesting.vertices[k], nesting.axes[k]] ** 2).sum(axis=1)
        white = solve(root, solve(root, scatters[k]).T) * np.eye(len(rows.orders[k]))
        total += (counts[k] * by_group[k].weight[:, 0]) @ shift + white.sum()
        total += 2 * counts[k].sum() * _log_determinant(root)
    inverse = forward_substitute(factor, np.eye(slots)[:, :, None])
    present = (rows.kind != MISSING) * rows.count * weights[rows.block]
    for slot in range(slots):
        gap = np.ones(len(paths)) @ (loadings[slot] * paths)
        terms = by_row.weight[:, 0] * gap * gap + 2 * tape.log(factor[slot][-1])
        for other in range(slot + 1):
            pulled = np.ones(slots) @ (inverse[slot] * by_row.scatter[:, other].T)
            terms = terms + pulled * (np.eye(slots)[other] @ inverse[slot])
        total += terms @ present[slot]
    return -0.5 * total
