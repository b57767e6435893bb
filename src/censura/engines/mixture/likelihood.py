"""A mixture's terms, from those of its components."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from censura.engines.blocks.statistics import BlockStatistics
from censura.engines.terms import Terms, Weights, weighted_sum
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.mixing import node_shares
from censura.parts.mixture_parameters import SHARE, component
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_LEAST_MEMBERSHIP = 1e-150


class MixtureStatistics(NamedTuple):
    """Those of each component, in which a row's weight is multiplied by its membership."""

    components: list[BlockStatistics]

    @property
    def counts(self) -> Floats:
        return np.array([each.algebra.weights.sum() for each in self.components])

    def blend(self, other: "MixtureStatistics", share: float) -> "MixtureStatistics":
        pairs = zip(self.components, other.components, strict=True)
        return MixtureStatistics([mine.blend(theirs, share) for mine, theirs in pairs])


class Split(NamedTuple):
    """The rows' log-likelihoods, and what each component has of them, (components, rows)."""

    loglik: Floats
    terms: Floats
    memberships: Floats

    def counts(self, weights: Weights) -> Floats:
        memberships = np.maximum(self.memberships, _LEAST_MEMBERSHIP)
        return memberships if weights is None else memberships * weights


@dataclass(eq=False)
class MixtureTerms(Terms):
    """By Fisher's identity, its gradient is its components' under their memberships as weights."""

    components: list[Terms]

    def split(self, values: Values) -> Split:
        plain = {key: tape.plain(value) for key, value in values.items()}
        terms = np.array([t.pointwise(component(plain, k)) for k, t in enumerate(self.components)])
        loglik, memberships = node_shares((terms + np.log(plain[SHARE])[:, None]).T)
        return Split(loglik, terms, memberships.T)

    def pointwise(self, values: Values) -> Floats:
        return self.split(values).loglik

    def total(self, values: Values, weights: Weights) -> Tensor:
        split = self.split(values)
        counts, share = split.counts(weights), values[SHARE]
        totals = [t.total(component(values, k), counts[k]) for k, t in enumerate(self.components)]
        return tape.record(
            weighted_sum(split.loglik, weights),
            (share, lambda g: g * counts.sum(axis=1) / tape.plain(share)),
            *((total, lambda g: g) for total in totals),
        )

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        """To first order, a component's better terms count by its memberships."""
        split = self.split(values)
        counts = split.counts(weights)
        found = [t.estimate(component(values, k), counts[k]) for k, t in enumerate(self.components)]
        better, error = np.sum(found, axis=0)
        gain = better - np.vdot(counts, split.terms) if error > 0 else 0.0
        return float(weighted_sum(split.loglik, weights) + gain), float(error)

    def expect(self, values: Values, weights: Weights) -> tuple[float, MixtureStatistics]:
        split = self.split(values)
        counts = split.counts(weights)
        each = [t.expect(component(values, k), counts[k])[1] for k, t in enumerate(self.components)]
        return float(weighted_sum(split.loglik, weights)), MixtureStatistics(each)  # type: ignore[arg-type]
