"""Read a formula's smooths: choose their bases from the data, and evaluate them at any rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from censura.data.design import SmoothTerm, build_expression, read_groups
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.parts.smooths import Smooths
from censura.parts.splines import Basis, CubicSpline, ThinPlate

_DEFAULT_SIZES = {1: 10, 2: 30}
_LARGEST_BASIS, _MOST_LEVELS = 250, 50


class Smooth:
    """One term: a curve, or one for each level of `by`. Over all the rows it averages to zero."""

    def __init__(self, term: SmoothTerm, frame: pd.DataFrame, shares: Floats) -> None:
        """`shares` are the rows' weights, and sum to one."""
        self.term, role = term, f"variable of {term.name}"
        self.variables = [build_expression(text, frame, role) for text in term.variables]
        self.groups = read_groups([term.by], frame) if term.by else None
        self.points = np.column_stack([each.values for each in self.variables]).astype(float)
        self.levels = self.groups.codes if self.groups else np.zeros(len(frame), dtype=np.int64)
        self.curves = [term.name]
        if self.groups:
            self._check_levels()
            self.curves = [f"{term.name}[{label}]" for label in self.groups.labels]
        self.basis = _basis(term, self.points)
        straight, curved = self.basis.straight(self.points), self.basis.curved(self.points)
        self._centre: Floats = shares @ straight
        plane = np.column_stack([np.ones(len(frame)), straight - self._centre])
        rooted = np.sqrt(shares)[:, None]
        lengths: Floats = np.linalg.norm(rooted * plane, axis=0)
        slopes = np.linalg.lstsq(rooted * plane / lengths, rooted * curved)[0]
        self._trend: Floats = slopes / lengths[:, None]
        curved = rooted * (curved - plane @ self._trend)
        # A rotation keeps the penalty, and makes the weights nearly independent given the data too.
        squares, rotation = np.linalg.eigh(curved.T @ curved)
        self._rotation = rotation / np.sqrt(squares.sum())

    def _check_levels(self) -> None:
        assert self.groups
        name, by, labels = self.term.name, self.term.by, self.groups.labels
        if len(labels) > _MOST_LEVELS:
            raise InputError(
                f"In {name}, by= gives each level of {by!r} a curve, and takes at most "
                f"{_MOST_LEVELS} levels, not {len(labels):,}. Merge levels, or for two numeric "
                "variables write s(x, z)."
            )
        pairs = np.unique(np.column_stack([self.levels, self.points]), axis=0)
        counts, least = np.bincount(pairs[:, 0].astype(int)), len(self.variables) + 2
        if counts.min() < least:
            raise InputError(
                f"In {name}, the level {labels[counts.argmin()]} of {by!r} has {counts.min()} "
                f"distinct values, and a curve needs {least}. Merge that level, or drop its rows."
            )

    def read(self, frame: pd.DataFrame) -> tuple[Floats, Integers]:
        """The variables and the level of each row."""
        points = np.column_stack([each.transform(frame) for each in self.variables]).astype(float)
        if not self.groups:
            return points, np.zeros(len(frame), dtype=np.int64)
        levels = self.groups.new_codes(frame)
        for row in np.flatnonzero(levels < 0)[:1]:
            raise InputError(
                f"Column {self.term.by!r}, row {frame.index[row]}: {self.term.name} has no curve "
                f"for the level {frame[self.term.by].iloc[row]}. Use one that was fitted."
            )
        return points, levels

    def straight(self, points: Floats, levels: Integers) -> Floats:
        """The columns that are not penalised, curve by curve."""
        own = levels[:, None] == np.arange(len(self.curves))
        columns = self.basis.straight(points) - self._centre
        return (own[:, :, None] * columns[:, None]).reshape(len(points), -1)

    def curved(self, points: Floats) -> Floats:
        plane = self._trend[0] + (self.basis.straight(points) - self._centre) @ self._trend[1:]
        return (self.basis.curved(points) - plane) @ self._rotation

    @property
    def size(self) -> int:
        """The penalised weights of one curve."""
        return len(self._rotation)

    @property
    def slope_names(self) -> list[str]:
        """Of the straight part of any one curve."""
        several = len(self._centre) > 1
        return [f" slope in {x}" if several else " slope" for x in self.term.variables][
            : len(self._centre)
        ]


def _basis(term: SmoothTerm, points: Floats) -> Basis:
    distinct, dim = np.unique(points, axis=0), points.shape[1]
    least = max(dim + 2, term.k or 0)
    size = term.k or min(_DEFAULT_SIZES[dim], len(distinct))
    if len(distinct) < least:
        remedy = "Lower k=." if len(distinct) >= dim + 2 else "Enter it as a plain term."
        raise InputError(
            f"{term.name} needs {least} distinct values, but has {len(distinct)}. {remedy}"
        )
    if not dim + 2 <= size <= _LARGEST_BASIS:
        raise InputError(f"In {term.name}, k= must be from {dim + 2} to {_LARGEST_BASIS}.")
    if dim == 2:
        flat = np.ptp(distinct, axis=0).min() == 0
        if flat or abs(np.asarray(np.corrcoef(distinct.T))[0, 1]) > 1 - 1e-10:
            raise InputError(f"In {term.name}, the points lie on a line. Smooth one variable.")
        return ThinPlate.over(distinct, size)
    if not term.cyclic:
        return CubicSpline.through(np.quantile(distinct, np.linspace(0, 1, size)), False)
    low, high = term.cyclic
    if np.ptp((distinct - low) % (high - low)) < 1e-9 * (high - low):
        raise InputError(
            f"In {term.name}, every value falls on one point of the cycle {term.cyclic}. Give "
            "cyclic= the ends of one whole cycle, in the variable's own units."
        )
    return CubicSpline.through(np.linspace(low, high, max(size, 4)), True)


class SmoothDesign:
    """All the smooths of a formula. Their straight parts follow the fixed terms in the design.

    A straight part that earlier columns already span, as in ``x + s(x)``, is left out.
    """

    def __init__(
        self,
        terms: Sequence[SmoothTerm],
        frame: pd.DataFrame,
        fixed: Floats,
        responses: Sequence[str],
        weights: Floats | None,
    ) -> None:
        shares = np.ones(len(frame)) if weights is None else weights
        self.smooths = [Smooth(term, frame, shares / shares.sum()) for term in terms]
        self._responses = tuple(responses)
        self.own_rows = [(each.points, each.levels) for each in self.smooths]
        columns = self._all_straight(self.own_rows)
        self._kept = _independent(fixed, columns)
        labels = [
            (curve, curve + slope)
            for each in self.smooths
            for curve in each.curves
            for slope in each.slope_names
        ]
        self.names = tuple(labels[k][1] for k in self._kept)
        self.curves = tuple(curve for each in self.smooths for curve in each.curves)
        self._positions = tuple(
            tuple(fixed.shape[1] + j for j, k in enumerate(self._kept) if labels[k][0] == curve)
            for curve in self.curves
        )
        self.columns = [name for each in self.smooths for x in each.variables for name in x.columns]
        self.columns += [term.by for term in terms if term.by]

    def read(self, frame: pd.DataFrame) -> list[tuple[Floats, Integers]]:
        return [each.read(frame) for each in self.smooths]

    def _all_straight(self, rows: list[tuple[Floats, Integers]]) -> Floats:
        return np.hstack([each.straight(*at) for each, at in zip(self.smooths, rows, strict=True)])

    def straight(self, rows: list[tuple[Floats, Integers]]) -> Floats:
        """The columns that they add to the mean's design."""
        return self._all_straight(rows)[:, self._kept]

    def part(self, rows: list[tuple[Floats, Integers]]) -> Smooths:
        designs, places, sizes = [], [], []  # type: ignore[var-annotated]
        for each, (points, levels) in zip(self.smooths, rows, strict=True):
            designs.append(each.curved(points))
            places.append(sum(sizes) + levels[:, None] * each.size + np.arange(each.size))
            sizes += [each.size] * len(each.curves)
        return Smooths(
            design=np.hstack(designs),
            places=np.hstack(places),
            owner=np.repeat(np.arange(len(sizes)), sizes),
            curves=self.curves,
            straight=self._positions,
            responses=self._responses,
        )


def _independent(fixed: Floats, columns: Floats) -> list[int]:
    """Which columns add a direction to `fixed` and to those before them."""
    kept, span = [], np.linalg.qr(fixed)[0]
    for position, column in enumerate(columns.T):
        rest = column - span @ (span.T @ column)
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(column):
            kept.append(position)
            span = np.column_stack([span, rest / np.linalg.norm(rest)])
    return kept
