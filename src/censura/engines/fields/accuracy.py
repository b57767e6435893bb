"""Measure what each approximation of a sparse field does to its log-likelihood and estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from censura.engines.fields.component import NeighborField
from censura.engines.fields.patches import PatchCorrection
from censura.engines.sparse.annealing import correct
from censura.engines.sparse.approximation import Approximation
from censura.engines.sparse.components import Component
from censura.engines.sparse.propagation import COARSE, Propagation
from censura.engines.sparse.sites import Sites
from censura.engines.sparse.system import LatentSystem
from censura.kernels.arrays import Floats
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Formula

NEIGHBORS, PROPAGATION = "neighbors", "expectation propagation"
_ALL_NEIGHBORS = 600
"""Up to so many locations, Vecchia's error is taken against the exact field."""
_REMAINDER = 2.0
"""Doubling the neighbours removes well over half of the error, which this factor covers."""


class SparseFieldModel(Protocol):
    parts: Parts
    neighbors: int

    @property
    def component(self) -> NeighborField: ...

    @property
    def location(self) -> Formula: ...

    @property
    def propagation(self) -> Propagation: ...

    def neighbor_field(self, neighbors: int) -> NeighborField: ...

    def components(self) -> Sequence[Component]: ...

    def sites(self, values: Values) -> Sites: ...

    def approximate(self, values: Values, tolerance: float = ...) -> Approximation: ...


class Measured(NamedTuple):
    check: str
    gap: float
    """The log-likelihood of the check, less that of the approximation."""
    error: float
    """What is left in the reported log-likelihood."""


def _flat(values: Values) -> Floats:
    return np.hstack([np.ravel(values[name]) for name in sorted(values) if " " not in name])


@dataclass(eq=False)
class Accuracy:
    model: SparseFieldModel
    _planned: PatchCorrection | None = None
    _latest: dict[bytes, tuple[float, dict[str, Measured]]] = field(default_factory=dict)

    @cached_property
    def _finer(self) -> Propagation:
        model, size = self.model, self.model.component.size
        finer = model.neighbor_field(size if size <= _ALL_NEIGHBORS else 2 * model.neighbors)
        system = LatentSystem([finer, *model.components()[1:]])
        return Propagation(system, model.propagation.weights)

    @staticmethod
    def _finer_gap(finer: Propagation, found: Approximation, values: Values) -> float:
        """The log-likelihood is stationary in the sites, so they need not settle again."""
        state = np.stack([found.precision, found.pull])[:, found.sites.inexact]
        other = finer.frozen(finer.system.at(values), found.offset, found.sites, state)
        return float(other.loglik() - found.loglik()) if other else np.nan

    @property
    def has_patches(self) -> bool:
        """The box kernel takes normal rows that count once."""
        return not self.model.parts.family.heavy and self.model.parts.weights is None

    def patch_gap(self, values: Values) -> float:
        """EP's gap, quickly. Calls share the latest plan, so their differences are precise."""
        found = self.model.approximate(values, COARSE)
        self._planned = self._planned or self._patches(found, values)
        return self._planned.value(found, quick=True) if self._planned else 0.0

    def _patches(self, found: Approximation, values: Values) -> PatchCorrection | None:
        component, cells = self.model.component, found.sites.inexact
        if not (self.has_patches and len(cells)):
            return None
        points = component.field.geometry.stretched(component.field.sites, values)
        return PatchCorrection(points[component.columns[cells, 0]])

    def measure(self, values: Values) -> tuple[float, dict[str, Measured]]:
        """The log-likelihood, with EP's gap closed; and each approximation's error."""
        key = _flat(values).round(12).tobytes()
        if key not in self._latest:
            self._latest = {key: self._measure(values)}
        return self._latest[key]

    def _measure(self, values: Values) -> tuple[float, dict[str, Measured]]:
        model, found, errors = self.model, self.model.approximate(values), {}
        loglik = float(found.loglik())
        if not model.component.exact:
            gap = self._finer_gap(self._finer, found, values)
            if model.component.size <= _ALL_NEIGHBORS:
                errors[NEIGHBORS] = Measured("the exact field", gap, abs(gap))
            else:
                check = f"{2 * model.neighbors} neighbors"
                errors[NEIGHBORS] = Measured(check, gap, _REMAINDER * abs(gap))
        self._planned = patches = self._patches(found, values)
        if patches:
            check = "the box kernel" + " on patches" * (not patches.whole)
            errors[PROPAGATION] = Measured(check, *patches.measure(found))
        elif len(found.sites.inexact):
            gap, error = correct(found, 0.01)
            errors[PROPAGATION] = Measured("annealed importance sampling", gap, 3 * error)
        return loglik + (errors[PROPAGATION].gap if PROPAGATION in errors else 0.0), errors

    def gaps(self, points: Sequence[Values]) -> dict[str, Floats]:
        """Each approximation's gap at these values, on common random numbers."""
        finer = None if self.model.component.exact else self._finer
        gaps: dict[str, list[float]] = {}
        patches = None
        for values in points:
            found = self.model.approximate(values, COARSE)
            if finer:
                gaps.setdefault(NEIGHBORS, []).append(self._finer_gap(finer, found, values))
            if len(found.sites.inexact):
                patches = patches or self._patches(found, values)
                gap = patches.value(found) if patches else correct(found, 0.0).value
                gaps.setdefault(PROPAGATION, []).append(gap)
        return {name: np.array(each) for name, each in gaps.items()}
