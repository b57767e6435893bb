"""The complete data of EM, MCEM and SAEM: the subjects' effects and mixing variables."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from censura.engines.curves.likelihood import Placed, linear
from censura.engines.curves.mixing import completed
from censura.engines.curves.modes import times
from censura.engines.curves.points import Points
from censura.engines.curves.subjects import Subjects, Tensors, curves
from censura.engines.terms import Weights
from censura.kernels.arrays import Floats
from censura.kernels.curves.integration import cell_terms
from censura.parts import tape
from censura.parts.parameters import Values
from censura.parts.tape import Tensor


@dataclass(eq=False)
class CompletedSubjects:
    """Weighted points of what was not seen. Implements `Statistics` and `CompleteLikelihood`.

    EM is slow if the complete data say far more than the real ones. So what is held while the
    parameters move is not an effect itself, but its place in its subject's normal approximation.
    That is a change of variables, which leaves the likelihood as it is.
    """

    subjects: Subjects
    placed: Placed
    """Its anchor defines those places."""
    points: Points
    """They hold the places, instead of z."""
    weights: Weights

    @classmethod
    def of(cls, subjects: Subjects, placed: Placed, points: Points, weights: Weights) -> Self:
        normal, subject = placed.normal, points.subject
        places = times(np.linalg.inv(normal.root)[subject], points.z - normal.mean[subject])
        return cls(subjects, placed, points._replace(z=places), weights)

    def blend(self, other: Self, share: float) -> Self:
        """Of draws: that share of them, the oldest, gives way to the other's."""
        each = len(self.subjects.detects)
        count = min(
            math.ceil(share * len(self.points.share) / each) * each, len(other.points.share)
        )
        parts = zip(self.points, other.points, strict=True)
        points = Points._make(np.concatenate([old[count:], new[:count]]) for old, new in parts)
        return replace(other, points=points._replace(share=self.points.share))

    def _terms(
        self, tensors: Tensors, log_u: Floats, weights: Floats | None
    ) -> tuple[Floats, list[Floats]]:
        """Each point's log-density of its data and effects and, given weights, their slopes."""
        rows, factor = self.subjects.rows(tensors), tape.plain(tensors.factor)
        anchor, count, dim = self.placed.anchor, len(rows.lower), len(factor)
        normal, terms, done = anchor.normal(rows, factor), [], 0
        volume = np.log(normal.root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        by_row, by_factor = np.zeros((rows.n_parameters + 3, count)), np.zeros((dim, dim))
        by_log_u = np.zeros(len(log_u))
        by_mean, by_stretch = np.zeros(normal.mean.shape), np.zeros(normal.root.shape)
        for batch in self.points._replace(mixing=np.exp(log_u)).batches(rows):
            (own, source, point), root = batch.cells(rows), normal.root[batch.subject]
            z, u = normal.mean[batch.subject] + times(root, batch.z), batch.mixing
            found = curves(own, z @ factor.T, slopes=weights is not None)
            cells = cell_terms(own, found[0])
            prior = volume[batch.subject] + 0.5 * (dim * np.log(u) - u * (z * z).sum(axis=1))
            terms.append(np.add.reduceat(cells[0], own.first[:-1]) + prior)
            if weights is None:
                continue
            places = slice(done, done := done + len(u))
            weight, shrink = weights[places], own.constant * cells[2] + own.growing * cells[3]
            by_log_u[places] = 0.5 * (dim - u * (z * z).sum(axis=1)) * weight
            by_log_u[places] -= np.add.reduceat(shrink, own.first[:-1]) * weight
            slopes = np.where(cells[1] == 0, 0.0, cells[1] * found[1:])
            slopes = np.vstack([slopes, cells[2:4] / u[point], cells[4]]) * weight[point]
            by_row += [np.bincount(source, slope, count) for slope in slopes]
            by_effects = np.add.reduceat(slopes[rows.random].T, own.first[:-1])
            by_z = by_effects @ factor - (weight * u)[:, None] * z
            by_factor += by_effects.T @ z
            stretch = times(root.swapaxes(1, 2), by_z)[:, :, None] * batch.z[:, None, :]
            np.add.at(by_mean, batch.subject, by_z)
            np.add.at(by_stretch, batch.subject, stretch + weight[:, None, None] * np.eye(dim))
        moved = anchor.pullback(normal, factor, self.subjects.owner, by_mean, by_stretch)
        by_errors = *by_row[-3:-1], by_row[-1].sum()
        by_tensors = by_row[:-3] + moved[0], *by_errors, by_factor + moved[1]
        return np.concatenate(terms), [*by_tensors, by_log_u]

    def _point_weights(self) -> Floats:
        return (
            np.ones(len(self.points.share))
            if self.weights is None
            else self.weights[self.points.subject]
        )

    def __call__(self, values: Values) -> Tensor:
        tensors, weights = self.subjects.tensors(values), self._point_weights() * self.points.share
        log_u, prior = completed(self.subjects.family, values, self.points.mixing)
        try:
            terms, slopes = self._terms(tensors, tape.plain(log_u), weights)
        except np.linalg.LinAlgError:
            return -np.inf
        return linear(terms @ weights, (*tensors, log_u), slopes) + (prior * weights).sum()

    def pointwise(self, values: Values) -> Floats:
        """Of draws: (draws, subjects)."""
        log_u, prior = completed(self.subjects.family, values, self.points.mixing)
        terms = self._terms(self.subjects.tensors(values), log_u, None)[0] + prior
        return (terms * self._point_weights()).reshape(-1, len(self.subjects.detects))
