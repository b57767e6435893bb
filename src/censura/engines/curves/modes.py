"""Each subject's likeliest effects, and the normal approximation that places its rule."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from censura.engines.curves.subjects import curves, rows_of
from censura.kernels.arrays import Floats, Integers, Mask
from censura.kernels.curves.integration import Rows, cell_terms

_MOST_STEPS = 60
_REACH = 5.0
"""A rule takes in another mode if it lies within so many standard deviations."""


class Normal(NamedTuple):
    """Of the standardised effects z, by subject: ``mean + root @ t``, with `root` upper."""

    mean: Floats
    root: Floats
    pull: Floats
    """The data's linear term in the effects b."""


def times(matrices: np.ndarray, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(eq=False)
class Linearisation:
    """The data's log-likelihood as a quadratic in the curve's parameters, about some effects.

    From it, a rule's place is an explicit, smooth function of the coefficients and of D.
    """

    z: Floats
    height: Floats
    """The log of the likelihood times the kernel of z."""
    gradient: Floats
    """Of `height`, in z."""
    precision: Floats
    """The data's information on the effects b."""
    pull: Floats
    distance: Floats
    """The squares of z and of the standardised residuals, summed."""
    parameters: Floats
    """This and the rest are (rows, ...). The parameters are those without the effects."""
    slopes: Floats
    weighted: Floats
    """The slopes in the effects, times the row's information."""

    @classmethod
    def about(cls, rows: Rows, factor: Floats, z: Floats) -> "Linearisation":
        effects, first = z @ factor.T, rows.first[:-1]
        found = curves(rows, effects, slopes=True)
        value, slope, *_, information, square = cell_terms(rows, found[0])
        slopes = np.where(np.isfinite(found[1:]), found[1:], 0.0).T
        own = slopes[:, rows.random]
        weighted = own * information[:, None]
        precision = np.add.reduceat(weighted[:, :, None] * own[:, None, :], first)
        score, length = np.add.reduceat(own * slope[:, None], first), (z * z).sum(axis=1)
        height = np.add.reduceat(value, first) - 0.5 * length
        if not (usable := np.isfinite(height + precision.sum(axis=(1, 2)) + score.sum(1))).all():
            height[~usable], precision[~usable], score[~usable] = -np.inf, 0.0, 0.0
            weighted, square = np.nan_to_num(weighted), np.nan_to_num(square)
        return cls(
            *(z.copy(), height, score @ factor - z, precision, score + times(precision, effects)),
            np.add.reduceat(square, first) + length,
            *(rows.inputs[: rows.n_parameters].T.copy(), slopes, weighted),
        )

    def curvature(self, factor: Floats) -> Floats:
        """Minus the Hessian in z, kept positive definite against rounding."""
        data, unit = factor.T @ self.precision @ factor, np.eye(len(factor))
        return data + unit + 1e-13 * unit * data

    def newton_step(self, factor: Floats) -> np.ndarray:
        return np.linalg.solve(self.curvature(factor), self.gradient[..., None])[..., 0]

    def normal(self, rows: Rows, factor: Floats) -> Normal:
        """The approximation at other values of the parameters."""
        moved = (self.slopes * (rows.inputs[: rows.n_parameters].T - self.parameters)).sum(axis=1)
        pull = self.pull - np.add.reduceat(self.weighted * moved[:, None], rows.first[:-1])
        inverse = np.linalg.inv(np.linalg.cholesky(self.curvature(factor)))
        root = inverse.swapaxes(1, 2)
        return Normal(times(root, times(inverse, pull @ factor)), root, pull)

    def pullback(
        self, normal: Normal, factor: Floats, owner: Integers, by_mean: Floats, by_stretch: Floats
    ) -> tuple[Floats, Floats]:
        """Slopes in the rows' parameters and in the factor, from those in `normal`.

        `by_stretch` is the slope in X, where the root becomes ``root @ (I + X)``.
        """
        root, across, dim = normal.root, normal.root.swapaxes(1, 2), len(factor)
        solved = times(root, times(across, by_mean))
        upper = by_stretch * (np.tri(dim).T - 0.5 * np.eye(dim))
        by_curvature = solved[:, :, None] * normal.mean[:, None, :] + root @ upper @ across
        twice = by_curvature + by_curvature.swapaxes(1, 2)
        by_factor = normal.pull.T @ solved - (self.precision @ factor @ twice).sum(axis=0)
        by_moved = (self.weighted * (solved @ factor.T)[owner]).sum(axis=1)
        return -by_moved * self.slopes.T, by_factor

    def resembles(self, other: "Linearisation", factor: Floats, normal: Normal) -> bool:
        """Whether `other`, made at the mean of this one's `normal`, would place rules alike."""
        across = normal.root.swapaxes(1, 2)
        stretch = across @ other.curvature(factor) @ normal.root - np.eye(len(factor))
        return bool(
            np.abs(times(across, other.gradient)).max() < 0.3
            and np.abs(stretch).max() < 0.3
            and np.abs(np.log((other.distance + 2) / (self.distance + 2))).max() < 0.25
        )

    def adopt(
        self,
        other: "Linearisation",
        kept: Mask,
        sizes: Integers,
        subjects: Integers,
        rows: Integers,
    ) -> None:
        """Take the other's `kept` subjects, given their sizes, and their and their rows' places."""
        for name in ("z", "height", "gradient", "precision", "pull", "distance"):
            getattr(self, name)[subjects[kept]] = getattr(other, name)[kept]
        kept = np.repeat(kept, sizes)
        for name in ("parameters", "slopes", "weighted"):
            getattr(self, name)[rows[kept]] = getattr(other, name)[kept]


def climb(rows: Rows, factor: Floats, found: Linearisation, tolerance: float) -> Linearisation:
    """Gauss-Newton steps, shortened where they overshoot, until each would gain under this."""
    lengths = np.ones(len(found.z))
    for _ in range(_MOST_STEPS):
        step = found.newton_step(factor)
        rise = (step * found.gradient).sum(axis=1)
        if not len(active := np.flatnonzero((rise > tolerance) & (lengths > 1e-6))):
            break
        own, source = rows_of(rows, active)
        length, step, rise = lengths[active], step[active], rise[active]
        tried = Linearisation.about(own, factor, found.z[active] + length[:, None] * step)
        better = tried.height > found.height[active]
        found.adopt(tried, better, np.diff(own.first), active, source)
        # The length at which the slope along the step would have been zero.
        suited = length / np.clip(1 - (tried.gradient * step).sum(axis=1) / rise, 0.3, 5)
        lengths[active] = np.where(
            better, np.minimum(suited, 2.0), np.minimum(suited, length / 2.5)
        )
    return found


def search(rows: Rows, factor: Floats) -> tuple[Linearisation, Floats, Floats]:
    """The highest mode, where each of several starts led, and the relative mass of far modes."""
    count, dim = len(rows.first) - 1, len(factor)
    starts = np.vstack([np.zeros(dim), 2 * np.eye(dim), -2 * np.eye(dim)])
    copies = rows_of(rows, np.tile(np.arange(count), len(starts)))[0]
    found = Linearisation.about(copies, factor, np.repeat(starts, count, axis=0))
    found = climb(copies, factor, found, 1e-2)
    z = found.z.reshape(len(starts), count, dim)
    curvature = found.curvature(factor).reshape(*z.shape, dim)
    mass = found.height.reshape(z.shape[:2]) - 0.5 * np.linalg.slogdet(curvature)[1]
    best = mass.argmax(axis=0), np.arange(count)
    gaps = z - z[best]
    far = (gaps * times(curvature[best], gaps)).sum(axis=2) > _REACH**2
    missed = np.nan_to_num(np.exp(mass - mass[best]) * far).max(axis=0)
    return climb(rows, factor, Linearisation.about(rows, factor, z[best]), 1e-6), z, missed
