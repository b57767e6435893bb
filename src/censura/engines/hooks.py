"""What every engine is asked, but only one kind needs. The defaults do nothing."""

from typing import Any, ClassVar, Self

import numpy as np

from censura.engines.terms import Likelihood
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

NO_MAXIMUM = 1e6
"""The handicap of a point near which the likelihood is as high as one likes."""


class MixtureHooks:
    """A mixture has random starts, spurious maxima, and components that come in any order."""

    def seeded(self, rng: np.random.Generator) -> Self:
        """Its twin whose random starts follow this generator."""
        return self

    def handicap(self, values: Values) -> float:
        """By how much the log-likelihood here must pass that of a sound rival, to be preferred."""
        return 0.0

    def relabelling(self, values: Values, like: Values | None = None) -> Floats | None:
        """The orthogonal map of the free vector that orders the components, or as in `like`."""
        return None

    def order_term(self, values: Values, centre: Values, xp: Any) -> Tensor | None:
        """What a posterior adds to keep the components in the order of `centre`."""
        return None


class SparseHooks:
    """The sparse engine approximates, ties all rows together, and is costly for a large field."""

    corrects_estimates: ClassVar[bool] = False
    """Whether fits are moved from its approximation's maximum by `approximation_error`."""
    most_pointwise_terms: ClassVar[int] = 100_000_000
    """Draws times blocks, up to which a posterior gets its pointwise log-likelihood unasked."""

    @property
    def newton_rounds(self) -> bool:
        """Whether each round of a search starts from the true curvature, as steps are costly."""
        return False

    @property
    def smooth_error(self) -> bool:
        """Whether `approximation_error` is smooth in the values, so that noise spares its slope."""
        return False

    def approximation_error(self, values: Values, calls: int = 1) -> tuple[float, float] | None:
        """The log-likelihood's error that no tolerance removes, if any, and its standard error.

        Its cost suits so many `calls`.
        """
        return None

    def unmeasured_error(self, values: Values) -> str | None:
        """A warning's text, if a rule is too coarse here and no error estimate sees that."""
        return None

    def posterior_approximation(
        self, frozen: Likelihood, draws: list[Values]
    ) -> tuple[str, list[float]] | None:
        """The approximation that `frozen` rests on, if any, and its error at each draw."""
        return None

    def uninformed(self) -> Self:
        """Its twin whose simulations owe nothing to the responses, as a fitted smooth does."""
        return self

    def held_out_terms(self, values: Values) -> Floats | None:
        """Each row's log-likelihood given all the others, if one pass gives them smoothly."""
        return None
