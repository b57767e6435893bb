"""Refusing a design whose coefficients the data cannot tell apart."""

import numpy as np

from censura.data.columns import listing
from censura.errors import InputError

# The share of a column's length that the columns before it must leave unexplained.
_TOLERANCE = 1e-10


def refuse_collinear(matrix: np.ndarray, names: tuple[str, ...]) -> None:
    """Raise, naming the terms, if a column is a combination of others. Units do not matter."""
    rows, terms = matrix.shape
    if terms > rows:
        raise InputError(
            f"The predictors make {terms} terms ({listing(names, 5)}), but there are only {rows} "
            "rows. Use fewer predictors, or factors with fewer levels."
        )
    if terms == 0 or _clearly_independent(matrix):
        return
    largest = np.abs(matrix).max(axis=0)
    if not largest.all():
        raise InputError(
            f"The term {names[int(largest.argmin())]!r} is zero in every row, so its coefficient "
            "cannot be estimated. Remove it, or merge the levels that never occur together."
        )
    scaled = matrix / largest
    triangle = np.asarray(np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r"))
    dependent = np.abs(np.diag(triangle)) < _TOLERANCE
    if dependent.any():
        first = int(dependent.argmax())
        weights = np.abs(np.linalg.solve(triangle[:first, :first], triangle[:first, first]))
        partners = [names[term] for term in np.flatnonzero(weights > 1e-7 * weights.max())]
        constant = " (it is constant)" if partners == ["Intercept"] else ""
        raise InputError(
            f"The predictors are collinear: {names[first]!r} is a linear combination of "
            f"{listing(partners)}{constant}. Remove one of these terms."
        )


def _clearly_independent(matrix: np.ndarray) -> bool:
    """A quick test on X'X. It squares the condition number, so it can only acquit."""
    with np.errstate(all="ignore"):
        gram = matrix.T @ matrix
        lengths = np.sqrt(np.diag(gram))
        cosines = gram / np.outer(lengths, lengths)
    return bool(np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > 1e-8)
