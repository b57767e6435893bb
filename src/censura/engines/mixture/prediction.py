"""The law of new rows under a mixture."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from censura.engines.predictive import Predictive
from censura.kernels.arrays import Floats

_HALVINGS = 32
_NEGLIGIBLE = 1e-12


def choose(draws: Iterable[Floats], chances: Floats, rng: np.random.Generator) -> Floats:
    """For each draw of each row, (draws, rows, columns), that of a component picked by chance.

    `chances` are (components, rows), or one for each component.
    """
    picked, *others = draws
    uniform = rng.random(picked.shape[:2])
    for other, passed in zip(others, np.cumsum(chances, axis=0), strict=False):
        picked = np.where((uniform >= passed)[..., None], other, picked)
    return picked


@dataclass
class MixtureLaws:
    """Implements `Predictive` from the components' laws, and their chances (components, rows)."""

    laws: list[Predictive]
    chances: Floats

    def _table(self, each: Iterable[Floats], otherwise: float = 0.0) -> Floats:
        """(components, rows, responses). A truncation can leave a component no law at all."""
        table = np.reshape([np.ravel(own) for own in each], (*self.chances.shape, -1))
        return np.where(self.chances[..., None] > _NEGLIGIBLE, table, otherwise)

    def _mean(self, each: Iterable[Floats]) -> Floats:
        return (self.chances[..., None] * self._table(each)).sum(axis=0)

    def mean(self) -> Floats:
        return self._mean(law.mean() for law in self.laws)

    def sd(self) -> Floats:
        means = self._table(law.mean() for law in self.laws)
        sds = self._table(law.sd() for law in self.laws)
        return np.sqrt(self._mean(sds**2 + (means - self._mean(means)) ** 2))

    def exceedance(self, threshold: Floats) -> Floats:
        threshold = threshold.reshape(self.chances.shape[1], -1)
        return np.minimum(self._mean(law.exceedance(threshold) for law in self.laws), 1.0)

    def quantile(self, level: float) -> Floats:
        """By bisection, between the components' own."""
        each = self._table((law.quantile(level) for law in self.laws), np.nan)
        low, high = np.nanmin(each, axis=0), np.nanmax(each, axis=0)
        for _ in range(_HALVINGS * (len(self.laws) > 1)):
            middle = (low + high) / 2
            below = 1 - self.exceedance(middle) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        shape = count, self.chances.shape[1], -1
        return choose(
            (law.sample(count, rng).reshape(shape) for law in self.laws), self.chances, rng
        )
