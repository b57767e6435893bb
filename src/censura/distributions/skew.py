"""The skew families: X given that q hidden coordinates are positive.

The hidden coordinates have location tau, scale psi + lam'lam, and cross-scale scale^(1/2) lam
with X, where the square root is the symmetric one.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from censura.distributions import checks
from censura.distributions.generators import student
from censura.distributions.law import Law
from censura.distributions.selection import Selection
from censura.errors import InputError
from censura.kernels.arrays import Floats


def _root(law: Law) -> tuple[Floats, Floats]:
    """Return the Cholesky factor L and the rotation Q for which scale^(1/2) = L Q.

    Unlike an eigendecomposition, this stays exact when coordinates have very different units.
    """
    left, _, right = np.linalg.svd(law.cholesky)
    return law.cholesky, (left @ right).T


class _Skew(Selection):
    """What the four skew families share."""

    def __init__(
        self, loc: Floats, scale: Floats, lam: Floats, nu: float, tau: Floats, psi: Floats
    ) -> None:
        dim, hidden = lam.shape
        symmetric = Law.unrestricted(student(nu), loc, scale)
        factor, rotation = _root(symmetric)
        cross = factor @ rotation @ lam
        joint = np.block([[scale, cross], [cross.T, psi + lam.T @ lam]])
        if not checks.is_positive_definite(joint):
            raise InputError(
                "lam is so large that the law cannot be told from a truncated one. Keep |lam| "
                "below 1e6, or use truncate()."
            )
        lower = np.concatenate([np.full(dim, -np.inf), np.zeros(hidden)])
        upper = np.full(dim + hidden, np.inf)
        centre = np.concatenate([loc, tau])
        super().__init__(Law(symmetric.generator, centre, joint, lower, upper), dim)
        self.loc, self.scale = loc, scale

    def _like(self, law: Law, dim: int) -> Selection:
        if law.size - dim != self._law.size - self.dim:
            return Selection(law, dim)
        (part,) = law.generator.components
        shown = np.arange(dim)
        visible, psi = law.take(shown), law.regression(shown)[1]
        unit = np.sqrt(np.diag(psi))
        lam = _root(visible)[1].T @ visible.whitener @ law.scale[:dim, dim:] / unit
        tau = law.loc[dim:] / (unit * math.sqrt(part.factor))
        psi = psi / np.outer(unit, unit)
        found = {"loc": visible.loc, "scale": part.factor * visible.scale, "nu": part.nu}
        if "psi" in self._parameters:
            found |= {"lam": lam, "tau": tau, "psi": (psi + psi.T) / 2}
        else:
            found |= {"lam": lam[:, 0], "tau": tau[0]}
        return type(self)(**{name: found[name] for name in self._parameters})  # type: ignore[arg-type]


class _Extended(_Skew):
    """One hidden coordinate."""

    def __init__(
        self, loc: ArrayLike, scale: ArrayLike, lam: ArrayLike, nu: float, tau: float
    ) -> None:
        centre, matrix = checks.location_and_scale(loc, scale)
        self.lam = checks.vector("lam", lam, len(centre))
        self.tau = checks.parameter("tau", tau, -math.inf)
        super().__init__(centre, matrix, self.lam[:, None], nu, np.array([self.tau]), np.eye(1))


class _Unified(_Skew):
    """Any number of hidden coordinates."""

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        lam: ArrayLike,
        nu: float,
        tau: ArrayLike,
        psi: ArrayLike | None,
    ) -> None:
        centre, matrix = checks.location_and_scale(loc, scale)
        self.lam = checks.numbers("lam", lam)
        if self.lam.ndim != 2 or len(self.lam) != len(centre) or not self.lam.size:
            raise InputError(
                f"lam has shape {self.lam.shape}; it needs {len(centre)} rows, and a column for "
                "each selection coordinate."
            )
        hidden = self.lam.shape[1]
        self.tau = checks.vector("tau", tau, hidden)
        self.psi = np.eye(hidden) if psi is None else checks.scale_matrix("psi", psi)
        if len(self.psi) != hidden:
            raise InputError(f"psi has shape {self.psi.shape}, but lam has {hidden} columns.")
        super().__init__(centre, matrix, self.lam, nu, self.tau, self.psi)


class SkewNormal(_Extended):
    """The skew-normal distribution, and with `tau` its extended form.

    The density is proportional to phi(x; loc, scale) Phi(tau + lam' scale^(-1/2) (x - loc)).

    Parameters
    ----------
    loc : array_like, shape (p,)
        The location, which is not the mean.
    scale : array_like, shape (p, p)
    lam : array_like, shape (p,)
        The skewness.
    tau : float
        The extension. Large values give back the normal.
    """

    _parameters = ("loc", "scale", "lam", "tau")

    def __init__(self, loc: ArrayLike, scale: ArrayLike, lam: ArrayLike, tau: float = 0) -> None:
        super().__init__(loc, scale, lam, math.inf, tau)


class SkewT(_Extended):
    """The skew-t distribution, and with `tau` its extended form.

    The density is proportional to t(x; loc, scale, nu) T(w (tau + lam' z); nu + p), where
    z = scale^(-1/2) (x - loc) and w^2 = (nu + p) / (nu + z'z).

    Parameters
    ----------
    loc : array_like, shape (p,)
        The location, which is not the mean.
    scale : array_like, shape (p, p)
    lam : array_like, shape (p,)
        The skewness.
    nu : float
        The degrees of freedom, any positive number.
    tau : float
        The extension. Large values give back the Student-t.
    """

    _parameters = ("loc", "scale", "lam", "nu", "tau")

    def __init__(
        self, loc: ArrayLike, scale: ArrayLike, lam: ArrayLike, nu: float, tau: float = 0
    ) -> None:
        self.nu = checks.parameter("nu", nu, closed=True)
        super().__init__(loc, scale, lam, self.nu, tau)


class UnifiedSkewNormal(_Unified):
    """The unified skew-normal distribution, with q selection coordinates.

    The density is proportional to phi(x; loc, scale) Phi_q(tau + lam' z; psi), where
    z = scale^(-1/2) (x - loc).

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    lam : array_like, shape (p, q)
    tau : array_like, shape (q,)
    psi : array_like, shape (q, q), optional
        Positive definite, usually a correlation matrix. By default the identity.
    """

    _parameters = ("loc", "scale", "lam", "tau", "psi")

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        lam: ArrayLike,
        tau: ArrayLike = 0,
        psi: ArrayLike | None = None,
    ) -> None:
        super().__init__(loc, scale, lam, math.inf, tau, psi)


class UnifiedSkewT(_Unified):
    """The unified skew-t distribution, with q selection coordinates.

    The density is proportional to t(x; loc, scale, nu) T_q(w (tau + lam' z); psi, nu + p), where
    z = scale^(-1/2) (x - loc) and w^2 = (nu + p) / (nu + z'z).

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    lam : array_like, shape (p, q)
    nu : float
        The degrees of freedom, any positive number.
    tau : array_like, shape (q,)
    psi : array_like, shape (q, q), optional
        Positive definite, usually a correlation matrix. By default the identity.
    """

    _parameters = ("loc", "scale", "lam", "nu", "tau", "psi")

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        lam: ArrayLike,
        nu: float,
        tau: ArrayLike = 0,
        psi: ArrayLike | None = None,
    ) -> None:
        self.nu = checks.parameter("nu", nu, closed=True)
        super().__init__(loc, scale, lam, self.nu, tau, psi)
