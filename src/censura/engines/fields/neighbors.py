"""Order a field's locations, and find those on which each is conditioned."""

import numpy as np
from scipy.spatial import KDTree

from censura.kernels.arrays import Floats, Integers
from censura.kernels.fields.ordering import max_min_order


def max_min(points: Floats) -> Integers:
    """From the most central point on, each is the farthest from those before it."""
    compact, size = KDTree(points).indices, max(int(np.sqrt(len(points))), 1)
    points, starts = np.ascontiguousarray(points[compact]), np.arange(0, len(points), size)
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    first = int(((points - points.mean(axis=0)) ** 2).sum(axis=1).argmin())
    return np.asarray(compact[max_min_order(points, low, high, size, first)], dtype=np.int64)


def nearest(tree: KDTree, points: Floats, count: int) -> Integers:
    """(points, count): the tree's nearest members, the nearest first."""
    return np.asarray(tree.query(points, count)[1]).reshape(len(points), count)


def earlier_neighbors(points: Floats, count: int) -> Integers:
    """The `count` nearest among earlier points, for each that has more than `count` before it."""
    found, start = np.empty((len(points), count), dtype=np.int64), count + 1
    while start < len(points):
        end = min(start + start // 2 + 1, len(points))
        tree, pending, asked = KDTree(points[:end]), np.arange(start, end), 2 * count
        while len(pending):
            near = nearest(tree, points[pending], min(asked, end))
            earlier = near < pending[:, None]
            done = earlier.sum(axis=1) >= count
            kept = earlier[done] & (earlier[done].cumsum(axis=1) <= count)
            found[pending[done]] = near[done][kept].reshape(-1, count)
            pending, asked = pending[~done], 2 * asked
        start = end
    return found[count + 1 :]


def distances_within(sets: Floats) -> Floats:
    """(sets, points, points), for sets of points, (sets, points, coordinates)."""
    axes = np.moveaxis(sets, -1, 0)
    return np.sqrt(sum((axis[:, :, None] - axis[:, None, :]) ** 2 for axis in axes))
