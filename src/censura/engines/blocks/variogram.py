"""Semivariances of residuals, by distance or by lag."""

from typing import NamedTuple

import numpy as np

from censura.engines.blocks.engine import BlockEngine
from censura.engines.runs import NUMBERS_AT_ONCE, positions
from censura.kernels.arrays import Floats, Integers
from censura.parts.families import selection_mean, variance_inflation
from censura.parts.parameters import Values


class Pairs(NamedTuple):
    """Pairs of rows, and how far apart each is."""

    left: Integers
    right: Integers
    distance: Floats

    def only(self, kept: np.ndarray) -> "Pairs":
        return Pairs(*(part[kept] for part in self))


def bin_means(distance: Floats, bins: int, *amounts: Floats) -> tuple[np.ndarray, ...]:
    """For bins of about equal counts: the count, the mean distance and each amount's mean."""
    edges = np.unique(distance)
    if len(edges) > bins:
        edges = np.quantile(distance, np.arange(bins) / bins, method="lower")
    code = np.unique(np.searchsorted(edges, distance, side="right"), return_inverse=True)[1]
    counts = np.bincount(code)
    return counts, *(np.bincount(code, amount) / counts for amount in (distance, *amounts))


def semivariances(
    engine: BlockEngine, values: Values, pairs: Pairs, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Half of each pair's squared difference in residuals: given the data, and a priori."""
    count = int(np.clip(NUMBERS_AT_ONCE * 8 // len(pairs.left), 4, 200))
    draws = (engine.conditional_draws(values, count, rng) - engine.fitted(values))[..., 0]
    seen = sum((draw[pairs.left] - draw[pairs.right]) ** 2 for draw in draws) / (2 * count)

    start, scale_start = engine.layout.blocks[2:]
    sizes, (_, scale, nu) = np.diff(start), engine.law(values)
    block, within = (engine.table(part)[:, 0] for part in positions(sizes))
    corner, size = scale_start[block[pairs.left]], sizes[block[pairs.left]]
    i, j = within[pairs.left], within[pairs.right]
    gap = (
        scale[corner + i * (size + 1)]
        + scale[corner + j * (size + 1)]
        - 2 * scale[corner + i * size + j]
    )
    gap *= variance_inflation(nu)
    if engine.family.skew:
        delta = scale[corner + (i + 1) * size - 1] - scale[corner + (j + 1) * size - 1]
        gap -= (selection_mean(values) * delta) ** 2
    return np.asarray(seen), gap / 2
