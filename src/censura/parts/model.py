"""A model as a choice of parts: ``response = mean + effects + scale * error``."""

import itertools
import operator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from censura.data.censored import Censored
from censura.kernels.arrays import Floats, Integers
from censura.parts.errors import Errors
from censura.parts.families import Family
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Mean, Variation
from censura.parts.predictors import UncertainPredictors

_EFFECTS_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Parts:
    """All that defines the law of some rows. Any engine takes any parts, or says why not."""

    family: Family
    mean: Mean
    errors: Errors
    effects: tuple[Variation, ...] = ()
    predictors: UncertainPredictors | None = None
    """Their cells follow the responses' in each row."""
    weights: Floats | None = None
    """By row, and equal within a block, whose log-likelihood they multiply."""
    truncation: Censored | None = None
    """By cell, the bounds beyond which its block would not have been recorded."""

    @property
    def n_responses(self) -> int:
        return len(self.errors.names)

    @property
    def n_columns(self) -> int:
        """The cells of a row: its responses, and then its uncertain predictors."""
        return self.n_responses + (len(self.predictors.names) if self.predictors else 0)

    @property
    def variations(self) -> tuple[Variation, ...]:
        return (*self.effects, *filter(None, [self.predictors]), self.errors)

    @property
    def skewed(self) -> Variation:
        """The part that a skew family skews."""
        return next(part for part in self.variations if part.can_skew)

    def features(self) -> list[str]:
        """What an engine must support, beyond a mean, effects and errors."""
        optional = {
            "weights": self.weights,
            "truncation": self.truncation,
            "scale": self.errors.scale_model,
            "errors": self.errors.known,
            "predictors": self.predictors,
        }
        return [self.family.name, *(name for name, part in optional.items() if part is not None)]

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        """In the order of the tables, on which stored covariance matrices depend."""
        own = {part: part.parameters(baseline) for part in self.variations}
        scale, *of_errors = own[self.errors]
        members = [*baseline.parameters]
        members += [member for part in self.effects if part.listed_first for member in own[part]]
        members.append(scale)
        members += [each for part in self.effects if not part.listed_first for each in own[part]]
        members += of_errors + self.family.parameters(own[self.skewed][0])  # type: ignore[arg-type]
        return members + (own[self.predictors] if self.predictors else [])

    def starts(self, baseline: Baseline) -> list[Values]:
        """For a symmetric family: every combination of the parts' own starts."""
        shares = dict.fromkeys(self.effects, _EFFECTS_SHARE / max(len(self.effects), 1))
        shares[self.errors] = 1 - sum(shares.values())
        choices = [part.starts(baseline, shares.get(part, 1.0)) for part in self.variations]
        choices += [[baseline.start], self.family.starts()]
        return [reduce(operator.or_, choice) for choice in itertools.product(*choices)]

    def location(self, xp: Any) -> Formula:
        """The mean of every cell, flat and row by row."""
        mean = self.mean.formula(xp)
        return self.predictors.joint_mean(mean, xp) if self.predictors else mean

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        """The entries of the scale matrix between each left cell and its right cell."""
        formulas = [part.covariance(left, right, xp) for part in self.variations]
        return lambda values: reduce(operator.add, (formula(values) for formula in formulas))

    def blocks(self, new: "Parts | None" = None) -> Integers | None:
        """The independent block of each row, or of each `new` row; None if rows are independent.

        Nested groups make a block of each outer group, and crossed ones a single block.
        """
        found = [(k, part.groups()) for k, part in enumerate(self.variations)]
        groupings = {k: groups for k, groups in found if groups is not None}
        if not groupings:
            return None
        outer = min(groupings, key=lambda k: groupings[k].max())
        blocks = (new or self).variations[outer].groups()
        assert blocks is not None
        nested = all(nests(groups, groupings[outer]) for groups in groupings.values())
        return blocks if nested else np.zeros_like(blocks)

    def take(self, rows: Integers, copy: Integers | None = None) -> "Parts":
        """The parts of some rows. Rows with different numbers in `copy` share no group."""
        return replace(
            self,
            mean=self.mean.take(rows, copy),
            errors=self.errors.take(rows, copy),
            effects=tuple(part.take(rows, copy) for part in self.effects),
            predictors=self.predictors and self.predictors.take(rows, copy),
            weights=None if self.weights is None else self.weights[rows],
            truncation=None if self.truncation is None else self.truncation[rows],
        )

    def join(self, new: "Parts") -> "Parts":
        """The law of its own rows and the `new` ones, before any weighting or truncation."""
        return Parts(
            self.family,
            self.mean.join(new.mean),
            self.errors.join(new.errors),
            tuple(own.join(other) for own, other in zip(self.effects, new.effects, strict=True)),
            self.predictors and new.predictors and self.predictors.join(new.predictors),
        )


def nests(inner: Integers, outer: Integers) -> bool:
    """Whether `outer` is constant within each group of `inner`."""
    of_group = np.empty(inner.max() + 1, dtype=outer.dtype)
    of_group[inner] = outer
    return bool(np.array_equal(of_group[inner], outer))
