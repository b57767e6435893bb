"""The pointwise log-likelihood, in the form that makes ArviZ's leave-one-out right.

Independent blocks each have their own term. In a series or a field, cell i has
log p(data of i | all other cells), with the other unseen cells drawn given the data. The posterior
mean of its reciprocal is 1 / p(data of i | other data), which is what importance sampling needs.
"""

import numpy as np

from censura.bayes.draws import Draws
from censura.kernels.arrays import Floats, Integers
from censura.structure.autoregressive import SeriesStructure
from censura.structure.block_structure import BlockStructure
from censura.structure.leave_one_out import field_scores, series_scores
from censura.structure.protocol import SEARCH_TOLERANCE, Structure
from censura.structure.spatial import SpatialStructure


def pointwise(
    structure: Structure, draws: Draws, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """The blocks or rows that hold data, and their terms, (draws, those)."""
    missing = structure.response.is_missing
    if isinstance(structure, SeriesStructure):
        rows = np.flatnonzero(~missing[:, 0] & ~structure.given())
        terms = (
            series_scores(
                structure.series, structure.formulas(v), structure.completed(v, 1, rng)[0]
            )
            for v in draws.values()
        )
        return rows, np.array([term[structure.step[rows]] for term in terms])
    assert isinstance(structure, BlockStructure)
    if isinstance(structure, SpatialStructure):
        rows = np.flatnonzero(~missing[:, 0])
        return rows, np.array(list(field_scores(structure, draws.centre(), draws.values(), rng)))
    order = structure.groups.cells
    seen = ~missing.ravel() if order is None else ~missing.ravel()[order]
    blocks = np.unique(np.repeat(np.arange(structure.n_blocks), structure.groups.sizes)[seen])
    frozen = structure.likelihood(draws.centre(), SEARCH_TOLERANCE)
    return blocks, np.array([frozen.pointwise(values)[blocks] for values in draws.values()])
