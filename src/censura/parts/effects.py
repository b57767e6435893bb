"""Random effects of groups: one term ``(1 + t | g)`` of a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.parts.means import whitening_basis
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Latent, Variation
from censura.parts.scales import Covariance


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupEffects(Variation):
    """Each group adds ``design @ b``, where b has the scale D. Each response has its own b."""

    design: Floats
    terms: tuple[str, ...]
    group: Integers
    responses: tuple[str, ...]
    diagonal: bool = False
    key: str = "D"
    """"D", or among several terms "D_" and the names of its factors."""

    by_row, by_group, can_skew = ("design", "group"), ("group",), True

    @property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1

    @property
    def names(self) -> tuple[str, ...]:
        """Of the entries of b, response by response."""
        if len(self.responses) == 1:
            return self.terms
        return tuple(f"{response}: {term}" for response in self.responses for term in self.terms)

    def _scale(self, baseline: Baseline) -> Covariance:
        lengths = np.sqrt((self.design**2).mean(axis=0))
        basis = np.diag(1 / lengths) if self.diagonal else whitening_basis(self.design)
        dim = "effect" + self.key.removeprefix("D")
        root: np.ndarray = np.kron(np.diag(baseline.unit), basis)
        coords = {dim: self.names, f"{dim}_": self.names}
        return Covariance(self.key, root, True, self.diagonal, coords=dict(coords))

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        return [self._scale(baseline)]

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        return [{self.key: share * self._scale(baseline).typical / len(self.terms)}]

    def groups(self) -> Integers:
        return self.group

    def signature(self) -> list[Floats]:
        return [self.design]

    def loadings(self, cells: Cells) -> Floats:
        """Each cell's coefficients on its group's b."""
        own = cells.column[:, None] == np.arange(len(self.responses))
        return (own[:, :, None] * self.design[cells.row, None, :]).reshape(-1, len(self.names))

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        group = self.group[left.row]
        shared = (left.row == right.row) | ((group == self.group[right.row]) & (group >= 0))
        first, second = self.loadings(left) * shared[:, None], self.loadings(right)
        products = first[:, :, None] * second[:, None, :]
        products = xp.data(products.reshape(len(group), len(self.names) ** 2))
        return lambda values: products @ values[self.key].ravel()

    def skewness(self, cells: Cells, xp: Any) -> Formula:
        loadings = xp.data(self.loadings(cells))
        return lambda values: loadings @ values["Delta"]

    def latent(self, values: Values, cells: Cells) -> Latent:
        return Latent(np.zeros(len(self.names)), values[self.key], self.loadings(cells))
