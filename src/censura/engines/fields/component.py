"""A field as a component of the sparse engine, and what its neighbours say of other sites."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from censura.engines.fields.neighbors import distances_within, max_min, nearest
from censura.engines.fields.vecchia import Vecchia
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.fields.field import Field
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_ROUGH_JITTER, _SMOOTH_JITTER = 1e-11, 1e-6
"""Added to the correlations' diagonal: close sites of a smooth field are all but collinear."""
_KRIGING_SHARE = 1.5


class NeighborField:
    """Implements `Component`, with one variable for each distinct site, in max-min order."""

    def __init__(self, field: Field, metric: Values, neighbors: int, width: int) -> None:
        """Neighbours are the nearest under the values `metric`. Rows have `width` cells."""
        _, first, place = np.unique(field.sites, axis=0, return_index=True, return_inverse=True)
        points = field.geometry.stretched(field.sites[first], metric)
        order = max_min(points)
        self.field, self.size = field.take(first[order]), len(order)
        self.vecchia = vecchia = Vecchia(points[order], neighbors)
        self.links = vecchia.rows, vecchia.columns
        self.columns = np.repeat(np.argsort(order)[place.ravel()], width)[:, None]
        self._reached = (np.arange(len(self.columns)) % width == 0)[:, None] * 1.0
        rough = field.correlation.kappa is not None and field.correlation.smoothness <= 1
        self._jitter = _ROUGH_JITTER if rough else _SMOOTH_JITTER
        self._correlations = self.field.correlations(*self.links, tape)

    @property
    def exact(self) -> bool:
        return self.vecchia.size == self.size

    def loadings(self, values: Values) -> Tensor:
        return tape.sqrt(values["sigma2"] + 1e-80) * self._reached

    def precision(self, values: Values) -> tuple[Tensor, Tensor]:
        diagonal = self._jitter * (self.links[0] == self.links[1])
        return self.vecchia.precision(self._correlations(values) + diagonal)

    def regressions(
        self, sites: Floats, values: Values
    ) -> Iterator[tuple[Integers, Integers, Floats, Floats]]:
        """In batches: some of the `sites`, their neighbours, the weights, and the variance left."""
        field, count = self.field, min(int(_KRIGING_SHARE * self.vecchia.size), self.size)
        own, points = (field.geometry.stretched(x, values) for x in (field.sites, sites))
        tree, ridge, whole = KDTree(own), self._jitter * np.eye(count), count == self.size
        if whole:
            factor = linalg.cho_factor(field.at_distances(cdist(own, own), values) + ridge)
        batches = 1 + len(points) * count ** (2 - whole) * 4 // NUMBERS_AT_ONCE
        # A batch of nearby sites shares most of its work in the factor.
        for rows in np.array_split(KDTree(points).indices, min(batches, len(points))):
            near = (
                np.tile(np.arange(count), (len(rows), 1))
                if whole
                else nearest(tree, points[rows], count)
            )
            cross = field.at_distances(
                np.linalg.norm(own[near] - points[rows, None], axis=2), values
            )
            if whole:
                weights = linalg.cho_solve(factor, cross.T).T
            else:
                among = field.at_distances(distances_within(own[near]), values) + ridge
                weights = np.linalg.solve(among, cross[:, :, None])[:, :, 0]
            yield rows, near, weights, np.maximum(1 - (weights * cross).sum(axis=1), 0.0)
