"""Starting values: many splits of the rows, each improved by a quick EM on completed data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from censura.engines.blocks.engine import BlockEngine
from censura.kernels.arrays import Floats
from censura.parts.families import Skewness
from censura.parts.means import LinearMean, whitening_basis
from censura.parts.mixture_parameters import SHARE, component, stacked
from censura.parts.parameters import Values
from censura.parts.skew_starts import skew_starts

_MOST_ROWS = 2000
_STEPS = 30
_RIDGE = 1e-3
_SAME = 0.85


class _Fits(NamedTuple):
    """Normal mixtures of regressions, (splits, components, ...)."""

    share: Floats
    slopes: np.ndarray
    scale: Floats


def _nearest(points: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """The nearest of some centres, each drawn far from those before it, as in k-means++."""
    distances = np.full((count, len(points)), np.inf)
    for k in range(count):
        odds = distances.min(axis=0) + 1e-12 if k else np.ones(len(points))
        distances[k] = ((points - rng.choice(points, p=odds / odds.sum())) ** 2).sum(axis=1)
    return distances.argmin(axis=0)


def _split(number: int, x: Floats, y: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Memberships, (components, rows): by level, by spread, by cluster, or by a few random rows."""
    rows, (left, _, _) = len(y), np.linalg.svd(y, full_matrices=False)
    if number < 2:
        score = left[:, 0] if number == 0 else (left**2).sum(axis=1)
        labels = np.argsort(np.argsort(score)) * count // rows
    elif number % 4 == 0:
        cuts = np.sort(rng.random(count - 1)) * rows
        labels = np.searchsorted(cuts, np.argsort(np.argsort(y[:, rng.integers(y.shape[1])])))
    elif number % 4 == 1:
        chosen = rng.random((count, rows)).argsort(axis=1) <= x.shape[1] + y.shape[1]
        return chosen * 1.0
    else:
        labels = _nearest(y if number % 4 == 2 else np.hstack([x, left * rows**0.5]), count, rng)
    return (labels == np.arange(count)[:, None]) * 1.0


def _quick_em(x: Floats, y: Floats, weights: Floats, members: Floats, nu: float) -> _Fits:
    """All splits at once. `y`, (splits, rows, responses), holds standardised residuals."""
    y, dim, robust = y[:, None], y.shape[-1], 1.0
    for _ in range(_STEPS):
        counts = members @ weights + _RIDGE
        pull = (members * robust * weights)[..., None, :]
        weighted = x.T * pull
        slopes = np.linalg.solve(weighted @ x + _RIDGE * np.eye(x.shape[1]), weighted @ y)
        rest = np.swapaxes(y - x @ slopes, -1, -2)
        # A fiftieth of a row at the pooled scale keeps every component from collapsing.
        scatter = (rest * pull) @ np.swapaxes(rest, -1, -2) + np.eye(dim) / 50
        scale = scatter / counts[..., None, None]
        factor = np.linalg.cholesky(scale)
        distance = ((np.linalg.inv(factor) @ rest) ** 2).sum(axis=-2)
        if np.isfinite(nu):
            robust, distance = (nu + dim) / (nu + distance), (nu + dim) * np.log1p(distance / nu)
        height = np.log(counts) - np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
        members = special.softmax(height[..., None] - distance / 2, axis=1)
    return _Fits(counts / counts.sum(axis=1, keepdims=True), slopes, scale)


def split_starts(
    single: BlockEngine, pooled: Values, count: int, splits: int, nu: float, seed: int
) -> Iterator[Values]:
    """`pooled` is the fit of the `single` normal component. A finite `nu` discounts outliers."""
    rng, parts = np.random.default_rng(seed), single.parts
    assert isinstance(parts.mean, LinearMean)
    informed = ~single.response.is_missing[:, : parts.n_responses].all(axis=1)
    weights = single.row_weights
    rows = rng.permutation(np.flatnonzero(informed & (weights > 0)))[:_MOST_ROWS]
    basis, unit = whitening_basis(parts.mean.design), single.baseline.unit
    cells = single.conditional_draws(pooled, splits, rng) - single.fitted(pooled)
    x, y = parts.mean.design[rows] @ basis, cells[:, rows, : parts.n_responses] / unit
    members = np.array([_split(number, x, each, count, rng) for number, each in enumerate(y)])
    fits = _quick_em(x, y, weights[rows] / weights[rows].mean(), members, nu)
    for share, slopes, scale in zip(*fits, strict=True):
        own = {
            "beta": pooled["beta"] + basis @ slopes * unit,
            "Sigma": scale * np.outer(unit, unit),
        }
        yield stacked([pooled] * count, share) | own


def same_split(first: Floats, second: Floats) -> bool:
    """Whether two sets of memberships, (components, rows), nearly agree in some order."""
    common = np.minimum(first[:, None], second).sum(axis=-1)
    overlap = common / (first.sum(axis=1)[:, None] + second.sum(axis=1) - common + 1e-300)
    if not np.isfinite(overlap).all():
        return False
    return bool(overlap[optimize.linear_sum_assignment(overlap, maximize=True)].min() > _SAME)


def skewed(
    single: BlockEngine, skewness: Skewness, symmetric: Values, memberships: Floats
) -> list[Values]:
    """Each component skewed as its own rows lean; all hardly skewed; then each turned in turn."""
    choices, labels = [], memberships.argmax(axis=0)
    for k in range(len(memberships)):
        own = component(symmetric, k)
        rest = np.nan_to_num(single.response.filled() - single.fitted(own))
        scores = rest[labels == k, : single.parts.n_responses]
        choices.append(skew_starts(skewness, own, scores if len(scores) > 2 else None))
    count = len(choices)
    picks = [np.zeros(count, dtype=int), np.full(count, -1), *np.eye(count, dtype=int)]
    picks += [np.ones(count, dtype=int), *(2 * np.eye(count, dtype=int))]
    return [
        stacked([own[k] for own, k in zip(choices, pick, strict=True)], symmetric[SHARE])
        for pick in picks
    ]
