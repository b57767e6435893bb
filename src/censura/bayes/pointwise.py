"""The pointwise log-likelihood, in the form that makes ArviZ's leave-one-out right.

Independent blocks each have their own term. In a series or a field, cell i has
log p(data of i | all other cells), with the unobserved ones drawn given the data. The posterior
mean of its reciprocal is 1 / p(data of i | other data), which is what importance sampling needs.
"""

import numpy as np

from censura.bayes.draws import Draws
from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.field import DenseField
from censura.engines.blocks.leave_one_out import field_scores, series_scores
from censura.engines.protocol import SEARCH_TOLERANCE, Engine
from censura.engines.series.engine import SeriesEngine
from censura.kernels.arrays import Floats, Integers


def pointwise(engine: Engine, draws: Draws, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """The blocks or rows that hold data, and their terms, (draws, those)."""
    missing = engine.response.is_missing
    if isinstance(engine, SeriesEngine):
        rows = np.flatnonzero(~missing[:, 0] & ~engine.given())
        terms = (
            series_scores(engine.series, engine.formulas(v), engine.completed(v, 1, rng)[0])
            for v in draws.values()
        )
        return rows, np.array([term[engine.step[rows]] for term in terms])
    assert isinstance(engine, BlockEngine)
    if isinstance(engine, DenseField):
        rows = np.flatnonzero(~missing[:, 0])
        return rows, np.array(list(field_scores(engine, draws.centre(), draws.values(), rng)))
    order = engine.groups.cells
    seen = ~missing.ravel() if order is None else ~missing.ravel()[order]
    blocks = np.unique(np.repeat(np.arange(engine.n_blocks), engine.groups.sizes)[seen])
    frozen = engine.likelihood(draws.centre(), SEARCH_TOLERANCE)
    return blocks, np.array([frozen.pointwise(values)[blocks] for values in draws.values()])
