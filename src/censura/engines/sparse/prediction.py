"""The laws of new rows: their errors' law, moved by effects that the data partly reveal."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from censura.data.censored import Censored
from censura.engines.blocks import prediction
from censura.engines.blocks.engine import BlockEngine
from censura.engines.marginals import Marginals, cell_laws
from censura.engines.predictive import Piecewise, Predictive, RowMixtures
from censura.engines.sparse.approximation import Approximation
from censura.engines.sparse.components import of_effects
from censura.engines.sparse.normal_rule import normal_rule, shortfall
from censura.engines.truncation import truncate
from censura.errors import AccuracyWarning
from censura.kernels.arrays import Floats, Integers
from censura.parts.effects import GroupEffects
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.smooths import Smooths


def marginal_sds(parts: Parts, values: Values) -> Floats:
    """Of each cell about its mean and smooths."""
    groups = tuple(part for part in parts.effects if not isinstance(part, Smooths))
    return np.sqrt(cell_laws(replace(parts, effects=groups), values, parts.n_columns).variance)


def _effect_moments(found: Approximation, new: Parts, values: Values) -> tuple[Floats, Floats]:
    """Of the sum of the effects in each response cell. A new group's are as the prior has them."""
    columns, loadings, of_new_groups = [], [], 0.0
    terms = zip(
        new.effects, of_effects(new, new.n_responses), found.prior.system.starts, strict=False
    )
    for part, component, start in terms:
        own = component.loadings(values)
        if isinstance(part, GroupEffects):
            strangers = np.repeat(part.group < 0, new.n_responses)
            of_new_groups += strangers * (own**2).sum(axis=1)
            own = own * ~strangers[:, None]
        columns.append(component.columns + start)
        loadings.append(own)
    places, weights = np.hstack(columns), np.hstack(loadings)
    mean = np.einsum("ij,ij->i", weights, found.latent[places])
    return mean, found.factor.variances(places, weights) + of_new_groups


def _with_effects(law: Predictive, mean: Floats, variance: Floats, normal: bool) -> Predictive:
    """The errors' law plus normal effects. Given `readings`, it is a mixture of normal laws."""
    if isinstance(law, Marginals):
        mean, variance = mean.reshape(law.centre.shape), variance.reshape(law.centre.shape)
        if normal:
            return replace(law, centre=law.centre + mean, variance=law.variance + variance)
        return PlusNormal(law, mean, np.sqrt(variance))
    assert isinstance(law, Piecewise)

    def pieces() -> Iterator[tuple[Integers, Predictive]]:
        for cells, piece in law.pieces():
            assert isinstance(piece, RowMixtures)
            scale = np.sqrt(piece.scale**2 + variance[cells, None])
            yield cells, piece._replace(centre=piece.centre + mean[cells, None], scale=scale)

    return Piecewise(law.rows, pieces)


def predictive(
    alone: BlockEngine,
    found: Approximation,
    new: Parts,
    readings: Censored | None,
    values: Values,
    points: int,
) -> Predictive:
    """`alone` is the fitted model without its effects."""
    errors = replace(new.errors, subject=None, time=None)
    rest = replace(new, effects=(), errors=errors, truncation=None)
    law = prediction.predictive(alone, rest, readings, values, points)
    law = _with_effects(law, *_effect_moments(found, new, values), new.family.name == "normal")
    if new.truncation is None:
        return law
    return truncate(law, new.truncation.lower.ravel(), new.truncation.upper.ravel())


@dataclass
class PlusNormal:
    """Implements `Predictive` for a law plus an independent normal variable."""

    law: Marginals
    shift: Floats
    spread: Floats

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        if text := shortfall(self.spread**2, self.law.variance):
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        return normal_rule(self.spread**2, self.law.variance)

    def mean(self) -> Floats:
        return self.law.mean() + self.shift

    def sd(self) -> Floats:
        return np.hypot(self.law.sd(), self.spread)

    def exceedance(self, threshold: Floats) -> Floats:
        (nodes, shares), rest = self._rule, threshold.reshape(self.shift.shape) - self.shift
        return np.tensordot(shares, [self.law.exceedance(rest - x * self.spread) for x in nodes], 1)

    def quantile(self, level: float) -> Floats:
        """By the Illinois form of false position, from the bracket that the outer nodes give."""
        centre, reach = self.law.quantile(level) + self.shift, self._rule[0][-1] * self.spread
        other, latest = centre - reach, centre + reach
        at_other, at_latest = (self.exceedance(x) - 1 + level for x in (other, latest))
        for _ in range(40):
            pending = np.abs(at_latest) > 1e-6 * min(level, 1 - level)
            pending &= at_latest * at_other < 0
            if not pending.any():
                break
            share = at_latest / np.where(pending, at_latest - at_other, np.inf)
            point = latest + share * (other - latest)
            at_point = self.exceedance(point) - 1 + level
            crossed = at_point * at_latest < 0
            other, at_other = np.where(crossed, [latest, at_latest], [other, at_other / 2])
            latest, at_latest = point, at_point
        return latest

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        drawn = self.law.sample(count, rng)
        return drawn + self.shift + self.spread * rng.standard_normal(drawn.shape)
