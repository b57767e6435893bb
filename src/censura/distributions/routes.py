"""Whether a moment exists, and which method computes it."""

from censura.distributions import checks
from censura.distributions.integration import Accuracy
from censura.distributions.law import Law
from censura.distributions.quadrature import MAX_DIMENSION
from censura.distributions.recurrence import obstacle
from censura.errors import InputError

METHODS = ("auto", "recurrence", "quadrature", "lattice")
DEFAULT_ACCURACY = Accuracy(aim=2e-5, required=5e-3)
# Past this bound the recurrence has lost digits to cancellation, and quadrature does better.
TRUSTED_RECURRENCE = 1e-8


def accuracy_for(tol: float | None) -> Accuracy:
    """Return the accuracy that a user's `tol` stands for."""
    if tol is None:
        return DEFAULT_ACCURACY
    tol = checks.parameter("tol", tol)
    return Accuracy(tol, tol)


def require_moment(law: Law, growth: int, what: str) -> None:
    """Refuse a moment of order `growth` in the unbounded coordinates if it is not finite."""
    index, bounded = law.generator.tail_index, int(law.bounded.sum())
    if growth and growth >= index + bounded:
        raise InputError(
            f"{what} does not exist. Its order in the unbounded coordinates, {growth}, must be "
            f"below the tail index, {index:g} (nu for the t), plus the number of coordinates with "
            f"two finite limits, {bounded}."
        )


def routes(law: Law, method: str, order: int, powers: int) -> tuple[str, ...]:
    """Return the methods to try in turn, for `powers` moments of this order."""
    checks.choice("method", method, METHODS)
    size = len(law.cut)
    if size == 0:
        return ("closed form",)
    if method == "quadrature" and size > MAX_DIMENSION:
        raise InputError(
            f"Quadrature takes at most {MAX_DIMENSION} truncated or selection coordinates, and "
            f"here are {size}. Use method='lattice'."
        )
    if method == "recurrence" and (error := obstacle(law, order, powers)):
        raise error
    if method != "auto":
        return (method,)
    if size > MAX_DIMENSION:
        return ("lattice",)
    if law.generator.components and not obstacle(law, order, powers):
        return ("recurrence", "quadrature")
    return ("quadrature",)
