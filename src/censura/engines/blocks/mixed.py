"""Mixed models: each subject is a block, with the scale ``Z D Z' + sigma2 R``."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from censura.engines.blocks.engine import Arrays, BlockEngine
from censura.engines.blocks.latent import Latent
from censura.engines.blocks.layout import Grouping, offsets, pairs, positions
from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.correlations import Independent
from censura.parts.means import LeastSquares, least_squares, whitening_basis
from censura.parts.parameters import Parameter, Values
from censura.parts.scales import Covariance, Variance
from censura.parts.tape import Tensor


@dataclass(eq=False)
class MixedStructure(BlockEngine):
    """All arrays are in the order of the user's rows."""

    design: Floats
    terms: tuple[str, ...]
    effects: Floats
    """The design Z of the random effects, which may have no columns."""
    effect_names: tuple[str, ...]
    diagonal: bool
    subject: Integers
    time: Floats
    errors: Independent

    @cached_property
    def baseline(self) -> LeastSquares:
        return least_squares(self.design, self.response.filled()[:, 0], {"term": self.terms})

    def members(self) -> list[Parameter]:
        unit, names = self.baseline.parameter.unit, self.effect_names
        members = [self.baseline.parameter, Variance("sigma2", unit**2), *self.errors.parameters()]
        if not names:
            return members + self.family.parameters()
        lengths = np.sqrt((self.effects**2).mean(axis=0))
        root = unit * (np.diag(1 / lengths) if self.diagonal else whitening_basis(self.effects))
        scale = Covariance(
            "D", root, True, self.diagonal, coords={"effect": names, "effect_": names}
        )
        return [*members[:2], scale, *members[2:], *self.family.parameters(scale)]

    def grouping(self) -> Grouping:
        """Subjects with the same random-effects design and the same lags share a matrix."""
        cells, sizes = np.lexsort((self.time, self.subject)), np.bincount(self.subject)
        start, time = offsets(sizes), self.time[cells]
        elapsed = (time - np.repeat(time[start[:-1]], sizes)) * self.errors.timed
        rows = np.column_stack([self.effects[cells], elapsed])
        known: dict[bytes, int] = {}
        keys = (rows[first:last].tobytes() for first, last in itertools.pairwise(start))
        matrix = np.array([known.setdefault(key, len(known)) for key in keys])
        return Grouping(sizes, matrix, sizes[np.unique(matrix, return_index=True)[1]], cells)

    def rows_of(self, blocks: Integers) -> Integers:
        """The table's rows that these subjects have, each subject's in time order."""
        sizes, _, _, cells = self.groups
        assert cells is not None
        block, within = positions(sizes[blocks])
        return cells[offsets(sizes)[blocks][block] + within]

    def lag_codes(self, gaps: Floats, same: Any) -> tuple[Any, Integers]:
        """The distinct lags, and each gap's place in `covariances`: 0 for a cell with itself."""
        lags, inverse = np.unique(self.errors.lags(np.abs(gaps[~same])), return_inverse=True)
        codes = np.zeros(gaps.shape, dtype=np.int64)
        codes[~same] = 1 + inverse
        return lags, codes

    def constants(self) -> dict[str, Any]:
        _, matrix, matrix_sizes, cells = self.groups
        rows = self.rows_of(np.unique(matrix, return_index=True)[1])
        owner, row, column = pairs(matrix_sizes)
        left, right = (rows[offsets(matrix_sizes)[owner] + side] for side in (row, column))
        lags, codes = self.lag_codes(self.time[left] - self.time[right], left == right)
        arrays = {"design": self.design[cells], "lags": lags, "entry_lag": codes}
        if self.effect_names:
            products = self.effects[left, :, None] * self.effects[right, None, :]
            arrays |= {"effects": self.effects[rows], "products": products.reshape(len(left), -1)}
        return arrays

    def mean(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        return arrays["design"] @ values["beta"]

    @cached_property
    def _longest(self) -> int:
        return int(self.arrays["lags"].max(initial=0))

    def scale(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        by_lag = self.errors.covariances(values, arrays["lags"], self._longest, xp)
        within = (values["sigma2"] * by_lag)[arrays["entry_lag"]]
        return within + arrays["products"] @ values["D"].ravel() if self.effect_names else within

    def skewness(self, values: Values, arrays: Arrays, xp: Any) -> Tensor:
        return arrays["effects"] @ values["Delta"]

    def simpler(self) -> list[Engine]:
        errors = self.errors.simpler()
        return super().simpler() + ([] if errors is None else [replace(self, errors=errors)])

    def starts(self, found: list[Values]) -> list[Values]:
        families = int(self.family.skew)
        return super().starts(found[:families] + list(map(self.errors.extend, found[families:])))

    def symmetric_starts(self, found: list[Values]) -> list[Values]:
        variance = self.baseline.parameter.unit**2
        common = {"beta": self.baseline.beta, **self.family.start()}
        scale = self.parameters.members.get("D")
        if isinstance(scale, Covariance):
            common["D"], variance = 0.4 * scale.typical / len(scale.root), 0.6 * variance
        starts = []
        for serial in self.errors.starts():
            marginal = self.errors.covariances(serial, self.arrays["lags"], self._longest, tape)[0]
            starts.append(common | serial | {"sigma2": variance / marginal})
        return found + starts

    def take(self, blocks: Integers) -> Self:
        rows = self.rows_of(blocks)
        arrays = {
            name: getattr(self, name)[rows] for name in ("response", "design", "effects", "time")
        }
        return replace(self, subject=positions(self.groups.sizes[blocks])[0], **arrays)

    def latent(self, values: Values) -> Latent:
        return Latent(np.zeros(len(self.effect_names)), values["D"], self.effects)
