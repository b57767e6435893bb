"""The value type for censored data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censura.data import bounds, flags
from censura.data.cells import format_cell
from censura.data.transforms import Transform
from censura.errors import InputError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Censored:
    """An immutable array of values, each known to lie between two bounds.

    Equal bounds are an observed value, one infinite bound is left- or right-censoring, two
    finite bounds are an interval, and two infinite bounds are a missing value.

    Parameters
    ----------
    lower, upper : array_like
        The bounds, broadcast to one shape. NaN is an open end.

    Examples
    --------
    >>> Censored.parse(["0.4", "<0.1", ">2400", "1-5", ""])
    Censored([0.4, <0.1, >2400, 1 to 5, missing])
    """

    lower: np.ndarray
    upper: np.ndarray

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        try:
            low, high = _broadcast(np.asarray(lower, dtype=float), np.asarray(upper, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Bounds must be numbers of one shape ({error}). For text, use Censored.parse."
            ) from None
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        faulty = (low > high) | (low == np.inf) | (high == -np.inf)
        if faulty.any():
            first = int(faulty.argmax())
            raise InputError(
                f"At {_position(first, low.shape)}, no number lies between the lower bound "
                f"{low.flat[first]} and the upper bound {high.flat[first]}. Swap or correct them."
            )
        for name, array in (("lower", low), ("upper", high)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @classmethod
    def parse(cls, cells: ArrayLike) -> Censored:
        """Read numbers and laboratory strings: ``<0.1``, ``>2400``, ``0.2 U``, ``1-5``, ``n/a``."""
        shape, (source,) = _sources(cells=np.asarray(cells, dtype=object))
        return cls._shaped(bounds.result_bounds(source), shape)

    @classmethod
    def left(cls, values: ArrayLike, flag: ArrayLike = True) -> Censored:
        """Values that are upper limits where `flag` is true, and observed elsewhere."""
        shape, (source, marks) = _sources(values=values, flag=flag)
        return cls._shaped(bounds.flagged_bounds(source, marks, flags.LEFT), shape)

    @classmethod
    def right(cls, values: ArrayLike, flag: ArrayLike = True) -> Censored:
        """Values that are lower limits where `flag` is true, and observed elsewhere."""
        shape, (source, marks) = _sources(values=values, flag=flag)
        return cls._shaped(bounds.flagged_bounds(source, marks, flags.RIGHT), shape)

    @classmethod
    def interval(cls, lower: ArrayLike, upper: ArrayLike) -> Censored:
        """Values between two ends, given as numbers or text. An empty end is infinite."""
        shape, sources = _sources(lower=lower, upper=upper)
        return cls._shaped(bounds.interval_bounds(*sources), shape)

    @classmethod
    def from_status(
        cls, values: ArrayLike, status: ArrayLike, upper: ArrayLike | None = None
    ) -> Censored:
        """Values with the status codes of brms and bambi.

        The codes are ``"left"``, ``"none"``, ``"right"`` and ``"interval"``, or -1, 0, 1 and 2.
        An interval runs from its value to `upper`.
        """
        ends = {} if upper is None else {"upper": upper}
        shape, sources = _sources(values=values, status=status, **ends)
        return cls._shaped(bounds.status_bounds(*sources), shape)

    @classmethod
    def _shaped(cls, pair: bounds.Bounds, shape: tuple[int, ...]) -> Censored:
        return cls(pair[0].reshape(shape), pair[1].reshape(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of both bounds."""
        return self.lower.shape

    @property
    def is_observed(self) -> np.ndarray:
        """Where the value is known exactly."""
        return self.lower == self.upper

    @property
    def is_left(self) -> np.ndarray:
        """Where only an upper limit is known."""
        return np.isinf(self.lower) & np.isfinite(self.upper)

    @property
    def is_right(self) -> np.ndarray:
        """Where only a lower limit is known."""
        return np.isfinite(self.lower) & np.isinf(self.upper)

    @property
    def is_interval(self) -> np.ndarray:
        """Where the value lies between two different, finite bounds."""
        return np.isfinite(self.lower) & np.isfinite(self.upper) & (self.lower < self.upper)

    @property
    def is_missing(self) -> np.ndarray:
        """Where nothing is known."""
        return np.isinf(self.lower) & np.isinf(self.upper)

    @property
    def is_censored(self) -> np.ndarray:
        """Where the value is left-, right- or interval-censored."""
        return (self.lower < self.upper) & ~self.is_missing

    def filled(self) -> np.ndarray:
        """A stand-in for plots and starting values: the value, limit or midpoint, else NaN."""
        low = np.where(np.isinf(self.lower), self.upper, self.lower)
        high = np.where(np.isinf(self.upper), self.lower, self.upper)
        with np.errstate(invalid="ignore"):
            return np.where(low == high, low, low / 2 + high / 2)

    def log(self) -> Censored:
        """The natural logarithm. That of (0, L] is (-inf, log L]."""
        return self._transformed("log")

    def log10(self) -> Censored:
        """The base-10 logarithm."""
        return self._transformed("log10")

    def sqrt(self) -> Censored:
        """The square root. An open lower end stays open."""
        return self._transformed("sqrt")

    def _transformed(self, name: str) -> Censored:
        shape, (source,) = _sources(values=self.upper)
        pair = self.lower.ravel(), self.upper.ravel()
        return self._shaped(bounds.transformed_bounds(source, pair, Transform(name)), shape)

    def to_strings(self) -> np.ndarray:
        """Laboratory strings of the same shape, which `parse` and formulas read back exactly."""
        cells = map(format_cell, self.lower.ravel().tolist(), self.upper.ravel().tolist())
        return np.array(list(cells), dtype=object).reshape(self.shape)

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, key: Any) -> Censored:
        return Censored(self.lower[key], self.upper[key])

    def __iter__(self) -> Iterator[Censored]:
        return map(Censored, self.lower, self.upper)

    def __neg__(self) -> Censored:
        return Censored(-self.upper, -self.lower)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Censored):
            return NotImplemented
        return np.array_equal(self.lower, other.lower) and np.array_equal(self.upper, other.upper)

    def __reduce__(self) -> tuple[type, bounds.Bounds]:
        # Going through the constructor makes the copies read-only again.
        return Censored, (self.lower, self.upper)

    def __repr__(self) -> str:
        def show(position: Any) -> str:
            pair = (float(f"{bound.flat[position]:.6g}") for bound in (self.lower, self.upper))
            return format_cell(*pair) or "missing"

        positions = np.arange(self.lower.size).reshape(self.shape)
        body = np.array2string(
            positions, separator=", ", prefix="Censored(", formatter={"int": show}, threshold=200
        )
        return f"Censored({body})"


def _broadcast(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InputError(f"The shapes {shapes} do not match") from None


def _position(flat: int, shape: tuple[int, ...]) -> str:
    index = tuple(map(int, np.unravel_index(flat, shape)))
    return f"position {index[0] if len(index) == 1 else index}"


def _sources(**arguments: ArrayLike) -> tuple[tuple[int, ...], list[bounds.Source]]:
    """The common shape of the arguments, and each one flattened."""
    arrays = _broadcast(*map(np.asarray, arguments.values()))
    shape = arrays[0].shape
    return shape, [
        bounds.Source(pd.Series(array.ravel()), f"In {name}", lambda flat: _position(flat, shape))
        for name, array in zip(arguments, arrays, strict=True)
    ]
