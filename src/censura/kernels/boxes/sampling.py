"""Weighted points and random draws of the unobserved cells of many blocks."""

from typing import NamedTuple

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.boxes.conditional import draw_blocks, weighted_points
from censura.kernels.boxes.lattice import SIZES
from censura.kernels.boxes.layout import LEVEL, Blocks, Plan
from censura.kernels.boxes.planning import Elliptical, split_plan, with_rules
from censura.kernels.lanes import WIDTH
from censura.kernels.threads import map_threads


class Points(NamedTuple):
    """Lattice points from the conditional laws of some blocks, end to end."""

    values: Floats
    """(cells, points). A missing cell holds its mean given the other cells."""
    mixing: Floats
    """(blocks, points): the mixing variable u."""
    log_weight: Floats
    """(blocks, points). The weights' mean estimates the probability of the censored cells."""
    leftover: Floats
    """By cell: u times a missing cell's variance given the other cells."""

    def shares(self) -> Floats:
        """The weights, scaled to sum to one in each block."""
        weights = np.exp(self.log_weight - self.log_weight.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)


def whole_lanes(count: int) -> int:
    """The least multiple of the lane width that holds `count`."""
    return -(-count // WIDTH) * WIDTH


def conditional_points(
    blocks: Blocks, plan: Plan, law: Elliptical, chosen: Integers, count: int, seed: int = 0
) -> Points:
    """About `count` points for each chosen block. The plan must be tilted for single cells too."""
    level = min(int(np.searchsorted(SIZES, 0.8 * count)), len(SIZES) - 1)
    counts = plan.counts.copy()
    counts[:, LEVEL] = level
    plan = with_rules(plan._replace(counts=counts, sequence=chosen))
    cells = int((blocks.start[chosen + 1] - blocks.start[chosen]).sum())
    width = whole_lanes(int(SIZES[level]))
    by_block = np.empty((2, len(chosen), width))
    points = Points(np.empty((cells, width)), by_block[0], by_block[1], np.zeros(cells))
    weighted_points(blocks, plan, *law, seed, *points)
    return points


def conditional_draws(
    blocks: Blocks, plan: Plan, law: Elliptical, count: int, seed: int, thinning_cap: int = 64
) -> tuple[Floats, Floats]:
    """Draws of all cells (cells, draws) and E[u | cells] (blocks, draws), in whole lanes."""
    values = np.empty((len(law.loc), whole_lanes(count)))
    weights = np.empty((len(blocks.scale_start), whole_lanes(count)))
    map_threads(
        lambda piece: draw_blocks(blocks, piece, *law, seed, thinning_cap, values, weights),
        split_plan(plan),
    )
    return values, weights
