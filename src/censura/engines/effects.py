"""What `Mixed` asks of an engine, beyond the likelihood."""

from typing import Protocol

import numpy as np

from censura.data.censored import Censored
from censura.engines.predictive import Predictive
from censura.kernels.arrays import Floats
from censura.parts.model import Parts
from censura.parts.parameters import Values


class EffectsEngine(Protocol):
    """A `term` is a position in `Parts.effects`."""

    def effect_laws(self, values: Values, term: int) -> Predictive:
        """The law of each of a term's effects given the data, group by group."""

    def draw_effects(self, values: Values, rng: np.random.Generator) -> list[Floats]:
        """One joint draw given the data: (groups, effects) for each term of groups."""

    def predictive(
        self, new: Parts, readings: Censored | None, values: Values, points: int
    ) -> Predictive:
        """The law of each response of the `new` rows, given the data and their `readings`."""
