"""The bases of smooths, each split into the straight part and the part that is penalised."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from censura.kernels.arrays import Floats

_MOST_CENTRES = 500
_ROWS_AT_ONCE = 20_000


class Basis(Protocol):
    def straight(self, points: Floats) -> Floats:
        """The functions that have no roughness, the constant aside, at points (rows, variables)."""

    def curved(self, points: Floats) -> Floats:
        """The others, scaled so that a sum's roughness is that of its weights' squares."""


def _unit_roughness(penalty: Floats, free: int) -> Floats:
    """Combinations of functions whose penalty is the identity, less the `free` that have none."""
    roots, vectors = np.linalg.eigh(penalty)
    return vectors[:, free:] / np.sqrt(np.maximum(roots[free:], 1e-15 * roots[-1]))


@dataclass(frozen=True, eq=False)
class CubicSpline:
    """Natural or cyclic, given by its heights and second derivatives at the knots.

    Roughness is the integral of the squared second derivative. A natural spline goes on straight.
    """

    knots: Floats
    heights: Floats
    bends: Floats
    cyclic: bool

    @classmethod
    def through(cls, knots: Floats, cyclic: bool) -> "CubicSpline":
        gaps, count = np.diff(knots), len(knots) - cyclic
        left, right = np.eye(count)[: len(gaps)], np.eye(count)[np.arange(1, len(knots)) % count]
        # Slopes that agree at each knot give ``overlaps @ bends = jumps @ heights``.
        jumps = -(right - left).T @ ((right - left) / gaps[:, None])
        overlaps = (left.T * gaps @ (2 * left + right) + right.T * gaps @ (left + 2 * right)) / 6
        inner, bends = slice(None) if cyclic else slice(1, -1), np.zeros((count, count))
        bends[inner] = np.linalg.solve(overlaps[inner, inner], jumps[inner])
        heights = _unit_roughness(jumps[inner].T @ bends[inner], 2 - cyclic)
        closed = np.arange(len(knots)) % count
        return cls(knots, heights[closed], (bends @ heights)[closed], cyclic)

    def straight(self, points: Floats) -> Floats:
        return points[:, :0] if self.cyclic else points

    def curved(self, points: Floats) -> Floats:
        knots, x = self.knots, points[:, 0]
        if self.cyclic:
            x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
        piece = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
        gap = np.diff(knots)[piece]
        along, total = (x - knots[piece]) / gap, np.zeros((len(x), self.heights.shape[1]))
        for knot, share in ((piece, 1 - along), (piece + 1, along)):
            within = np.clip(share, 0, 1)
            cubic = (within**2 * (3 * share - 2 * within) - share) * gap**2 / 6
            total += share[:, None] * self.heights[knot] + cubic[:, None] * self.bends[knot]
        return total


@dataclass(frozen=True, eq=False)
class ThinPlate:
    """The smoothest few functions of a thin-plate spline in two variables, each in its own sds."""

    units: Floats
    centres: Floats
    weights: Floats

    @classmethod
    def over(cls, distinct: Floats, size: int) -> "ThinPlate":
        units = distinct.std(axis=0)
        centres = _spread_out(distinct / units, max(_MOST_CENTRES, 2 * size))
        plane = np.column_stack([np.ones(len(centres)), centres - centres.mean(axis=0)])
        others = np.linalg.qr(plane, mode="complete")[0][:, 3:]
        roots, vectors = np.linalg.eigh(others.T @ _radial(centres, centres) @ others)
        kept = slice(len(roots) - (size - 3), None)
        roughness = np.maximum(roots[kept], 1e-15 * roots[-1])
        return cls(units, centres, others @ vectors[:, kept] / np.sqrt(roughness))

    def straight(self, points: Floats) -> Floats:
        return points

    def curved(self, points: Floats) -> Floats:
        pieces = np.array_split(points / self.units, 1 + len(points) // _ROWS_AT_ONCE)
        return np.vstack([_radial(piece, self.centres) @ self.weights for piece in pieces])


def _radial(points: Floats, centres: Floats) -> Floats:
    squares = cdist(points, centres, "sqeuclidean")
    return xlogy(squares, squares)


def _spread_out(points: Floats, most: int) -> Floats:
    """At most this many of the points, each the farthest from those before it."""
    if len(points) <= most:
        return points
    chosen, nearest = [], np.full(len(points), np.inf)
    for _ in range(most):
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, cdist(points, points[chosen[-1:]], "sqeuclidean")[:, 0])
    return points[chosen]
