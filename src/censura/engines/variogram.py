"""Semivariances of residuals, by distance or by lag."""

from typing import NamedTuple

import numpy as np

from censura.engines.marginals import cell_laws
from censura.engines.protocol import Engine
from censura.engines.runs import NUMBERS_AT_ONCE, offsets, positions
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.families import selection_mean
from censura.parts.parameters import Values
from censura.parts.part import Cells

_MOST_PAIRS = 2_000_000


class Pairs(NamedTuple):
    """Pairs of rows, and how far apart each is."""

    left: Integers
    right: Integers
    distance: Floats

    def only(self, kept: np.ndarray) -> "Pairs":
        return Pairs(*(part[kept] for part in self))


def pairs_within(subject: Integers, time: Floats) -> Pairs:
    """Every pair of one subject's rows, the later first; of very many, a fixed random sample."""
    rows, sizes = np.lexsort((time, subject)), np.bincount(subject)
    ends = offsets(positions(sizes)[1])
    if ends[-1] > _MOST_PAIRS:
        chosen = np.sort(np.random.default_rng(0).integers(ends[-1], size=_MOST_PAIRS // 8))
    else:
        chosen = np.arange(ends[-1])
    later = np.searchsorted(ends, chosen, side="right") - 1
    left, right = rows[later], rows[later - (ends[later + 1] - chosen)]
    return Pairs(left, right, time[left] - time[right])


def bin_means(distance: Floats, bins: int, *amounts: Floats) -> tuple[np.ndarray, ...]:
    """For bins of about equal counts: the count, the mean distance and each amount's mean."""
    edges = np.unique(distance)
    if len(edges) > bins:
        edges = np.quantile(distance, np.arange(bins) / bins, method="lower")
    code = np.unique(np.searchsorted(edges, distance, side="right"), return_inverse=True)[1]
    counts = np.bincount(code)
    return counts, *(np.bincount(code, amount) / counts for amount in (distance, *amounts))


def semivariances(
    engine: Engine, values: Values, pairs: Pairs, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Half of each pair's squared difference in residuals: given the data, and a priori."""
    count = int(np.clip(NUMBERS_AT_ONCE * 8 // len(pairs.left), 4, 200))
    draws = (engine.conditional_draws(values, count, rng) - engine.fitted(values))[..., 0]
    seen = sum((draw[pairs.left] - draw[pairs.right]) ** 2 for draw in draws) / (2 * count)

    left, right = (Cells(rows, np.zeros_like(rows)) for rows in pairs[:2])
    parts = engine.parts
    variances = cell_laws(parts, values, 1).flat(np.arange(len(engine.response)))
    gap = variances.variance[pairs.left] + variances.variance[pairs.right]
    gap -= 2 * parts.covariance(left, right, tape)(values)
    gap *= parts.family.mixing.inflation(values)
    if (delta := variances.delta) is not None:
        gap -= (selection_mean(values) * (delta[pairs.left] - delta[pairs.right])) ** 2
    return np.asarray(seen), gap / 2
