"""The population of a mixture: its components' laws, side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censura.data.censored import Censored
from censura.data.transforms import Transform
from censura.engines.mixture.engine import MixtureEngine
from censura.kernels.arrays import Floats
from censura.parts.mixture_parameters import SHARE, component
from censura.parts.parameters import Values
from censura.results.answers.laws import Law
from censura.results.answers.population import Population


@dataclass(frozen=True, eq=False)
class MixturePopulation(Population):
    count: int = 2

    @cached_property
    def _single(self) -> Population:
        return Population(self.parts, self.readings)

    def _each(self, values: Values) -> list[Values]:
        return [component(values, k) for k in range(self.count)]

    @cached_property
    def _of_readings(self) -> MixtureEngine:
        assert self.readings is not None
        unknown = np.full((len(self), self.parts.n_responses), np.nan)
        ends = (np.hstack([unknown, end]) for end in (self.readings.lower, self.readings.upper))
        return MixtureEngine(Censored(*ends), self.parts, self.count)

    def _chances(self, values: Values) -> Floats:
        """(components, rows, 1). An uncertain predictor says something of its row's component."""
        if self.readings is None:
            return np.reshape(values[SHARE], (-1, 1, 1))
        return self._of_readings.memberships(values, None)[..., None]

    def nodes(self, plain: bool) -> int:
        return self.count * super().nodes(plain)

    def tail_index(self, values: Values) -> float:
        return min(map(self._single.tail_index, self._each(values)))

    def summary(self, values: Values, transforms: list[Transform] | None) -> Floats:
        if transforms is None:
            return np.column_stack([law.median() for law in self.laws(values)])
        means = np.array([self._single.summary(own, transforms) for own in self._each(values)])
        return (self._chances(values) * means).sum(axis=0)

    def laws(self, values: Values) -> list[Law]:
        chances, joined = self._chances(values), []
        for laws in zip(*map(self._single.laws, self._each(values)), strict=True):
            base, nodes = laws[0].base, []
            for law, chance in zip(laws, chances, strict=True):
                offset = law.offset + (law.base - base)[:, None]
                nodes.append(np.broadcast_arrays(offset, law.delta, law.sd, law.weight * chance))
            joined.append(Law.of(base, *np.concatenate(nodes, axis=-1)))
        return joined
