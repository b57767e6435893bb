"""The latent Gaussian terms of a model. Each adds ``A u`` to the cells, with ``u ~ N(0, Q^-1)``."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from censura.engines.roots import TINY, covariance_root
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.effects import GroupEffects
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells, Formula
from censura.parts.smooths import KEY, Smooths
from censura.parts.tape import Tensor


class Component(Protocol):
    """One term. Its standard deviation belongs in A, which keeps a variance of zero regular."""

    @property
    def size(self) -> int:
        """The number of its latent variables."""

    @property
    def columns(self) -> Integers:
        """The distinct variables that each cell loads on, (cells, width)."""

    @property
    def links(self) -> tuple[Integers, Integers]:
        """The rows and columns of Q's entries, in one triangle. Repeats are summed."""

    def loadings(self, values: Values) -> Tensor:
        """The entries of A, (cells, width)."""

    def precision(self, values: Values) -> tuple[Tensor, Tensor]:
        """The entries of Q in the order of `links`, and its log-determinant."""


@dataclass(eq=False)
class Standard:
    """A term whose latent variables are independent and standard normal."""

    size: int
    columns: Integers
    formula: Formula

    @property
    def links(self) -> tuple[Integers, Integers]:
        return np.arange(self.size), np.arange(self.size)

    def loadings(self, values: Values) -> Tensor:
        return self.formula(values)

    def precision(self, values: Values) -> tuple[Tensor, Tensor]:
        return np.ones(self.size), 0.0


def of_groups(part: GroupEffects, cells: Cells) -> Standard:
    """A cell of a new group gets the columns of the first, to be dealt with by the caller."""
    width, design = len(part.names), part.loadings(cells)
    columns = np.maximum(part.group[cells.row, None], 0) * width + np.arange(width)
    size = (int(part.group.max()) + 1) * width
    return Standard(size, columns, lambda values: design @ covariance_root(values[part.key]))


def smooth_sds(part: Smooths, values: Values) -> Tensor:
    """The prior standard deviation of each weight."""
    return tape.sqrt(values[KEY] + TINY)[part.owners]


def of_smooths(part: Smooths, cells: Cells) -> Standard:
    places, design = part.loadings(cells)
    return Standard(len(part.owners), places, lambda at: smooth_sds(part, at)[places] * design)


def of_effects(parts: Parts, columns: int) -> list[Standard]:
    """A component for each of the effects, over the first `columns` cells of every row."""
    cells = Cells.of_rows(np.arange(parts.mean.n_rows), columns)
    return [
        of_smooths(part, cells) if isinstance(part, Smooths) else of_groups(part, cells)  # type: ignore[arg-type]
        for part in parts.effects
    ]


class SharedErrors:
    """The errors of a row's cells, split into independent ones and a component that they share.

    Any split gives the same likelihood, under EP too, so the split itself is not on the tape.
    """

    def __init__(self, alone: Parts) -> None:
        """`alone` has no effects."""
        rows, self.width = alone.mean.n_rows, alone.n_columns
        alike = not any(part.signature() for part in alone.variations)
        cells = Cells.of_rows(np.arange(1 if alike else rows), self.width)
        left = cells.at(np.repeat(np.arange(len(cells.row)), self.width))
        right = Cells(left.row, np.tile(np.arange(self.width), len(cells.row)))
        self._entries = alone.covariance(left, right, tape)
        self._source = np.arange(rows * self.width) % len(cells.row)
        columns = np.arange(rows * self.width).reshape(rows, -1).repeat(self.width, axis=0)
        self.component = Standard(rows * self.width, columns, self._loadings)

    def _split(self, values: Values) -> tuple[Tensor, Floats]:
        matrices = self._entries(values).reshape((-1, self.width, self.width))
        precisions = np.diagonal(np.linalg.inv(tape.plain(matrices)), axis1=1, axis2=2)
        return matrices, 0.9 / (self.width * precisions)

    def _loadings(self, values: Values) -> Tensor:
        matrices, own = self._split(values)
        root = covariance_root(matrices - own[:, :, None] * np.eye(self.width))
        return root.reshape((-1, self.width))[self._source]

    def variances(self, values: Values) -> Floats:
        """Of what is left to each cell."""
        return self._split(values)[1].ravel()[self._source]
