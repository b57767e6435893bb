"""A field's starts: its trend, and ranges from how well sites are predicted by their nearest."""

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from censura.data.censored import Censored
from censura.engines.fields.neighbors import distances_within, nearest
from censura.kernels.arrays import Floats, Mask
from censura.kernels.sparse.sites import normal_sites
from censura.parts.fields.field import Field
from censura.parts.means import LinearMean, whitening_basis
from censura.parts.parameters import Values
from censura.parts.part import Baseline

_TARGETS, _FEW, _NEIGHBORS, _RANGES = 400, 20, 10, 14
_SHARES = (0.1, 0.3, 0.6)
_EM_STEPS = 60


def censored_regression(mean: LinearMean, cells: Censored, fit: Baseline) -> tuple[Baseline, float]:
    """Some steps of EM for independent normal errors, from the `fit` to stand-ins; the variance."""
    filled, seen, rows = cells.filled().copy(), ~cells.is_missing, np.flatnonzero(cells.is_censored)
    span = np.zeros((len(cells), mean.design.shape[1]))
    basis = linalg.orth(mean.design[seen] @ whitening_basis(mean.design))
    span[seen, : basis.shape[1]] = basis
    residuals, variance = fit.residuals[:, 0].copy(), fit.unit[0] ** 2
    lower, upper, count = cells.lower[rows], cells.upper[rows], seen.sum()
    for _ in range(_EM_STEPS):
        centre = (filled - residuals)[rows]
        _, slope, curvature = normal_sites(
            lower, upper, centre[None], np.full((1, len(rows)), variance)
        )[:, 0]
        residuals[rows] = variance * slope
        filled[rows] = centre + residuals[rows]
        residuals -= span @ (residuals @ span)
        hidden = variance * (1 - variance * curvature).sum() / count
        variance = residuals @ residuals / count + hidden
    fit = mean.baseline(filled[:, None])
    return fit, fit.unit[0] ** 2 + hidden


def _score(correlations: Floats, scores: Floats, share: float) -> float:
    """Twice the log-density of each set's first score given the others, summed."""
    identity = np.eye(scores.shape[1])
    first = np.linalg.solve((1 - share) * correlations + share * identity, identity[0])
    return float(np.sum(np.log(first[:, 0]) - (first * scores).sum(axis=1) ** 2 / first[:, 0]))


def grid_search(
    field: Field, sites: Floats, scores: Floats, detected: Mask, start: Values
) -> tuple[Values, float]:
    """The best of a grid of ranges and nugget's shares, for `scores` of unit variance."""
    sites, first = np.unique(sites, axis=0, return_index=True)
    # Non-detects are much alike, so they would be best predicted by any very smooth field.
    chosen = np.flatnonzero(detected[first] | (detected[first].sum() < _FEW))
    targets = np.random.default_rng(0).permutation(chosen)[:_TARGETS]
    (closest, extent), timed, found = field.extent, field.geometry.timed, []
    ranges = np.geomspace(max(closest, extent / 10_000), extent / 2, _RANGES)
    # The time that counts as much as a unit of distance.
    paces = field.duration[1] / extent * 4.0 ** np.arange(-3, 7) if timed else [1.0]
    for pace in paces:
        points = field.geometry.stretched(sites, start | {"phi": 1.0, "phi_time": pace})
        sets = nearest(KDTree(points), points[targets], min(_NEIGHBORS + 1, len(sites)))
        apart = distances_within(points[sets])
        for phi in ranges[:: 1 + timed]:
            correlations = field.at_distances(apart / phi, start)
            if not timed or phi * pace < 10 * field.duration[1]:
                found += [
                    (_score(correlations, scores[first][sets], s), phi, pace, s) for s in _SHARES
                ]
    _, phi, pace, share = max(found)
    return {"phi": phi} | ({"phi_time": phi * pace} if timed else {}), share
