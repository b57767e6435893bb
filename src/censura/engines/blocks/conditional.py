"""The law of elliptical blocks' unobserved cells, given their data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from censura.engines.predictive import History, RowMixtures
from censura.engines.runs import NUMBERS_AT_ONCE, positions
from censura.kernels.arrays import Floats, Integers, Mask
from censura.kernels.boxes import planning, sampling
from censura.kernels.boxes.layout import CENSORED, OBSERVED, Blocks, Plan


@dataclass
class Conditional:
    """Moments, draws and points of all cells, in the order of `blocks`."""

    blocks: Blocks
    natural_plan: Plan
    law: planning.Elliptical

    @cached_property
    def plan(self) -> Plan:
        return planning.arrange(self.blocks, self.natural_plan, self.law, least_censored=1)

    @property
    def tail_index(self) -> float:
        return self.law.nu

    def points_held(self, count: int) -> int:
        """About how many points a block gets, if asked for so many."""
        return count

    def _distinct(self, count: int) -> int:
        """Of so many points of a block with no censored cell, how many runs of equal ones."""
        return 1 if math.isinf(self.law.nu) else count

    @cached_property
    def _infinite_variance(self) -> Mask:
        """By block. Each cell that is observed or bounded both ways adds a degree of freedom."""
        bounded = np.isfinite(self.blocks.lower) & np.isfinite(self.blocks.upper)
        return self.tail_index + np.add.reduceat(bounded, self.blocks.start[:-1], dtype=int) <= 2

    def draws(
        self, count: int, rng: np.random.Generator, thinning: int = 64
    ) -> tuple[Floats, Floats]:
        """At least `count` draws of the cells (cells, draws) and of their weights."""
        seed = int(rng.integers(1 << 31))
        return sampling.conditional_draws(self.blocks, self.plan, self.law, count, seed, thinning)

    def with_mixing(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """One joint draw of the cells, and of each block's u."""
        cells, weights = (part[:, 0] for part in self.draws(1, rng))
        if math.isinf(self.law.nu):
            return cells, weights
        shape = (self.law.nu + np.diff(self.blocks.start)) / 2
        return cells, weights * rng.gamma(shape) / shape

    def _points(self, chosen: Integers, count: int) -> sampling.Points:
        return sampling.conditional_points(self.blocks, self.plan, self.law, chosen, count)

    def moments(self) -> tuple[Floats, Floats]:
        """Each cell's mean and standard deviation."""
        lower, upper, start, _ = self.blocks
        sizes, counts = np.diff(start), self.natural_plan.counts
        mean, variance = np.where(lower == upper, lower, np.nan), np.zeros(len(lower))
        unobserved = np.flatnonzero(counts[:, OBSERVED] < sizes)
        count = 1000 if len(unobserved) > 1000 else 4000 if len(unobserved) > 10 else 8000
        batches = 1 + int(sizes[unobserved].sum() * self.points_held(count) / NUMBERS_AT_ONCE)
        for chosen in filter(len, np.array_split(unobserved, batches)):
            points = self._points(chosen, count)
            block, within = positions(sizes[chosen])
            cells, shares = start[chosen][block] + within, points.shares()
            inflation = (shares / points.mixing).sum(axis=1)[block]
            mean[cells] = np.einsum("cp,cp->c", points.values, shares[block])
            squares = (points.values - mean[cells, None]) ** 2
            variance[cells] = np.einsum("cp,cp->c", squares, shares[block])
            variance[cells] += points.leftover * inflation
        variance[np.repeat(self._infinite_variance, sizes) & np.isinf(upper - lower)] = np.inf
        return np.where(lower == upper, lower, mean), np.sqrt(variance) * (lower != upper)

    def missing_laws(self, cells: Integers, count: int) -> RowMixtures:
        """The law of these cells, which are missing, given the rest of their blocks."""
        start = self.blocks.start
        points = self._points(np.arange(len(start) - 1), count)
        block = np.searchsorted(start, cells, side="right") - 1
        sds = np.sqrt(points.leftover[cells, None] / points.mixing[block])
        normal = np.full((len(cells), 1), np.inf)
        return RowMixtures(points.values[cells], sds, points.shares()[block], normal)

    def histories(self, chosen: Integers, count: int) -> Iterator[History]:
        """The chosen blocks, each as about `count` weighted points."""
        lower, upper, start, scale_start = self.blocks
        per_batch = max(
            1, NUMBERS_AT_ONCE // (self.points_held(count) * int(self.natural_plan.largest[0]))
        )
        for first in range(0, len(chosen), per_batch):
            batch, row = chosen[first : first + per_batch], 0
            points = self._points(batch, count)
            for block, mixing, shares in zip(batch, points.mixing, points.shares(), strict=True):
                cells, size = slice(start[block], start[block + 1]), start[block + 1] - start[block]
                seen = np.flatnonzero(np.isfinite(lower[cells]) | np.isfinite(upper[cells]))
                scale = self.law.scale[scale_start[block] :][: size * size].reshape(size, size)
                factor = np.linalg.cholesky(scale[np.ix_(seen, seen)])
                centred = points.values[row + seen] - self.law.loc[cells][seen, None]
                if not self.natural_plan.counts[block, CENSORED]:
                    run = len(shares) // self._distinct(len(shares))
                    centred, mixing = centred[:, ::run], mixing[::run]
                    shares = shares.reshape(-1, run).sum(axis=1)
                white = linalg.solve_triangular(factor, centred, lower=True)
                unbounded = bool(self._infinite_variance[block])
                yield History(seen, factor, white, mixing, shares, self.law.nu, unbounded)
                row += size
