"""The symmetric families: densities |scale|^(-1/2) g(t), t = (x - loc)' scale^-1 (x - loc)."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from censura.distributions import checks
from censura.distributions.generators import (
    BetaMixture,
    Gaussian,
    GaussianMixture,
    Generator,
    Student,
    student,
)
from censura.distributions.law import Law
from censura.distributions.profiles import KotzProfile, LogisticProfile, UserProfile
from censura.distributions.selection import Selection


class Elliptical(Selection):
    """The elliptical distribution with any decreasing density generator.

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
        The scale matrix. In one dimension it is the square of the usual scale.
    generator : callable
        A decreasing function g(t) of the squared Mahalanobis distance t >= 0, known up to a
        constant. It is faster if it takes arrays.
    log : bool
        Whether `generator` returns log g(t), which keeps far tails from underflowing.
    """

    _parameters: tuple[str, ...] = ("loc", "scale")

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        generator: Callable[[Any], Any] | Generator,
        *,
        log: bool = False,
    ) -> None:
        centre, matrix = checks.location_and_scale(loc, scale)
        if not isinstance(generator, Generator):
            generator = UserProfile(len(centre), generator, log)
        super().__init__(Law.unrestricted(generator, centre, matrix), len(centre))
        self.loc, self.scale = centre, matrix

    def _like(self, law: Law, dim: int) -> Selection:
        if len(law.cut):
            return Selection(law, dim)
        return self._member(law) or Elliptical(law.loc, law.scale, law.generator)

    def _member(self, law: Law) -> Selection | None:
        """Return the law as a member of this named family, if it is one."""
        return None


class Normal(Elliptical):
    """The multivariate normal distribution.

    Parameters
    ----------
    loc : array_like, shape (p,)
        The mean.
    scale : array_like, shape (p, p)
        The covariance matrix. In one dimension it is the variance.
    """

    def __init__(self, loc: ArrayLike, scale: ArrayLike) -> None:
        super().__init__(loc, scale, Gaussian())

    def _member(self, law: Law) -> Selection:
        return Normal(law.loc, law.scale)


class StudentT(Elliptical):
    """The multivariate Student-t distribution: g(t) = (1 + t / nu)^(-(nu + p) / 2).

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    nu : float
        The degrees of freedom, any positive number. Infinity gives the normal.
    """

    _parameters = ("loc", "scale", "nu")

    def __init__(self, loc: ArrayLike, scale: ArrayLike, nu: float) -> None:
        self.nu = checks.parameter("nu", nu, closed=True)
        super().__init__(loc, scale, student(self.nu))

    def _member(self, law: Law) -> Selection:
        (part,) = law.generator.components
        return StudentT(law.loc, part.factor * law.scale, part.nu)


class PearsonVII(Elliptical):
    """The Pearson type VII distribution: g(t) = (1 + t / nu)^-m.

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    m : float
        Above p / 2. The tails are those of a t with 2 m - p degrees of freedom.
    nu : float
        Positive.
    """

    _parameters = ("loc", "scale", "m", "nu")

    def __init__(self, loc: ArrayLike, scale: ArrayLike, m: float, nu: float) -> None:
        size = len(checks.scale_matrix("scale", scale))
        self.m, self.nu = checks.parameter("m", m, size / 2), checks.parameter("nu", nu)
        super().__init__(loc, scale, Student(2 * self.m - size, self.nu))

    def _member(self, law: Law) -> Selection:
        (part,) = law.generator.components
        return PearsonVII(law.loc, law.scale, (part.nu + law.size) / 2, part.factor * part.nu)


class Slash(Elliptical):
    """The slash distribution: normal with covariance scale / u, where u is Beta(nu, 1).

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    nu : float
        Positive. The tails are those of a t with 2 nu degrees of freedom.
    """

    _parameters = ("loc", "scale", "nu")

    def __init__(self, loc: ArrayLike, scale: ArrayLike, nu: float) -> None:
        self.nu = checks.parameter("nu", nu)
        super().__init__(loc, scale, BetaMixture(self.nu))

    def _member(self, law: Law) -> Selection | None:
        return Slash(law.loc, law.scale, self.nu) if law.generator == self._law.generator else None


class ContaminatedNormal(Elliptical):
    """A normal whose covariance is scale / rho with probability nu, and otherwise scale.

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    nu : float
        The share of outliers, in (0, 1).
    rho : float
        Their relative precision, in (0, 1].
    """

    _parameters = ("loc", "scale", "nu", "rho")

    def __init__(self, loc: ArrayLike, scale: ArrayLike, nu: float, rho: float) -> None:
        self.nu = checks.parameter("nu", nu, 0, 1)
        self.rho = checks.parameter("rho", rho, 0, 1, closed=True)
        log_weights = (math.log(self.nu), math.log1p(-self.nu))
        super().__init__(loc, scale, GaussianMixture(log_weights, (self.rho, 1.0)))

    def _member(self, law: Law) -> Selection | None:
        share = math.exp(law.generator.components[0].log_weight)
        # Given a far outlier, the share rounds to 1 and only its logarithm keeps the rest.
        if not 0 < share < 1 - 1e-8:
            return None
        return ContaminatedNormal(law.loc, law.scale, share, self.rho)


class _FixedDimension(Elliptical):
    """A family that is closed under invertible maps, but not under marginals or conditionals."""

    def _member(self, law: Law) -> Selection | None:
        if law.size < self.dim:
            return None
        shapes = [getattr(self, name) for name in self._parameters[2:]]
        return type(self)(law.loc, law.scale, *shapes)


class PowerExponential(_FixedDimension):
    """The power exponential distribution: g(t) = exp(-t^beta / 2).

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    beta : float
        Positive. 1 is the normal, 1/2 the Laplace, and large values approach the uniform.
    """

    _parameters = ("loc", "scale", "beta")

    def __init__(self, loc: ArrayLike, scale: ArrayLike, beta: float) -> None:
        size = len(checks.scale_matrix("scale", scale))
        self.beta = checks.parameter("beta", beta)
        super().__init__(loc, scale, KotzProfile(size, 1.0, 0.5, self.beta))


class Kotz(_FixedDimension):
    """The Kotz-type distribution: g(t) = t^(n - 1) exp(-r t^s).

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    n : float
        In (1 - p / 2, 1], where the generator is integrable and decreasing.
    r, s : float
        Positive.
    """

    _parameters = ("loc", "scale", "n", "r", "s")

    def __init__(self, loc: ArrayLike, scale: ArrayLike, n: float, r: float, s: float) -> None:
        size = len(checks.scale_matrix("scale", scale))
        self.n = checks.parameter("n", n, 1 - size / 2, 1, closed=True)
        self.r, self.s = checks.parameter("r", r), checks.parameter("s", s)
        super().__init__(loc, scale, KotzProfile(size, self.n, self.r, self.s))


class Logistic(_FixedDimension):
    """The elliptical logistic distribution: g(t) = exp(-t) / (1 + exp(-t))^2.

    In one dimension this is not the ordinary logistic law, since t is a squared distance.

    Parameters
    ----------
    loc : array_like, shape (p,)
    scale : array_like, shape (p, p)
    """

    def __init__(self, loc: ArrayLike, scale: ArrayLike) -> None:
        super().__init__(loc, scale, LogisticProfile(len(checks.scale_matrix("scale", scale))))
