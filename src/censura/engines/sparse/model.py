"""A model's parts as latent Gaussian components and sites, and the law of those given the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.protocol import Engine
from censura.engines.sparse.annealing import exact_draws
from censura.engines.sparse.approximation import Approximation
from censura.engines.sparse.components import Component, SharedErrors, of_effects
from censura.engines.sparse.propagation import FINE, Propagation
from censura.engines.sparse.row_sites import Rows, RowSites
from censura.engines.sparse.sites import Cells, NormalSites, Sites
from censura.engines.sparse.student_sites import StudentSites
from censura.engines.sparse.system import LatentSystem
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.part import Formula
from censura.parts.smooths import Smooths

_CELLS_AT_ONCE = 500_000


@dataclass(eq=False)
class LatentModel(Engine):
    """The part of `SparseEngine` on which its likelihood, smooths and graph all build."""

    _last = cast("tuple[Floats, Approximation] | None", None)

    @cached_property
    def alone(self) -> BlockEngine:
        """Its twin without effects, whose rows are independent."""
        errors = replace(self.parts.errors, subject=None, time=None)
        return BlockEngine(self.response, replace(self.parts, effects=(), errors=errors))

    @cached_property
    def _observations(self) -> Cells:
        return Cells(self.response)

    @cached_property
    def _shared_errors(self) -> SharedErrors | None:
        return SharedErrors(self.alone.parts) if self.parts.n_columns > 1 else None

    @cached_property
    def _variances(self) -> Formula:
        if self._shared_errors:
            return self._shared_errors.variances
        return self.parts.errors.variances(len(self.response), tape)

    @cached_property
    def _rows(self) -> Rows | None:
        """Those that need the general sites, if the quick ones will not do."""
        family, weights = self.family.name, self.parts.weights
        light = np.zeros(1, bool) if weights is None else (weights > 0) & (weights < 1)
        if family == "normal":
            light = light & self.response.is_censored[:, 0]
        quick = family in ("normal", "student_t") and self.parts.truncation is None
        return None if quick and not light.any() else Rows(self.alone, self._observations.anchors)

    def components(self) -> Sequence[Component]:
        """One for each of the effects, and then any that the errors of a row share."""
        shared = [self._shared_errors.component] if self._shared_errors else []
        return of_effects(self.parts, self.parts.n_columns) + shared

    def sites(self, values: Values) -> Sites:
        if self._rows:
            return RowSites(self._rows, values, self._variances(values))
        if self.family.heavy:
            return StudentSites(self._observations, self._variances(values), values["nu"])
        return NormalSites(self._observations, self._variances(values))

    @cached_property
    def propagation(self) -> Propagation:
        counts = self._rows.counts if self._rows else self.parts.weights
        return Propagation(LatentSystem(self.components()), counts)

    def approximate(self, values: Values) -> Approximation:
        """The law of the latent variables given the data."""
        # One request often asks several times, and a large factor takes seconds.
        numbers = np.concatenate([np.ravel(value) for value in values.values()])
        if self._last is None or not np.array_equal(self._last[0], numbers):
            self.propagation.tolerance = FINE
            found = self.propagation.approximate(values, self.location(values), self.sites(values))
            self._last = numbers, found
        return self._last[1]

    def variables(self, term: int) -> slice:
        """The latent variables of one of the effects."""
        return slice(*self.propagation.system.starts[term : term + 2])

    @cached_property
    def smooth_term(self) -> int | None:
        return next((k for k, x in enumerate(self.parts.effects) if isinstance(x, Smooths)), None)

    def _effects(self, found: Approximation, latent: Floats, smooth_only: bool = False) -> Floats:
        """What the effects add to the cells, for latent variables (variables, ...)."""
        terms = [self.smooth_term] if smooth_only else range(len(self.parts.effects))
        kept = np.zeros_like(latent)
        for own in (self.variables(term) for term in terms if term is not None):
            kept[own] = latent[own]
        return (found.prior.matrix @ kept).T.reshape(*latent.shape[1:], *self.response.shape)

    def _given(self, effects: Floats) -> BlockEngine:
        """The independent rows that are left once these (copies, rows, columns) are taken off."""
        rows = np.tile(np.arange(len(self.response)), len(effects))
        shift, parts = effects.reshape(len(rows), -1), self.alone.parts.take(rows)

        def moved(cells: Censored) -> Censored:
            return Censored(cells.lower - shift, cells.upper - shift)

        bounds = None if parts.truncation is None else moved(parts.truncation)
        return BlockEngine(moved(self.response[rows]), replace(parts, truncation=bounds))

    def given_curve(self, values: Values) -> BlockEngine:
        """The independent rows that are left once the fitted smooths are taken off."""
        return self._given((self.fitted(values) - self.alone.fitted(values))[None])

    def _drawn_effects(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Exact draws given the data, in batches."""
        found, most = self.approximate(values), 1 + _CELLS_AT_ONCE // self.response.lower.size
        for batch in np.array_split(np.arange(count), -(-count // most)):
            yield self._effects(found, exact_draws(found, len(batch), rng))

    @property
    def _has_groups(self) -> bool:
        return len(self.parts.effects) > (self.smooth_term is not None)

    def fitted(self, values: Values) -> Floats:
        if self.smooth_term is None:
            return super().fitted(values)
        found = self.approximate(values)
        return super().fitted(values) + self._effects(found, found.latent, smooth_only=True)


def coefficient_moves(model: LatentModel, values: Values) -> tuple[Floats, Floats]:
    """Steps that span `beta`, (entries, k), and how each moves the cells' means, (cells, k)."""
    space, location, beta = model.parameters, model.alone.location, values["beta"]
    member, base = space.members["beta"], location(values)
    size, origin = member.size, member.constrain(np.zeros(member.size), values)
    steps = [member.constrain(step, values) - origin for step in np.eye(size)]
    moves = [location(values | {"beta": beta + step}) - base for step in steps]
    return np.reshape(steps, (size, size)).T, np.reshape(moves, (size, len(base))).T
