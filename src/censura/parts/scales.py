"""Parameters that set a scale: variances and covariance matrices."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Mask
from censura.parts import penalties, tape
from censura.parts.parameters import Estimates, Parameter, Values
from censura.parts.tape import Tensor

_VANISHED = 1e-4
_NEARLY_SINGULAR = 2e-3


@dataclass(eq=False)
class Scale(Parameter):
    """A variance or a covariance matrix."""

    pivot: Floats | None = field(default=None, kw_only=True)
    """Under a model of the scale, its value is that at these predictors, and its estimate at 0."""

    def to_origin(self, values: Values, xp: Any = tape) -> Tensor:
        """The estimate divided by the value."""
        return 1.0 if self.pivot is None else xp.exp(-2 * (values["gamma"] * self.pivot).sum())

    def estimate(self, values: Values) -> Any:
        return values[self.key] * self.to_origin(values)


@dataclass(eq=False)
class Variance(Scale):
    """One variance or a vector of them, of about the size `typical`."""

    typical: Any
    may_vanish: bool = False
    """Whether the likelihood stays proper at zero, so that zero can be the estimate."""

    def positive(self) -> Mask:
        return np.ones(self.shape, dtype=bool)

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        free = free if self.shape else free[0]
        return self.typical * (tape.sinh(free) ** 2 if self.may_vanish else tape.exp(2 * free))

    def unconstrain(self, values: Values) -> Floats:
        ratio = np.atleast_1d(np.sqrt(values[self.key] / self.typical))
        return np.arcsinh(ratio) if self.may_vanish else np.log(ratio)

    def value(self, estimates: Estimates) -> Any:
        variance = estimates[self.name]
        if self.may_vanish:
            self.require(variance >= 0, estimates, "zero or more")
        else:
            self.require(variance > 0, estimates, "positive")
        return variance / self.to_origin(estimates)

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        variances, typical = values[self.key].ravel(), np.ravel(self.typical)
        if self.may_vanish:
            return -0.25 * tape.log1p(typical / variances).sum()
        return penalties.for_variances(variances, typical, scarcity)

    def pinned(self, values: Values) -> Mask:
        least = _VANISHED / 10 if self.may_vanish else _VANISHED**2
        return np.atleast_1d(values[self.key] / self.typical < least)

    def at_boundary(self, values: Values) -> str | None:
        names = list(itertools.compress(self.labels, self.pinned(values)))
        return f"{' and '.join(names)} fell to zero" if names else None

    def factor(self, values: Values) -> Tensor:
        """A 1 x 1 square root, for a skewness that this variance scales."""
        return tape.sqrt(values[self.key]).reshape((1, 1))


@dataclass(eq=False)
class Covariance(Scale):
    """``F F'`` with ``F = root @ L`` and L lower triangular; `root` is a factor of typical size."""

    root: Floats
    may_be_singular: bool = False
    diagonal: bool = False
    """If so, `root` is diagonal too."""

    @cached_property
    def entries(self) -> Mask:
        dim = len(self.root)
        return np.eye(dim, dtype=bool) if self.diagonal else np.tri(dim, dtype=bool)

    @property
    def typical(self) -> Floats:
        return self.root @ self.root.T

    @cached_property
    def _on_diagonal(self) -> Mask:
        return self.positive()[self.entries]

    def positive(self) -> Mask:
        return np.eye(len(self.root), dtype=bool)

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        numbers, diagonal = tape.plain(free).copy(), self._on_diagonal
        slopes = np.ones(self.size)
        if not self.may_be_singular:
            numbers[diagonal] = slopes[diagonal] = np.exp(numbers[diagonal])
        lower = np.zeros(self.shape)
        lower[self.entries] = numbers
        factor = tape.record(
            self.root @ lower, (free, lambda g: (self.root.T @ g)[self.entries] * slopes)
        )
        # A skewness needs this very factor: its signs keep the map smooth through a singular D.
        values[f"{self.key} factor"] = factor
        return factor @ factor.T

    def _relative(self, matrix: Floats) -> Floats:
        return np.linalg.solve(self.root, np.linalg.solve(self.root, matrix).T)

    def _lower(self, matrix: Floats) -> np.ndarray:
        relative = self._relative(matrix)
        try:
            return np.linalg.cholesky(relative)
        except np.linalg.LinAlgError:
            roots, vectors = np.linalg.eigh(relative)
            floor = 1e-13 * max(roots[-1], 1e-13)
            return np.linalg.cholesky((vectors * np.maximum(roots, floor)) @ vectors.T)

    def factor(self, values: Values) -> Floats:
        """The factor that `unconstrain` leads to."""
        return self.root @ self._lower(values[self.key])

    def unconstrain(self, values: Values) -> Floats:
        free = self._lower(values[self.key])[self.entries]
        if not self.may_be_singular:
            free[self._on_diagonal] = np.log(free[self._on_diagonal])
        return free

    def value(self, estimates: Estimates) -> Any:
        matrix = estimates[self.name]
        self.require(np.diag(matrix) >= 0, estimates, "a covariance matrix")
        lengths = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        correlation = matrix / lengths / lengths[:, None]
        self.require(np.allclose(correlation, correlation.T, atol=1e-6), estimates, "symmetric")
        least = np.linalg.eigvalsh(correlation)[0]
        if self.may_be_singular:
            self.require(least > -1e-6, estimates, "positive semi-definite")
        else:
            self.require(least > 0, estimates, "positive definite")
        return 0.5 * (matrix + matrix.T) / self.to_origin(estimates)

    def less_singular(self, values: Values) -> Values | None:
        scale = values[self.key]
        if self.may_be_singular or len(scale) == 1 or not np.isfinite(scale).all():
            return None
        lengths = np.sqrt(np.maximum(np.diag(scale), 1e-300))
        roots, vectors = np.linalg.eigh(scale / lengths / lengths[:, None])
        if roots[0] > _NEARLY_SINGULAR:
            return None
        thin = lengths * vectors[:, 0]
        return values | {self.key: scale + 9 * abs(roots[0]) * np.outer(thin, thin)}

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        scale = values[self.key]
        if self.may_be_singular:
            return penalties.for_effects(scale, self.typical)
        variances = scale[np.diag_indices(len(self.root))]
        of_variances = penalties.for_variances(variances, np.diag(self.typical), scarcity)
        return of_variances + penalties.for_correlations(scale, scarcity)

    def at_boundary(self, values: Values) -> str | None:
        least = np.linalg.eigvalsh(self._relative(values[self.key]))[0]
        if least < (_VANISHED if self.may_be_singular else _VANISHED**2):
            return f"{self.name} is singular: a variance is zero, or a correlation is perfect"
        return None
