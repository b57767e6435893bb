"""The interface that every distribution shares."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from censura.distributions import checks, risk
from censura.distributions.integration import warn_if_short
from censura.distributions.moments import Moments
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers

Seed = int | np.random.SeedSequence | np.random.Generator | None


class Distribution(ABC):
    """A continuous distribution on p coordinates.

    Points have shape (..., p), and results are batched over the leading axes. When p is 1 the
    last axis may be left out. A single number stands for every coordinate.

    Attributes
    ----------
    dim : int
        The number of coordinates, p.
    """

    dim: int

    def logprob(
        self, lower: ArrayLike, upper: ArrayLike, tol: float = 1e-3, *, return_error: bool = False
    ) -> Any:
        """Return the log-probability of the box from `lower` to `upper`.

        Parameters
        ----------
        lower, upper : array_like, shape (..., p)
            Ends may be infinite. A cell with equal, finite ends is observed and enters through
            its density, so the result is the log-likelihood of a censored row.
        tol : float
            The standard error of the log to reach.
        return_error : bool
            Also return the estimated error of each value.

        Returns
        -------
        float or ndarray, shape (...)
        """
        ends = checks.points("lower", lower, self.dim), checks.points("upper", upper, self.dim)
        try:
            low, high = ends if ends[0].shape == ends[1].shape else np.broadcast_arrays(*ends)
        except ValueError:
            shapes = f"lower has shape {ends[0].shape} and upper {ends[1].shape}"
            raise InputError(f"{shapes}; they must broadcast together.") from None
        if (low > high).any():
            place = tuple(np.argwhere(low > high)[0].tolist())
            raise InputError(
                f"The box is empty: at {list(place)}, lower ({low[place]:g}) is above upper "
                f"({high[place]:g}). Put the smaller limit in lower."
            )
        tol = checks.parameter("tol", tol)
        values, errors = self._logprob(low.reshape(-1, self.dim), high.reshape(-1, self.dim), tol)
        warn_if_short("The log-probability", errors.max(initial=0.0), tol)
        values, errors = values.reshape(low.shape[:-1])[()], errors.reshape(low.shape[:-1])[()]
        return (values, errors) if return_error else values

    def prob(self, lower: ArrayLike, upper: ArrayLike, tol: float = 1e-3) -> Any:
        """Return the exponential of `logprob`."""
        return np.exp(self.logprob(lower, upper, tol))

    def logpdf(self, x: ArrayLike, tol: float = 1e-3) -> Any:
        """Return the log-density at points (..., p). `tol` bears on a normalising constant."""
        x = checks.points("x", x, self.dim)
        return self.logprob(x, x, tol)

    def pdf(self, x: ArrayLike, tol: float = 1e-3) -> Any:
        """Return the density at points (..., p)."""
        return np.exp(self.logpdf(x, tol))

    def logcdf(self, x: ArrayLike, tol: float = 1e-3) -> Any:
        """Return log P(X <= x) for points (..., p), to a standard error of `tol`."""
        return self.logprob(-np.inf, checks.points("x", x, self.dim), tol)

    def cdf(self, x: ArrayLike, tol: float = 1e-3) -> Any:
        """Return P(X <= x) for points (..., p), to a relative standard error of `tol`."""
        return np.exp(self.logcdf(x, tol))

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        rng: Seed = None,
        *,
        method: str = "auto",
        burn_in: int = 500,
        thin: int = 1,
    ) -> Floats:
        """Return random draws, of shape (*size, p).

        Parameters
        ----------
        size : int or tuple of int, optional
            By default one draw, of shape (p,).
        rng : int or numpy.random.Generator, optional
        method : {"auto", "exact", "slice"}
            "exact" gives independent draws. Under truncation it needs a normal, a t, a Pearson
            VII or a skew form of them. "slice" runs a Markov chain, for any generator. "auto" is
            "exact" wherever that applies.
        burn_in, thin : int
            Sweeps of the chain before the first draw, and sweeps for each draw.
        """
        lengths = () if size is None else size if isinstance(size, tuple | list) else (size,)
        shape = tuple(checks.count("size", length) for length in lengths)
        draws = self._draw(
            int(np.prod(shape)),
            np.random.default_rng(rng),
            checks.choice("method", method, ("auto", "exact", "slice")),
            checks.count("burn_in", burn_in),
            checks.count("thin", thin, least=1),
        )
        return draws.reshape(*shape, self.dim)

    def moments(self, *, method: str = "auto", tol: float | None = None) -> Moments:
        """Return the mean and covariance together, with their error.

        Parameters
        ----------
        method : {"auto", "recurrence", "quadrature", "lattice"}
            "auto" takes the recurrence, or quadrature where that is more accurate, for up to two
            truncated or selection coordinates, and lattice rules above that.
        tol : float, optional
            The standard error to reach, in units of the standard deviations. By default the aim
            is 2e-5, but an error below 5e-3 is accepted once further work would be slow.

        Raises
        ------
        InputError
            If the moments do not exist. The message gives the condition.
        """
        return self._moments(2, method, tol)

    def mean(self, *, method: str = "auto", tol: float | None = None) -> Floats:
        """Return the mean, of shape (p,). The arguments are those of `moments`."""
        return self._moments(1, method, tol).mean

    def cov(self, *, method: str = "auto", tol: float | None = None) -> Floats:
        """Return the covariance, of shape (p, p). The arguments are those of `moments`."""
        return self._moments(2, method, tol).cov

    def moment(self, power: ArrayLike, *, method: str = "auto", tol: float | None = None) -> float:
        """Return E[X_1^k_1 ... X_p^k_p] for whole exponents `power` = (k_1, ..., k_p).

        `tol` is relative to the size of the product; `method` is that of `moments`.
        """
        return self._moment(checks.exponents(power, self.dim), method, tol)

    def truncate(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> "Distribution":
        """Return the distribution of X given lower <= X <= upper. Ends may be infinite."""
        low = checks.vector("lower", lower, self.dim, finite=False)
        high = checks.vector("upper", upper, self.dim, finite=False)
        support = self.support()
        low, high = np.maximum(low, support[0]), np.minimum(high, support[1])
        checks.nonempty(low, high)
        return self._truncate(low, high)

    def marginal(self, indices: ArrayLike) -> "Distribution":
        """Return the distribution of the coordinates at `indices`, in that order."""
        return self._marginal(checks.coordinates(indices, self.dim))

    def conditional(self, indices: ArrayLike, values: ArrayLike) -> "Distribution":
        """Return the distribution of the other coordinates, given `values` at `indices`."""
        known = checks.coordinates(indices, self.dim)
        given = checks.vector("values", values, len(known))
        if len(known) == self.dim:
            raise InputError("indices name every coordinate; leave at least one unknown.")
        lower, upper = self.support()
        for index in known[(given < lower[known]) | (given > upper[known])]:
            raise InputError(
                f"The value for coordinate {index} is outside its support, which runs from "
                f"{lower[index]:g} to {upper[index]:g}."
            )
        return self._conditional(known, given)

    def affine(self, matrix: ArrayLike, shift: ArrayLike = 0.0) -> "Distribution":
        """Return the distribution of matrix @ X + shift.

        `matrix` has shape (m, p) and independent rows. A vector (p,) is one row, and a single
        number multiplies every coordinate.
        """
        rows = checks.numbers("matrix", matrix)
        rows = rows * np.eye(self.dim) if rows.ndim == 0 else np.atleast_2d(rows)
        if rows.ndim > 2 or rows.shape[1] != self.dim or not len(rows):
            raise InputError(f"matrix has shape {rows.shape}; it must have {self.dim} columns.")
        return self._affine(rows, checks.vector("shift", shift, len(rows)))

    def ppf(self, level: ArrayLike) -> Floats:
        """Return each coordinate's marginal quantile, of shape (..., p) for levels (..., p)."""
        return risk.quantiles(self, checks.points("level", level, self.dim))

    def value_at_risk(self, level: float = 0.95, weights: ArrayLike = 1.0) -> float:
        """Return the quantile at `level` of the total loss S = weights @ X."""
        return risk.value_at_risk(self, level, weights)

    def tail_expectation(self, level: float = 0.95, weights: ArrayLike = 1.0) -> float:
        """Return E[S | S > value at risk], the expected shortfall of S = weights @ X."""
        return risk.tail_expectation(self, level, weights)

    def tail_allocation(self, level: float = 0.95, weights: ArrayLike = 1.0) -> Floats:
        """Return each part E[weights_i X_i | S > value at risk] of the `tail_expectation`."""
        return risk.tail_allocation(self, level, weights)

    def multivariate_tail_expectation(self, level: ArrayLike = 0.95) -> Floats:
        """Return E[X | every X_i exceeds its own quantile], for one level or one a coordinate."""
        return self.truncate(self.ppf(checks.vector("level", level, self.dim))).mean()

    @abstractmethod
    def support(self) -> tuple[Floats, Floats]:
        """Return the lower and upper limits, each of shape (p,), that truncation has set."""

    @abstractmethod
    def fold(self) -> "Distribution":
        """Return the distribution of |X|, coordinate by coordinate, for p up to 12."""

    @abstractmethod
    def _logprob(self, lower: Floats, upper: Floats, tol: float) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _draw(
        self, count: int, rng: np.random.Generator, method: str, burn_in: int, thin: int
    ) -> Floats: ...

    @abstractmethod
    def _moments(self, order: int, method: str, tol: float | None) -> Moments: ...

    @abstractmethod
    def _moment(self, power: Integers, method: str, tol: float | None) -> float: ...

    @abstractmethod
    def _truncate(self, lower: Floats, upper: Floats) -> "Distribution": ...

    @abstractmethod
    def _marginal(self, indices: Integers) -> "Distribution": ...

    @abstractmethod
    def _landmarks(self) -> tuple[Floats, Floats]:
        """Return a typical value and a typical spread of each coordinate, to start searches."""

    def _conditional(self, indices: Integers, values: Floats) -> "Distribution":
        raise self._not_closed("conditioning")

    def _affine(self, matrix: Floats, shift: Floats) -> "Distribution":
        raise self._not_closed("sums and affine maps")

    def _mean_in_tail(self, weights: Floats, threshold: float) -> Floats:
        """Return E[X | weights @ X > threshold]."""
        raise self._not_closed("sums and affine maps")

    def _not_closed(self, operation: str) -> InputError:
        return InputError(
            f"A {type(self).__name__.lower()} distribution is not closed under {operation}. Do "
            "that step first, or work with draws from rvs()."
        )


def clip_boxes(
    lower: Floats, upper: Floats, support: tuple[Floats, Floats]
) -> tuple[Floats, Floats, Integers]:
    """Return the boxes (boxes, p) that meet the support, cut down to it, and their rows."""
    low, high = np.maximum(lower, support[0]), np.minimum(upper, support[1])
    observed = (lower == upper) & (low == high) & np.isfinite(low)
    rows = np.flatnonzero(((low < high) | observed).all(axis=1))
    return low[rows], high[rows], rows
