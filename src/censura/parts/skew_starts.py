"""Starting points for a skew family, whose likelihood has several modes and a ridge at lam = 0."""

import numpy as np

from censura.kernels.arrays import Floats
from censura.parts.families import Skewness
from censura.parts.parameters import Values

_MOST_DIRECTIONS = 12
_LENGTH = 0.9


def _directions(factor: Floats, scores: Floats | None) -> Floats:
    """Unit vectors in whitened space: towards each variable, and each alone given the rest."""
    candidates = np.vstack([factor, np.linalg.inv(factor).T])
    candidates = np.vstack([candidates, -candidates])
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    if scores is not None:
        white = np.linalg.solve(factor, scores.T).T
        white -= white.mean(axis=0)
        # Shrinking far points keeps a few outliers from setting the direction.
        white /= np.sqrt(1 + (white**2).mean(axis=1, keepdims=True) / 4)
        overall = (white**2).sum(axis=1) @ white
        if overall.any():
            candidates = np.vstack([candidates, overall / np.linalg.norm(overall)])
        along = white @ candidates.T
        lean = (along**3).mean(axis=0) / (along.std(axis=0) ** 3 + 1e-12)
        candidates = candidates[np.argsort(-lean, kind="stable")]
    chosen = [candidates[0]]
    for candidate in candidates[1:]:
        if len(chosen) < _MOST_DIRECTIONS and (np.array(chosen) @ candidate).max() < 0.95:
            chosen.append(candidate)
    return np.array(chosen)


def skew_starts(skewness: Skewness, symmetric: Values, scores: Floats | None) -> list[Values]:
    """The symmetric maximum, skewed each way at an equal variance, and then hardly skewed."""
    key = skewness.scale.key
    base = dict(symmetric)
    if skewness.scale.at_boundary(base):
        # From a singular scale the skewness could not move.
        base[key] = base[key] + 0.05 * skewness.scale.typical
    factor = skewness.scale.factor(base)
    starts = []
    for direction in _directions(factor, scores):
        delta = _LENGTH * factor @ direction / np.sqrt(1 - 2 / np.pi * _LENGTH**2)
        widened = base[key] + 2 / np.pi * np.outer(delta, delta).reshape(np.shape(base[key]))
        starts.append(base | {key: widened, "Delta": delta})
    nearly = 1e-3 * skewness.scale.factor(symmetric) @ np.ones(len(factor))
    return [*starts, symmetric | {"Delta": nearly}]
