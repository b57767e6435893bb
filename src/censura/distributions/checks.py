"""Turning what users pass into arrays, or into an error that says what to change."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers


def numbers(name: str, value: ArrayLike, *, finite: bool = True) -> Floats:
    """Return a copy as floats. NaN is never accepted."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error}).") from None
    bad = ~np.isfinite(array) if finite else np.isnan(array)
    if bad.any():
        place = np.argwhere(bad)[0].tolist()
        remedy = "Give finite numbers." if finite else "Use -inf or inf for an open end."
        raise InputError(f"{name}{place or ''} is {array[tuple(place)]}. {remedy}")
    return array


def vector(name: str, value: ArrayLike, size: int, *, finite: bool = True) -> Floats:
    """Return `size` numbers. A single number stands for all of them."""
    array = numbers(name, value, finite=finite)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} has shape {array.shape}; give one number, or {size} of them.")
    return np.broadcast_to(array, size).copy()


def points(name: str, value: ArrayLike, size: int) -> Floats:
    """Return an array (..., size). In one dimension the last axis may be left out."""
    array = numbers(name, value, finite=False)
    if array.ndim == 0:
        return np.full(size, array)
    if size == 1 and array.shape[-1] != 1:
        return array[..., None]
    if array.shape[-1] != size:
        raise InputError(
            f"{name} has shape {array.shape}; its last axis must hold the {size} coordinates."
        )
    return array


def parameter(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return one number in (low, high), or in (low, high] if `closed`."""
    if type(value) in (float, int) and low < value < high:
        return float(value)
    array = numbers(name, value, finite=False)
    if array.size != 1 or not (low < array.item() < high or (closed and array.item() == high)):
        domain = f"({low:g}, {high:g}{']' if closed else ')'}"
        raise InputError(f"{name} must be one number in {domain}, not {value}.")
    return array.item()


def count(name: str, value: Any, least: int = 0) -> int:
    """Return a whole number that is at least `least`."""
    if not hasattr(value, "__index__") or np.ndim(value) or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return operator.index(value)


def choice(name: str, value: str, options: tuple[str, ...]) -> str:
    """Return one of the options."""
    if value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def is_positive_definite(matrix: Floats) -> bool:
    """Tell whether a symmetric matrix is positive definite beyond rounding, in any units."""
    try:
        pivots = np.linalg.cholesky(matrix).diagonal()
    except np.linalg.LinAlgError:
        return False
    return bool((pivots**2 > 1e-14 * matrix.diagonal()).all())


def _symmetrised(name: str, matrix: Floats) -> Floats:
    widths = np.sqrt(np.abs(np.diag(matrix)))
    uneven = np.abs(matrix - matrix.T) > 1e-8 * np.outer(widths, widths)
    if uneven.any():
        row, column = np.argwhere(uneven)[0]
        raise InputError(
            f"{name} must be symmetric, but entries [{row}, {column}] and [{column}, {row}] differ."
        )
    return (matrix + matrix.T) / 2


def scale_matrix(name: str, value: ArrayLike) -> Floats:
    """Return a symmetric, positive definite matrix. A single number is a 1 by 1 matrix."""
    matrix = numbers(name, value)
    if matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}; it must be a square matrix. For uncorrelated "
            "coordinates use np.diag(variances)."
        )
    if not (matrix == matrix.T).all():
        matrix = _symmetrised(name, matrix)
    if not is_positive_definite(matrix):
        raise InputError(
            f"{name} must be positive definite, but its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Check the correlations, or drop a coordinate "
            "that the others determine."
        )
    return matrix


def location_and_scale(loc: ArrayLike, scale: ArrayLike) -> tuple[Floats, Floats]:
    """Return a location (p,) and a scale matrix (p, p) that agree in size."""
    matrix = scale_matrix("scale", scale)
    centre = numbers("loc", loc)
    if centre.shape not in ((), (len(matrix),)):
        raise InputError(
            f"loc has shape {centre.shape} but scale has shape {matrix.shape}. Give p locations "
            "and a p by p matrix."
        )
    return np.full(len(matrix), centre), matrix


def coordinates(value: ArrayLike, size: int) -> Integers:
    """Return distinct positions among `size` coordinates. Negative ones count from the end."""
    array = np.atleast_1d(value)
    if array.ndim == 1 and array.size and array.dtype.kind in "iu":
        inside = ((-size <= array) & (array < size)).all()
        if inside and len(np.unique(array % size)) == len(array):
            return array.astype(np.int64) % size
    raise InputError(f"indices must be distinct whole numbers from 0 to {size - 1}, not {value!r}.")


def exponents(value: ArrayLike, size: int) -> Integers:
    """Return the exponents of a product moment."""
    array = np.atleast_1d(numbers("power", value))
    if array.shape != (size,) or (array < 0).any() or (array % 1).any() or array.max() > 1e6:
        raise InputError(
            f"power must hold a whole exponent from 0 to 1e6 for each of the {size} coordinates, "
            f"not {value!r}."
        )
    return array.astype(np.int64)


def nonempty(lower: Floats, upper: Floats) -> None:
    """Refuse a box that has no interior."""
    for index in np.flatnonzero(lower >= upper):
        raise InputError(
            f"The box is empty in coordinate {index}: within the support it runs from "
            f"{lower[index]:g} to {upper[index]:g}. Put lower below upper; to hold a coordinate "
            "at one value, use conditional()."
        )
