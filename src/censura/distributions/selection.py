"""Distributions that are the leading coordinates of a restricted elliptical law.

A skew law hides coordinates restricted to (0, inf), and a truncated law restricts visible ones.
So one implementation serves the symmetric, skew and truncated forms of every family.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from censura.distributions import checks
from censura.distributions.base import Distribution, clip_boxes
from censura.distributions.draws import draw
from censura.distributions.folded import Folded
from censura.distributions.law import Law
from censura.distributions.moments import Moments, moments
from censura.distributions.probabilities import log_boxes, log_mass
from censura.distributions.products import product_moment
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers


class Selection(Distribution):
    """The first `dim` coordinates of `law`. The remaining ones are hidden, and restricted."""

    _parameters: tuple[str, ...] = ("dim",)

    def __init__(self, law: Law, dim: int) -> None:
        self._law, self.dim = law, dim
        self._log_masses: dict[float, tuple[float, float]] = {}

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._parameters}
        listed = ", ".join(f"{name}={shown(value)}" for name, value in values.items())
        return f"{type(self).__name__}({listed})"

    def __setattr__(self, name: str, value: Any) -> None:
        # Results come from the law, which would silently ignore a changed parameter.
        if name in self._parameters and name in self.__dict__:
            raise AttributeError(f"{name} cannot be changed; make a new distribution.")
        if isinstance(value, np.ndarray):
            value = value.copy()
            value.flags.writeable = False
        super().__setattr__(name, value)

    def support(self) -> tuple[Floats, Floats]:
        return self._law.lower[: self.dim].copy(), self._law.upper[: self.dim].copy()

    def fold(self) -> Distribution:
        return Folded(self, np.zeros(self.dim), np.full(self.dim, np.inf))

    def _log_mass(self, tol: float) -> tuple[float, float]:
        if tol not in self._log_masses:
            self._log_masses[tol] = log_mass(self._law, tol)
        if self._log_masses[tol][0] == -np.inf:
            raise InputError("The box has no probability under this distribution. Widen it.")
        return self._log_masses[tol]

    def _logprob(self, lower: Floats, upper: Floats, tol: float) -> tuple[Floats, Floats]:
        law, dim = self._law, self.dim
        if not len(law.cut) and (lower < upper).all():
            # Nothing to clip or to normalise, and the steps below cost as much as one box.
            values, errors = log_boxes(law, lower, upper, tol)
            return np.minimum(values, 0.0), errors
        values, errors = np.full(len(lower), -np.inf), np.zeros(len(lower))
        lower, upper, rows = clip_boxes(lower, upper, self.support())
        low, high = np.tile(law.lower, (len(rows), 1)), np.tile(law.upper, (len(rows), 1))
        low[:, :dim], high[:, :dim] = lower, upper
        # A lattice normaliser takes half of the tolerance.
        share = tol / 2 if len(law.cut) > 2 else tol
        mass, mass_error = self._log_mass(share)
        values[rows], errors[rows] = log_boxes(law, low, high, share)
        values[rows] -= mass
        errors[rows] += mass_error
        pure = rows[(lower < upper).all(axis=1)]
        values[pure] = np.minimum(values[pure], 0.0)
        values[rows[((low == law.lower) & (high == law.upper)).all(axis=1)]] = 0.0
        return values, errors

    def _draw(
        self, count: int, rng: np.random.Generator, method: str, burn_in: int, thin: int
    ) -> Floats:
        draws = draw(self._law, count, rng, method, burn_in, thin)
        return np.ascontiguousarray(draws[:, : self.dim])

    def _moments(self, order: int, method: str, tol: float | None) -> Moments:
        return moments(self._law, self.dim, order, method, tol)

    def _moment(self, power: Integers, method: str, tol: float | None) -> float:
        return product_moment(self._law, power, method, tol)

    def _landmarks(self) -> tuple[Floats, Floats]:
        spread = np.minimum(self._law.widths, self._law.upper - self._law.lower)
        return self._law.mode()[: self.dim], spread[: self.dim]

    def _like(self, law: Law, dim: int) -> "Selection":
        """Return a transformed law as a member of this family, where the family is closed."""
        return Selection(law, dim)

    def _truncate(self, lower: Floats, upper: Floats) -> "Selection":
        return Truncated(self, lower, upper)

    def _marginal(self, indices: Integers) -> "Selection":
        return self._like(self._law.marginal(indices), len(indices))

    def _conditional(self, indices: Integers, values: Floats) -> "Selection":
        if not np.isfinite(self._law.take(indices).log_density(values)):
            raise InputError("The density at these values is zero or infinite; choose others.")
        return self._like(self._law.given(indices, values), self.dim - len(indices))

    def _affine(self, matrix: Floats, shift: Floats) -> "Selection":
        rows, columns = np.nonzero(matrix)
        if np.array_equal(rows, np.arange(len(matrix))) and len(set(columns)) == len(columns):
            law = self._law.marginal(columns)
            hidden = (0, law.size - len(matrix))
            factors = np.pad(matrix[rows, columns], hidden, constant_values=1.0)
            return self._like(law.rescaled(factors, np.pad(shift, hidden)), len(matrix))
        law = self._law.mapped(self._padded(matrix), shift)
        if not checks.is_positive_definite(law.scale[: len(matrix), : len(matrix)]):
            raise InputError("The rows of matrix must be linearly independent.")
        if not checks.is_positive_definite(law.scale):
            raise InputError(
                "A sum of truncated coordinates alone is outside these families. Map first and "
                "truncate afterwards, or work with draws from rvs()."
            )
        return self._like(law, len(matrix))

    def _padded(self, matrix: Floats) -> Floats:
        return np.pad(matrix, ((0, 0), (0, self._law.size - self.dim)))

    def _mean_in_tail(self, weights: Floats, threshold: float) -> Floats:
        # The mean of X is linear in the sum and the restricted coordinates.
        law, row = self._law, self._padded(weights[None])
        core = law.mapped(row, np.zeros(1)).within(np.array([threshold]))
        excess = moments(core, core.size, 1, "auto", None).mean - core.loc
        cross = np.hstack([law.scale @ row.T, law.scale[:, law.cut]])
        return (law.loc + cross @ core.whitener.T @ core.whitener @ excess)[: self.dim]


class Truncated(Selection):
    """A distribution restricted to a box, as `Distribution.truncate` returns it.

    Attributes
    ----------
    parent : Distribution
        The distribution before truncation.
    lower, upper : ndarray, shape (p,)
    """

    _parameters = ("parent", "lower", "upper")

    def __init__(self, parent: Selection, lower: Floats, upper: Floats) -> None:
        super().__init__(parent._law.within(lower, upper), parent.dim)
        self.parent, self.lower, self.upper = parent, lower, upper
        unit = self._law.standardised()
        for index in np.flatnonzero(unit.lower >= unit.upper):
            raise InputError(
                f"The box is too narrow in coordinate {index} to tell its ends apart, at its "
                "distance from loc. To hold a coordinate at one value, use conditional()."
            )
        reach = unit.generator.reach
        if reach < np.inf and unit.distance(unit.mode()) >= reach:
            raise InputError(
                "The box lies where the generator is zero. If it has only underflowed, give its "
                "logarithm with log=True."
            )

    def _truncate(self, lower: Floats, upper: Floats) -> Selection:
        return Truncated(self.parent, lower, upper)

    def _like(self, law: Law, dim: int) -> Selection:
        if law.size - dim != self._law.size - self.dim:
            return Selection(law, dim)
        lower, upper = law.lower.copy(), law.upper.copy()
        lower[:dim], upper[:dim] = -np.inf, np.inf
        parent = self.parent._like(replace(law, lower=lower, upper=upper), dim)
        if not (law.cut < dim).any():
            return parent
        return Truncated(parent, law.lower[:dim], law.upper[:dim])


def shown(value: Any) -> str:
    """Return a parameter as it would be typed, or its shape if it is long."""
    if not isinstance(value, np.ndarray):
        return repr(value)
    return repr(value.tolist()) if value.size <= 16 else f"<array {value.shape}>"
