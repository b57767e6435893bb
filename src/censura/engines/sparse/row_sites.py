"""Sites for any law of one response: the block engine's rows, at the nodes of a normal rule.

This serves every family, truncation, and weights below one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from censura.engines.blocks.engine import BlockEngine
from censura.engines.protocol import Engine
from censura.engines.sparse.normal_rule import FEWEST_NODES, normal_rule
from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.part import Baseline, Formula, Mean
from censura.parts.tape import Tensor


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenMean(Mean):
    """The value "location" itself, for independent rows, which engines keep in their order."""

    rows: Integers

    by_row = ("rows",)

    def baseline(self, filled: Floats) -> Baseline:
        raise TypeError("A given mean has no parameters to start.")

    def formula(self, xp: Any) -> Formula:
        return lambda values: values["location"]


class Rows:
    """The cells of an engine without effects that need EP, copied for a batch of nodes."""

    def __init__(self, alone: Engine, anchors: Floats) -> None:
        parts, self.anchors = alone.parts, anchors
        weights = alone.row_weights
        normal = parts.family.name == "normal" and parts.truncation is None
        needed = ~np.isnan(anchors) & ~(alone.response.is_observed[:, 0] & normal)
        self.inexact = np.flatnonzero(needed)
        self.counts = np.where(needed & (weights > 0), np.maximum(weights, 1), weights)
        self.powers = np.minimum(weights, 1)[self.inexact]
        rows = np.tile(self.inexact, FEWEST_NODES)
        mean = GivenMean(rows=np.arange(len(rows)))
        self.copies = BlockEngine(alone.response[rows], replace(parts.take(rows), mean=mean))
        self._plan: Likelihood | None = None

    def likelihood(self, values: Values) -> Likelihood:
        """Of the copies, unweighted. One plan serves all values, which keeps it smooth."""
        if self._plan is None:
            located = values | {"location": np.tile(self.anchors[self.inexact], FEWEST_NODES)}
            self._plan = replace(self.copies.likelihood(located), weights=None)
        return self._plan


@dataclass(eq=False)
class RowSites:
    """Implements `Sites`."""

    rows: Rows
    values: Values
    variances: Tensor

    @property
    def anchors(self) -> Floats:
        return self.rows.anchors

    @property
    def inexact(self) -> Integers:
        return self.rows.inexact

    @cached_property
    def _numbers(self) -> Values:
        return {key: tape.plain(value) for key, value in self.values.items()}

    @property
    def _likelihood(self) -> Likelihood:
        return self.rows.likelihood(self._numbers)

    def _batch_logliks(self, locations: Floats) -> Floats:
        likelihood, numbers, flat = self._likelihood, self._numbers, locations.ravel()
        slopes = tape.value_and_gradient(lambda x: likelihood(numbers | {"location": x}), flat)[1]
        both = np.stack([likelihood.pointwise(numbers | {"location": flat}), slopes])
        return both.reshape(2, *locations.shape) * self.rows.powers

    def _logliks(self, locations: Floats) -> Floats:
        """The log-likelihoods at (nodes, cells) locations, and their slopes."""
        count, cells = locations.shape
        padded = np.resize(locations, (-(-count // FEWEST_NODES), FEWEST_NODES, cells))
        return np.concatenate(list(map(self._batch_logliks, padded)), axis=1)[:, :count]

    def _integrated(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """What `tilted` gives, the nodes, and each one's share of its cell's mass."""
        own = tape.plain(self.variances)[self.inexact]
        sd, (nodes, weights) = np.sqrt(variance + 1e-10 * own), normal_rule(variance, own)
        locations = mean + sd * nodes[:, None]
        logs, slopes = self._logliks(locations)
        value = special.logsumexp(logs, axis=0, b=weights[:, None])
        shares = weights[:, None] * np.exp(logs - value)
        slope = (shares * slopes).sum(axis=0)
        # The rule's own derivative in the variance keeps EP's likelihood stationary.
        curvature = slope**2 - nodes @ (shares * slopes) / sd
        return np.stack([value, slope, curvature]), locations, shares

    def tilted(self, mean: Floats, variance: Floats) -> Floats:
        if mean.ndim == 1:
            return self._integrated(mean, variance)[0]
        # Copies come only from sampling, where the variance is zero and no curvature is needed.
        both = self._logliks(mean)
        return np.concatenate([both, np.full_like(both[:1], np.nan)])

    def log_mass(self, mean: Floats, variance: Floats) -> Tensor:
        """Its gradient serves the sum in which each cell has its count, and no other."""
        tilted, locations, shares = self._integrated(mean, variance)
        counts, batches = self.rows.counts[self.inexact], len(shares) // FEWEST_NODES
        weights = (shares * counts * self.rows.powers).reshape(batches, -1)
        total: Tensor = sum(
            replace(self._likelihood, weights=own)(self.values | {"location": places})
            for own, places in zip(weights, locations.reshape(batches, -1), strict=True)
        )
        return tape.record(tilted[0], (total, lambda g: g @ counts / (counts @ counts)))
