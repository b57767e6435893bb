"""A model of the scale: each row's errors are multiplied by ``exp(z' gamma)``."""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.parts.means import Coefficients, whitening_basis
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Formula, Part, gather
from censura.parts.tape import Tensor

# A step or a prior sd of gamma, for each sd of a predictor. The prior multiplies its own by ten.
_STEP, _PRIOR = np.array(0.7), np.array(0.1)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaleModel(Part):
    design: Floats
    """With no intercept."""
    terms: tuple[str, ...]
    pivot: Floats
    """Formulas take the errors' scale at these predictors, where it hardly depends on gamma."""

    by_row = ("design",)

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        basis = whitening_basis(self.design - self.design.mean(axis=0))
        zeros, coords = np.zeros(len(self.terms)), {"scale_term": self.terms}
        gamma = Coefficients("gamma", zeros, basis, _STEP, _PRIOR, coords=dict(coords))
        gamma.turn = -1
        return [gamma]

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        return [{"gamma": np.zeros(len(self.terms))}]

    def product(self, sides: list[Integers], xp: Any) -> Formula:
        """The multiplier of the rows in one array, or the product of those in two."""
        needed = np.zeros(len(self.design), dtype=bool)
        for rows in sides:
            needed[rows] = True
        design, place = xp.data(self.design[needed] - self.pivot), np.cumsum(needed) - 1
        picks = [gather(place[rows], int(needed.sum()), xp) for rows in sides]

        def formula(values: Values) -> Tensor:
            multipliers = xp.exp(design @ values["gamma"])
            return reduce(operator.mul, (pick(multipliers) for pick in picks))

        return formula
