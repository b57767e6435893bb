"""An elliptical law restricted to a box: the one form behind every distribution here."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from censura.distributions.generators import Generator
from censura.kernels.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Law:
    """X given lower <= X <= upper, for X elliptical with location (n,) and scale (n, n)."""

    generator: Generator
    loc: Floats
    scale: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def unrestricted(cls, generator: Generator, loc: Floats, scale: Floats) -> "Law":
        """Return the law on the whole space."""
        return cls(generator, loc, scale, np.full(len(loc), -np.inf), np.full(len(loc), np.inf))

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.loc)

    @cached_property
    def cut(self) -> Integers:
        """The coordinates with a finite limit. Only these need integration."""
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))

    @cached_property
    def free(self) -> Integers:
        """The coordinates with no finite limit."""
        return self.others(self.cut)

    @cached_property
    def bounded(self) -> NDArray[np.bool_]:
        """Whether each coordinate has two finite limits."""
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    @cached_property
    def widths(self) -> Floats:
        """The square roots of the scale's diagonal."""
        return np.sqrt(np.diag(self.scale))

    @cached_property
    def cholesky(self) -> Floats:
        """The lower-triangular factor of the scale."""
        return np.asarray(np.linalg.cholesky(self.scale), dtype=float)

    @cached_property
    def whitener(self) -> Floats:
        """The inverse of `cholesky`."""
        return np.linalg.inv(self.cholesky / self.widths[:, None]) / self.widths

    @cached_property
    def log_volume(self) -> float:
        """Half the log-determinant of the scale."""
        return float(np.log(np.diag(self.cholesky)).sum())

    def others(self, indices: Integers) -> Integers:
        """Return the coordinates that are not among `indices`."""
        return np.delete(np.arange(self.size), indices)

    def distance(self, points: Floats) -> Floats:
        """Return the squared Mahalanobis distances of points (..., n) from the location."""
        white = (points - self.loc) @ self.whitener.T
        return np.einsum("...i,...i->...", white, white)

    def log_density(self, points: Floats) -> Floats:
        """Return the log-density at points (..., n), before restriction to the box."""
        return self.generator.log_density(self.distance(points), self.size) - self.log_volume

    def take(self, indices: Integers) -> "Law":
        """Return some coordinates. The limits of the others are forgotten."""
        scale = self.scale[indices[:, None], indices]
        return Law(
            self.generator, self.loc[indices], scale, self.lower[indices], self.upper[indices]
        )

    def marginal(self, indices: Integers) -> "Law":
        """Return some coordinates, followed by the others whose limits shape their law."""
        return self.take(np.concatenate([indices, np.setdiff1d(self.cut, indices)]))

    def within(self, lower: Floats, upper: Floats | float = np.inf) -> "Law":
        """Return the law with its leading coordinates restricted further."""
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        new_lower[: len(lower)] = np.maximum(lower, self.lower[: len(lower)])
        new_upper[: len(lower)] = np.minimum(upper, self.upper[: len(lower)])
        return replace(self, lower=new_lower, upper=new_upper)

    def regression(self, on: Integers) -> tuple[Floats, Floats]:
        """Return the slopes (n - k, k) of the others on k coordinates, and their residual scale."""
        rest, whitener = self.others(on), self.take(on).whitener
        loadings = self.scale[rest[:, None], on] @ whitener.T
        return loadings @ whitener, self.scale[rest[:, None], rest] - loadings @ loadings.T

    def given(self, indices: Integers, values: Floats, level: int = 0) -> "Law":
        """Return the law of the other coordinates, with the generator `level` steps down."""
        rest, known = self.others(indices), self.take(indices)
        slopes, residual = self.regression(indices)
        steps = len(indices) - 2 * level
        generator = self.generator
        if len(indices) or level:
            generator = generator.conditional(steps, float(known.distance(values)))
        loc = self.loc[rest] + slopes @ (values - known.loc)
        return Law(generator, loc, residual, self.lower[rest], self.upper[rest])

    def rescaled(self, factors: Floats, shift: Floats) -> "Law":
        """Return the law of factors * X + shift, coordinate by coordinate."""
        ends = np.sort([factors * self.lower + shift, factors * self.upper + shift], axis=0)
        scale = self.scale * np.outer(factors, factors)
        return Law(self.generator, factors * self.loc + shift, scale, ends[0], ends[1])

    def standardised(self) -> "Law":
        """Return the law of (X - loc) / widths."""
        lower, upper = (self.lower - self.loc) / self.widths, (self.upper - self.loc) / self.widths
        correlation = self.scale / np.outer(self.widths, self.widths)
        return Law(self.generator, np.zeros(self.size), correlation, lower, upper)

    def mapped(self, matrix: Floats, shift: Floats) -> "Law":
        """Return the law of matrix @ X + shift, followed by the restricted coordinates."""
        rows = np.vstack([matrix, np.eye(self.size)[self.cut]])
        unlimited = np.full(len(matrix), np.inf)
        scale = rows @ self.scale @ rows.T
        return Law(
            self.generator,
            np.concatenate([matrix @ self.loc + shift, self.loc[self.cut]]),
            (scale + scale.T) / 2,
            np.concatenate([-unlimited, self.lower[self.cut]]),
            np.concatenate([unlimited, self.upper[self.cut]]),
        )

    def mode(self) -> Floats:
        """Return the point of the box that is nearest to the location."""
        nearest = np.clip(self.loc, self.lower, self.upper)
        if self.size == 1 or (nearest == self.loc).all():
            return nearest
        from scipy.optimize import lsq_linear

        unit = self.standardised()
        limits = (unit.lower, unit.upper)
        found = lsq_linear(unit.whitener, unit.loc, limits, "bvls", max_iter=20 * self.size)
        return np.clip(self.loc + self.widths * found.x, self.lower, self.upper)
