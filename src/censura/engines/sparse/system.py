"""The components of a latent Gaussian model, joined into one sparse system."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from censura.engines.sparse.components import Component
from censura.engines.sparse.factor import Factor, Pattern
from censura.kernels.arrays import Floats, Integers
from censura.kernels.sparse.cells import add_precisions, cell_covariances
from censura.parts.parameters import Values
from censura.parts.tape import Tensor, plain


class LatentSystem:
    """What does not depend on the parameters: who loads on what, and the factor's pattern."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = list(components)
        self.starts = np.cumsum([0, *(one.size for one in components)])
        self.size = int(self.starts[-1])
        shifted = list(zip(components, self.starts, strict=False))
        self.columns = np.hstack([one.columns + start for one, start in shifted])
        self.links = np.hstack([np.stack(one.links) + start for one, start in shifted])
        self.kind = _kinds(self.columns)
        distinct = np.empty((self.kind.max() + 1, self.columns.shape[1]), dtype=np.int64)
        distinct[self.kind] = self.columns
        rows, columns = (distinct[:, side] for side in np.tril_indices(distinct.shape[1]))
        self.pattern = Pattern(
            self.size, np.append(rows, self.links[0]), np.append(columns, self.links[1])
        )
        self.places = np.ascontiguousarray(self.pattern.locate(rows, columns))
        self.link_places = self.pattern.locate(*self.links)

    def at(self, values: Values) -> "Prior":
        precisions = [one.precision(values) for one in self.components]
        entries, determinants = zip(*precisions, strict=True)
        loadings = [one.loadings(values) for one in self.components]
        return Prior(self, loadings, list(entries), sum(determinants))


def _kinds(columns: Integers) -> Integers:
    """A code for each distinct row."""
    kind = np.zeros(len(columns), dtype=np.int64)
    for column in columns.T:
        kind = pd.factorize(kind * (column.max() + 1) + column)[0]
    return kind


@dataclass(eq=False)
class Prior:
    """A and Q at some values of the parameters, on the tape by component, and as numbers."""

    system: LatentSystem
    taped_loadings: list[Tensor]
    taped_entries: list[Tensor]
    log_determinant: Tensor

    @cached_property
    def loadings(self) -> Floats:
        return np.ascontiguousarray(np.hstack([plain(part) for part in self.taped_loadings]))

    @cached_property
    def entries(self) -> Floats:
        return np.concatenate([plain(part) for part in self.taped_entries])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A, for products with many vectors."""
        cells, width = self.loadings.shape
        stored = self.loadings.ravel(), self.system.columns.ravel(), np.arange(cells + 1) * width
        return sparse.csr_array(stored, shape=(cells, self.system.size))

    def project(self, latent: Floats) -> Floats:
        """``A u``."""
        return np.einsum("ij,ij->i", self.loadings, latent[self.system.columns])

    def collect(self, slopes: Floats) -> Floats:
        """``A' slopes``."""
        shares = (self.loadings * slopes[:, None]).ravel()
        return np.asarray(np.bincount(self.system.columns.ravel(), shares, self.system.size))

    def factor(self, precision: Floats) -> Factor | None:
        """The factor of ``Q + A' diag(precision) A``, if that is positive definite."""
        system = self.system
        entries = np.zeros(system.pattern.length)
        np.add.at(entries, system.link_places, self.entries)
        add_precisions(system.places, system.kind, self.loadings, precision, entries)
        return Factor.of(system.pattern, entries)

    def covariances(self, factor: Factor) -> Floats:
        """Under a factor, that of each cell's ``a'u`` with the variables that it loads on."""
        return cell_covariances(self.system.places, self.system.kind, self.loadings, factor.inverse)
