"""Rough ranges of a field, from how well some sites are predicted by their nearest others."""

import numpy as np
from scipy.spatial import KDTree

from censura.engines.fields.neighbors import distances_within, nearest
from censura.kernels.arrays import Floats, Mask
from censura.parts.fields.field import Field
from censura.parts.parameters import Values

_TARGETS, _FEW, _NEIGHBORS, _RANGES = 400, 20, 10, 14
_SHARES = (0.1, 0.3, 0.6)


def _score(correlations: Floats, scores: Floats, share: float) -> float:
    """Twice the log-density of each set's first score given the others, summed."""
    identity = np.eye(scores.shape[1])
    first = np.linalg.solve((1 - share) * correlations + share * identity, identity[0])
    return float(np.sum(np.log(first[:, 0]) - (first * scores).sum(axis=1) ** 2 / first[:, 0]))


def rough_values(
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
