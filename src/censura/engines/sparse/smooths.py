"""Fitted smooths: their values at new rows, their uncertainty, and their degrees of freedom."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censura.engines.sparse.annealing import exact_draws
from censura.engines.sparse.components import smooth_sds
from censura.engines.sparse.model import LatentModel, coefficient_moves
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells
from censura.parts.smooths import Smooths

_STEP = 1e-4


class MeanForm(NamedTuple):
    """Means whose covariance is ``J C J' + root root'``, where C is that of the free vector."""

    estimate: Floats
    jacobian: Floats
    """J, which includes how the smooths follow the parameters."""
    root: Floats


def design_of(parts: Parts) -> Floats:
    """The coefficients of the responses' cells on all the smooths' weights."""
    (part,) = (each for each in parts.effects if isinstance(each, Smooths))
    return part.matrix(Cells.of_rows(np.arange(parts.mean.n_rows), parts.n_responses))


class Curves:
    """A model's smooths at some values. Without smooths, `mean_form` is that of the mean alone."""

    def __init__(self, model: LatentModel, values: Values) -> None:
        self.model, self.values = model, values
        terms = [(k, x) for k, x in enumerate(model.parts.effects) if isinstance(x, Smooths)]
        self.part: Smooths | None = terms[0][1] if terms else None
        self.own = model.variables(terms[0][0] if terms else 0)

    def _slopes(self, function: Callable[[Values], Floats]) -> Floats:
        """In the free vector, by central differences, which vanish at a variance of zero."""
        space = self.model.parameters
        free = space.unconstrain(self.values)
        ahead, behind = [
            [function(space.constrain(free + step)) for step in _STEP * sign * np.eye(space.size)]
            for sign in (1, -1)
        ]
        return np.subtract(ahead, behind).T / (2 * _STEP)

    def weights_at(self, values: Values) -> Floats:
        assert self.part
        return smooth_sds(self.part, values) * self.model.approximate(values).latent[self.own]

    @cached_property
    def _root(self) -> Floats:
        """Of the covariance of the standardised weights, given the parameters."""
        found = self.model.approximate(self.values)
        picks = np.eye(len(found.latent), self.own.stop - self.own.start, -self.own.start)
        return np.transpose(np.linalg.qr(found.factor.whiten(picks), mode="r"))

    @cached_property
    def weights(self) -> MeanForm:
        assert self.part
        root = smooth_sds(self.part, self.values)[:, None] * self._root
        return MeanForm(self.weights_at(self.values), self._slopes(self.weights_at), root)

    def draw_weights(self, rng: np.random.Generator, count: int) -> Floats:
        """Exact draws given the data, (weights, count)."""
        assert self.part
        latent = exact_draws(self.model.approximate(self.values), count, rng)
        return smooth_sds(self.part, self.values)[:, None] * latent[self.own]

    def mean_form(self, new: Parts) -> MeanForm:
        """Of the responses of the `new` rows, flat and row by row."""
        mean = new.mean.formula(tape)
        estimate, jacobian = mean(self.values), self._slopes(mean)
        if self.part is None:
            return MeanForm(estimate, jacobian, np.zeros((len(estimate), 0)))
        design = design_of(new)
        curve, slopes, root = (design @ array for array in self.weights)
        return MeanForm(estimate + curve, jacobian + slopes, root)

    def effective_degrees(self) -> Floats:
        """For each curve, its straight terms and the share of each weight that the data decide."""
        assert self.part
        found = self.model.approximate(self.values)
        slopes, information = found.response_to(coefficient_moves(self.model, self.values)[1])
        slopes = slopes[self.own]
        left = (self._root**2).sum(axis=1) + (slopes @ np.linalg.pinv(information) * slopes).sum(
            axis=1
        )
        straight = np.tile(
            [len(columns) for columns in self.part.straight], len(self.part.responses)
        )
        return straight + np.maximum(np.bincount(self.part.owners, 1 - left), 0)
