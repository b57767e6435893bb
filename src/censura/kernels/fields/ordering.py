"""The max-min order of points: each is the farthest from all that precede it."""

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import kernel


@kernel
def max_min_order(points: Floats, low: Floats, high: Floats, size: int, first: int) -> Integers:
    """The points come in compact runs of `size`, each in the box from `low` to `high`.

    A chosen point can only bring closer a run whose box is nearer than its farthest member.
    """
    count, dim = points.shape
    order, gaps = np.empty(count, np.int64), np.full(count, np.inf)
    widest, farthest = np.full(len(low), np.inf), np.zeros(len(low), np.int64)
    chosen = first
    for step in range(count):
        order[step], gaps[chosen], best = chosen, -1.0, 0
        for run in range(len(low)):
            to_box = 0.0
            for axis in range(dim):
                x = points[chosen, axis]
                to_box += max(low[run, axis] - x, x - high[run, axis], 0.0) ** 2
            if to_box <= widest[run]:
                widest[run] = -1.0
                for point in range(run * size, min((run + 1) * size, count)):
                    gap = 0.0
                    for axis in range(dim):
                        gap += (points[point, axis] - points[chosen, axis]) ** 2
                    gaps[point] = min(gaps[point], gap)
                    if gaps[point] > widest[run]:
                        widest[run], farthest[run] = gaps[point], point
            if widest[run] > widest[best]:
                best = run
        chosen = farthest[best]
    return order
