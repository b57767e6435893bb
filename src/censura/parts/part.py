"""What every part of a model is: some arrays by row, some parameters, and a formula."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.parts.parameters import Parameter, Values
from censura.parts.tape import Tensor

Formula = Callable[[Values], Tensor]
"""A function of the parameters. A part builds it once, on the namespace `xp` that it is given."""


class Baseline(NamedTuple):
    """A least-squares fit to stand-ins for the censored cells, which scales steps and priors."""

    parameters: list[Parameter]
    """Those of the mean."""
    start: Values
    unit: Floats
    """The residual standard deviation of each response."""
    residuals: Floats
    """(rows, responses), zero where the response is missing."""

    def covariance(self) -> Floats:
        """Of the residuals, shrunk a little to keep it regular."""
        standard = self.residuals / self.unit
        correlation = 0.98 * standard.T @ standard / len(standard)
        np.fill_diagonal(correlation, 1.0)
        return correlation * np.outer(self.unit, self.unit)


class Cells(NamedTuple):
    """Some cells of the table of responses."""

    row: Integers
    column: Integers

    @classmethod
    def of_rows(cls, rows: Integers, columns: int) -> "Cells":
        """The first `columns` cells of each of these rows, row by row."""
        return cls(np.repeat(rows, columns), np.tile(np.arange(columns), len(rows)))

    def at(self, places: Integers) -> "Cells":
        return Cells(self.row[places], self.column[places])


class Latent(NamedTuple):
    """A vector b for each group, whose cells are ``loadings @ b`` plus the errors."""

    mean: Floats
    scale: Floats
    loadings: Floats
    """(cells, len(b))."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """Its arrays follow the rows of the user's table. New rows to predict make a part too."""

    by_row: ClassVar[tuple[str, ...]] = ()
    """The fields that have one entry a row, or are None."""
    by_group: ClassVar[tuple[str, ...]] = ()
    """Those of them that number groups from 0. A new row's group is -1 if the fit lacks it."""

    @property
    def suits_graphs(self) -> bool:
        """If not, a posterior calls back to its formula on the tape."""
        return True

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        return []

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        """Values to start from, if it explains this share of the residual variance."""
        return [{}]

    def _arrays(self) -> dict[str, Any]:
        return {name: array for name in self.by_row if (array := getattr(self, name)) is not None}

    def take(self, rows: Integers, copy: Integers | None = None) -> Self:
        """The part of some rows. Rows with different numbers in `copy` share no group."""
        arrays = {name: array[rows] for name, array in self._arrays().items()}
        if copy is not None:
            for name in arrays.keys() & self.by_group:
                labels = copy * (arrays[name].max() + 2) + arrays[name]
                arrays[name] = np.unique(labels, return_inverse=True)[1]
        return replace(self, **arrays)

    def join(self, other: Self) -> Self:
        """The part of its own rows and then those of `other`."""
        pairs = ((name, (array, getattr(other, name))) for name, array in self._arrays().items())
        return replace(self, **{name: np.concatenate(pair) for name, pair in pairs})


@dataclass(frozen=True, eq=False, kw_only=True)
class Mean(Part, ABC):
    """What the predictors say of each response."""

    @property
    def n_rows(self) -> int:
        return len(getattr(self, self.by_row[0]))

    @abstractmethod
    def baseline(self, filled: Floats) -> Baseline:
        """From stand-ins for the responses, (rows, responses), with NaN for missing."""

    @abstractmethod
    def formula(self, xp: Any) -> Formula:
        """The mean of each cell, flat and row by row."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation(Part, ABC):
    """A source of variation about the mean: effects, a field, or the errors."""

    listed_first: ClassVar[bool] = False
    """Whether its parameters come before the errors' in tables."""
    can_skew: ClassVar[bool] = False
    """If so, its first parameter is the scale on which a skew family's `lam` acts."""

    def groups(self) -> Integers | None:
        """Rows in different groups are independent; None if all rows are."""
        return None

    def signature(self) -> list[Floats]:
        """Arrays by row. Blocks that agree in all of them have the same covariance."""
        return []

    @abstractmethod
    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        """What it adds to the scale matrix, between each left cell and its right cell."""

    def skewness(self, cells: Cells, xp: Any) -> Formula:
        """Each cell's entry of the vector Delta."""
        raise NotImplementedError

    def latent(self, values: Values, cells: Cells) -> Latent:
        """The hidden variables through which it acts on these cells."""
        raise NotImplementedError


def gather(index: Integers, size: int, xp: Any) -> Callable[[Tensor], Tensor]:
    """Index a vector of this size, at no cost if that would leave it as it is."""
    if len(index) == size and np.array_equal(index, np.arange(size)):
        return lambda vector: vector
    places = xp.data(index)
    return lambda vector: vector[places]
