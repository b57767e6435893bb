"""The distribution of |X|, as a mixture of reflected, truncated pieces of X."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censura.distributions import routes
from censura.distributions.base import Distribution, clip_boxes
from censura.distributions.draws import draw
from censura.distributions.integration import shares
from censura.distributions.law import Law
from censura.distributions.moments import Moments, moments, pooled
from censura.distributions.probabilities import log_mass, log_total
from censura.distributions.products import product_moment
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers

if TYPE_CHECKING:
    from censura.distributions.selection import Selection

MAX_DIMENSION = 12
_BATCH_BOXES = 2**16
_SHARE_TOL = 1e-4


class _Piece(NamedTuple):
    share: float
    law: Law
    error: float


class Folded(Distribution):
    """The distribution of |X|, as `Distribution.fold` returns it.

    Attributes
    ----------
    parent : Distribution
        The distribution of X.
    """

    def __init__(self, parent: "Selection", lower: Floats, upper: Floats) -> None:
        if parent.dim > MAX_DIMENSION:
            raise InputError(
                f"Folding {parent.dim} coordinates takes 2^{parent.dim} terms; the limit is "
                f"{MAX_DIMENSION} coordinates. Fold a marginal(), or take abs(rvs())."
            )
        low, high = parent.support()
        # A limit on |X| from above is an ordinary truncation of X; one from below leaves a gap.
        if (upper < np.maximum(-low, high)).any():
            parent = parent._truncate(np.maximum(low, -upper), np.minimum(high, upper))
        self.parent, self.dim, self._gap = parent, parent.dim, lower

    def __repr__(self) -> str:
        gap = f".truncate({self._gap.tolist()})" if self._gap.any() else ""
        return f"{self.parent!r}.fold(){gap}"

    def support(self) -> tuple[Floats, Floats]:
        low, high = self.parent.support()
        return np.maximum(self._gap, np.maximum(low, -high)), np.maximum(-low, high)

    def fold(self) -> Distribution:
        return self

    def _truncate(self, lower: Floats, upper: Floats) -> Distribution:
        return Folded(self.parent, lower, upper)

    def _marginal(self, indices: Integers) -> Distribution:
        if np.delete(self._gap, indices).any():
            raise self._not_closed("leaving out a coordinate that is truncated from below")
        unlimited = np.full(len(indices), np.inf)
        return Folded(self.parent._marginal(indices), self._gap[indices], unlimited)

    def _landmarks(self) -> tuple[Floats, Floats]:
        centre, spread = self.parent._landmarks()
        return np.clip(np.abs(centre), *self.support()), spread

    def _logprob(self, lower: Floats, upper: Floats, tol: float) -> tuple[Floats, Floats]:
        values, errors = np.full(len(lower), -np.inf), np.zeros(len(lower))
        lower, upper, rows = clip_boxes(lower, upper, (self._gap, np.full(self.dim, np.inf)))
        mass = np.zeros((2, 1))
        if self._gap.any():
            tol /= 2
            mass[:] = self._reflections(self._gap[None], np.full((1, self.dim), np.inf), tol)
        step = max(_BATCH_BOXES >> self.dim, 1)
        for start in range(0, len(rows), step):
            batch = slice(start, start + step)
            value, error = self._reflections(lower[batch], upper[batch], tol)
            values[rows[batch]], errors[rows[batch]] = value - mass[0], error + mass[1]
        return values, errors

    def _reflections(self, lower: Floats, upper: Floats, tol: float) -> tuple[Floats, Floats]:
        """Sum the parent over each box's mirror images. Images that touch at zero are merged."""
        merged = (lower == 0) & (upper > 0)
        lower = np.where(merged, -upper, lower)
        flips = np.array(list(_flips(np.flatnonzero(~merged.all(axis=0)), self.dim)))[:, None]
        distinct = ~(flips & merged).any(axis=2)
        low, high = np.where(flips, -upper, lower), np.where(flips, -lower, upper)
        values, errors = np.full(distinct.shape, -np.inf), np.zeros(distinct.shape)
        values[distinct], errors[distinct] = self.parent._logprob(
            low[distinct], high[distinct], tol
        )
        return log_total(values, errors)

    def _pieces(self, kept: Integers, signed: Integers, tol: float | None) -> list[_Piece]:
        """Return laws of the `kept` coordinates whose mixture is |X| in the `signed` ones."""
        gaps = np.flatnonzero(self._gap)
        indices = np.concatenate([kept, np.setdiff1d(gaps, kept)])
        law = self.parent._law.marginal(indices)
        split = np.flatnonzero(np.isin(indices, np.union1d(signed, gaps)))
        floor = np.full(law.size, -np.inf)
        floor[split] = self._gap[indices[split]]
        laws = [
            law.rescaled(1.0 - 2.0 * flip, np.zeros(law.size)).within(floor)
            for flip in _flips(split, law.size)
        ]
        laws = [piece for piece in laws if (piece.lower < piece.upper).all()]
        if len(laws) == 1:
            return [_Piece(1.0, laws[0], 0.0)]
        # Errors of separate pieces partly cancel, so each of many can be rougher.
        tol = (tol or _SHARE_TOL) * np.sqrt(len(laws)) / 2
        masses, errors = np.array([log_mass(piece, tol) for piece in laws]).T
        pieces = map(_Piece, shares(masses), laws, errors)
        return [piece for piece in pieces if piece.share > 1e-30]

    def _moments(self, order: int, method: str, tol: float | None) -> Moments:
        law = self.parent._law
        growth = 0 if law.bounded[: self.dim].all() else order
        routes.require_moment(law, growth, "The mean" if order == 1 else "The covariance")
        # Each entry needs the signs of its own coordinates only, unless all are split anyway.
        groups = [[index] for index in range(self.dim)]
        if order == 2:
            groups = [list(pair) for pair in itertools.combinations(range(self.dim), 2)] + groups
        if self._gap.all():
            groups = [list(range(self.dim))]
        mean, cov, error = np.empty(self.dim), np.eye(self.dim), 0.0
        used: set[str] = set()
        for group in map(np.array, groups):
            pieces = self._pieces(group, group, tol)
            parts = [moments(piece.law, len(group), order, method, tol) for piece in pieces]
            share, _, share_error = map(np.array, zip(*pieces, strict=True))
            means, covs, errors, methods = zip(*parts, strict=True)
            mean[group], cov[np.ix_(group, group)] = pooled(share, np.array(means), np.array(covs))
            error, used = max(error, share @ (share_error + errors)), used | set(methods)
        return Moments(mean, cov, float(error), " and ".join(sorted(used)))

    def _moment(self, power: Integers, method: str, tol: float | None) -> float:
        law, kept = self.parent._law, np.flatnonzero(power)
        growth = int(power[~law.bounded[: self.dim]].sum())
        routes.require_moment(law, growth, f"The moment {tuple(power.tolist())}")
        pieces = self._pieces(kept, np.flatnonzero(power % 2), tol)
        values = [product_moment(piece.law, power[kept], method, tol) for piece in pieces]
        return float(np.dot([piece.share for piece in pieces], values))

    def _draw(
        self, count: int, rng: np.random.Generator, method: str, burn_in: int, thin: int
    ) -> Floats:
        pieces = self._pieces(np.arange(self.dim), np.arange(0), None)
        chosen = rng.choice(len(pieces), count, p=[piece.share for piece in pieces])
        draws = np.empty((count, self.dim))
        for index, number in zip(*np.unique(chosen, return_counts=True), strict=True):
            part = draw(pieces[index].law, int(number), rng, method, burn_in, thin)
            draws[chosen == index] = np.abs(part[:, : self.dim])
        return draws


def _flips(split: Integers, size: int) -> Iterator[NDArray[np.bool_]]:
    """Yield a mask (size,) for every subset of the `split` coordinates."""
    for choice in itertools.product((False, True), repeat=len(split)):
        flip = np.zeros(size, dtype=bool)
        flip[split] = choice
        yield flip
