"""What follows from the response and the parts alone, whichever engine integrates."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from censura.data.censored import Censored
from censura.engines.runs import offsets, positions
from censura.engines.terms import Weights, weighted_sum
from censura.kernels.arrays import Floats, Integers, Mask
from censura.parts import tape
from censura.parts.families import Family
from censura.parts.model import Parts
from censura.parts.parameters import Parameter, ParameterSpace, Values
from censura.parts.part import Baseline, Formula


@dataclass(eq=False)
class ModelData:
    """The cells, parameters and independent blocks of a model."""

    response: Censored
    """(rows, columns), in the order of the user's table. Integrate over `cells`, not these."""
    parts: Parts
    penalized: bool = field(default=False, kw_only=True)
    """Whether optimisers add the parameters' penalties to its likelihood."""

    @property
    def family(self) -> Family:
        return self.parts.family

    @cached_property
    def cells(self) -> Censored:
        """What is known of each cell: the response, and that it lies within its truncation."""
        if (bounds := self.parts.truncation) is None:
            return self.response
        lower = np.maximum(self.response.lower, bounds.lower)
        return Censored(lower, np.minimum(self.response.upper, bounds.upper))

    @cached_property
    def recorded(self) -> Self | None:
        """Under truncation, its twin of which nothing is known but the bounds."""
        if self.parts.truncation is None:
            return None
        return self.untruncated(self.parts.truncation)

    def untruncated(self, cells: Censored) -> Self:
        return replace(self, response=cells, parts=replace(self.parts, truncation=None))

    @cached_property
    def baseline(self) -> Baseline:
        return self.parts.mean.baseline(self.response[:, : self.parts.n_responses].filled())

    def members(self) -> list[Parameter]:
        return self.parts.parameters(self.baseline)

    @cached_property
    def parameters(self) -> ParameterSpace:
        return ParameterSpace(self.members(), self.scarcity() if self.penalized else None)

    def scarcity(self) -> float:
        """The penalty's weight: the responses over the detected values of each, up to 1."""
        detected = (self.response.is_observed | self.response.is_interval).sum(axis=1)
        columns = self.response.shape[1]
        return columns**2 / max(float(weighted_sum(detected, self.parts.weights)), columns**2)

    @cached_property
    def n_cells(self) -> int:
        """The response cells that are not missing."""
        return int((~self.response.is_missing).sum())

    @cached_property
    def location(self) -> Formula:
        """The mean of each cell on the tape, flat and row by row."""
        return self.parts.location(tape)

    def fitted(self, values: Values) -> Floats:
        """The mean of each cell, (rows, columns)."""
        return np.reshape(self.location(values), self.response.shape)

    def __getstate__(self) -> dict[str, Any]:
        """Its fields alone: what it has cached holds closures, and is quick to make again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    # Its independent blocks.

    @cached_property
    def block_of_row(self) -> Integers:
        blocks = self.parts.blocks()
        return np.arange(len(self.response)) if blocks is None else blocks

    @cached_property
    def n_blocks(self) -> int:
        return int(self.block_of_row.max()) + 1

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self.response)) if self.parts.weights is None else self.parts.weights

    def counted_rows(self) -> Integers:
        """Those that hold data, and have some weight."""
        return np.flatnonzero(~self.response.is_missing.all(axis=1) & (self.row_weights > 0))

    @cached_property
    def block_weights(self) -> Weights:
        if self.parts.weights is None:
            return None
        weights = np.zeros(self.n_blocks)
        weights[self.block_of_row] = self.parts.weights
        return weights

    @cached_property
    def row_order(self) -> Integers:
        """The rows block by block, each block's in time order."""
        time, blocks = self.parts.errors.time, self.block_of_row
        return np.argsort(blocks, kind="stable") if time is None else np.lexsort((time, blocks))

    def rows_of(self, blocks: Integers) -> tuple[Integers, Integers]:
        """The rows of these blocks in turn, and the place in `blocks` of each row's own."""
        sizes = np.bincount(self.block_of_row)
        place, within = positions(sizes[blocks])
        return self.row_order[offsets(sizes)[blocks][place] + within], place

    def take(self, blocks: Integers) -> Self | None:
        """The model of these blocks, which may repeat; None if it cannot be cut up."""
        if self.n_blocks == 1:
            return None
        rows, copy = self.rows_of(blocks)
        return replace(self, response=self.response[rows], parts=self.parts.take(rows, copy))

    def given(self) -> Mask:
        """The rows that the likelihood conditions on, in place of scoring them."""
        return np.zeros(len(self.response), dtype=bool)

    def scored(self) -> Censored:
        """The cells that the likelihood scores, sorted, so that two models' can be compared."""
        kept = ~self.response.is_missing & ~self.given()[:, None]
        lower, upper = self.response.lower[kept], self.response.upper[kept]
        order = np.lexsort((lower, upper))
        return Censored(lower[order], upper[order])
