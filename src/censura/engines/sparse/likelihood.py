"""The sparse engine's likelihood, which is one term: its latent variables tie all rows together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn, Self

import numpy as np

from censura.engines.sparse.annealing import correct
from censura.engines.sparse.propagation import Propagation
from censura.engines.sparse.sites import Sites
from censura.engines.terms import Terms, Weights
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values
from censura.parts.part import Formula
from censura.parts.tape import Tensor

CORRECTION_TOLERANCE = 0.01
_COVERAGE = 3.0
"""Importance weights have a long tail, so the stated error is this many standard errors."""


def refuse_em() -> NoReturn:
    raise InputError(
        "EM, MCEM, SAEM and Louis's errors need the moments of independent blocks, but crossed "
        "groups, smooths and large fields tie all rows together. Leave method= and cov_type= out: "
        "the default maximises the same likelihood directly."
    )


@dataclass(eq=False)
class SparseTerms(Terms):
    """Searches climb EP's log-likelihood, which is smooth. Only `estimate` corrects it."""

    location: Formula
    sites: Callable[[Values], Sites]
    propagation: Propagation
    tolerance: float

    def __call__(self, values: Values) -> Tensor:
        self.propagation.tolerance = self.tolerance
        return self.propagation.loglik(values, self.location(values), self.sites(values))

    def __copy__(self) -> Self:
        """Each chain of a sampler keeps its own warm start."""
        return replace(self, propagation=replace(self.propagation))

    def total(self, values: Values, weights: Weights) -> Tensor:
        return self(values) if weights is None else self(values) * weights[0]

    def pointwise(self, values: Values) -> Floats:
        return np.array([self(values)])

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        self.propagation.tolerance = self.tolerance
        found = self.propagation.approximate(values, self.location(values), self.sites(values))
        gap, error = correct(found, CORRECTION_TOLERANCE)
        weight = 1.0 if weights is None else float(weights[0])
        return weight * float(found.loglik() + gap), abs(weight) * _COVERAGE * error

    def expect(self, values: Values, weights: Weights) -> NoReturn:
        refuse_em()
