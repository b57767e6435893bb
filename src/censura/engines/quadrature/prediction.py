"""The laws of new rows, as mixtures over points of their groups' effects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from censura.data.censored import Censored
from censura.engines.blocks.engine import BlockEngine
from censura.engines.blocks.prediction import known_bounds
from censura.engines.blocks.prediction import predictive as block_predictive
from censura.engines.marginals import Marginals
from censura.engines.predictive import Piecewise, Predictive, RowMixtures
from censura.engines.protocol import Engine
from censura.engines.quadrature.conditional import Conditional, even_levels, truncated_quantile
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.engines.truncation import truncate
from censura.kernels.arrays import Floats, Integers
from censura.kernels.sparse.sites import normal_sites
from censura.parts import tape
from censura.parts.effects import GroupEffects
from censura.parts.model import Parts
from censura.parts.part import Cells

_MOST_ROWS_BY_POINTS = 4_000_000


def predictive(
    engine: Engine, given: Conditional, new: Parts, readings: Censored | None, points: int
) -> Predictive:
    """The law of each response of the `new` rows, as they would be recorded."""
    count, dim, blocks = new.mean.n_rows, new.n_responses, engine.parts.blocks(new)
    assert blocks is not None
    known, strangers = np.flatnonzero(blocks >= 0), np.flatnonzero(blocks < 0)
    ends = known_bounds(new, readings)
    paths = cache(lambda: given.points(min(points, max(_MOST_ROWS_BY_POINTS // len(known), 64))))

    def pieces() -> Iterator[tuple[Integers, Predictive]]:
        if len(strangers):
            # The fitted rows tell nothing of these, so no block of theirs is ever built.
            twin = BlockEngine(engine.response, engine.parts)
            read = None if readings is None else readings[strangers]
            law = block_predictive(twin, new.take(strangers), read, given.values, points)
            places = (strangers[:, None] * dim + np.arange(dim)).ravel()
            yield places, law.flat(np.arange(len(places))) if isinstance(law, Marginals) else law
        if len(known):
            batches = 1 + 8 * len(known) * paths().shape[1] * new.n_columns // NUMBERS_AT_ONCE
            for some in np.array_split(known, batches):
                mean, scale, s = _given_paths(given, new.take(some), paths())
                for column in range(dim):
                    law = _given_own_row(column, mean, scale, s, ends[:, some])
                    yield some * dim + column, truncate(law, *ends[:, some, column])

    return Piecewise(count * dim, pieces)


def _given_paths(given: Conditional, new: Parts, paths: Floats) -> tuple[Floats, Floats, Floats]:
    """On each path, the mean of the rows' cells and s; and their scale, new groups' included."""
    count, columns, nesting = new.mean.n_rows, new.n_columns, given.rows.nesting
    terms = [part for part in new.effects if isinstance(part, GroupEffects)]
    leaf, cells = np.zeros(count, dtype=np.int64), Cells.of_rows(np.arange(count), columns)
    for k in sorted(range(len(terms)), key=lambda k: nesting.axes[k].start):
        leaf = np.where(terms[k].group < 0, leaf, given.leaf_of_group(k)[terms[k].group])
    mean, strange = new.location(tape)(given.values).reshape(count, columns, 1), []
    for k, term in enumerate(terms):
        known = term.group[:, None, None] >= 0
        effects = given.effects(k, paths[given.leaf_of_group(k)[term.group]]) * known
        mean = mean + term.loadings(cells).reshape(count, columns, -1) @ effects.swapaxes(1, 2)
        strange.append(replace(term, design=term.design * ~known[:, 0]))
    left = cells.at(np.repeat(np.arange(count * columns), columns))
    right = Cells(left.row, np.tile(cells.column, columns))
    scale = replace(new, effects=tuple(strange)).covariance(left, right, tape)(given.values)
    return mean, scale.reshape(count, columns, columns), paths[leaf, :, 0]


def _given_own_row(
    column: int, mean: Floats, scale: Floats, s: Floats, ends: Floats
) -> RowMixtures:
    """One cell, given what is known of the others in its row.

    They are drawn within their bounds one by one, and each point is weighted by the chance of that.
    """
    log_weight = np.zeros(s.shape)
    for other in range(mean.shape[1]):
        if other == column or np.isinf(ends[:, :, other]).all():
            continue
        sd = np.sqrt(scale[:, other, other, None]) / s
        lower, upper = (ends[:, :, other, None] - mean[:, other]) / sd
        zeros = np.zeros((1, s.size))
        chance = normal_sites(lower.ravel(), upper.ravel(), zeros, zeros + 1)[0].reshape(s.shape)
        log_weight += chance - np.log(sd) * (lower == upper)
        drawn = sd * truncated_quantile(lower, upper, even_levels(s.shape[1], 8 + other))
        slopes = scale[:, :, other] / scale[:, other, other, None]
        mean = mean + slopes[:, :, None] * drawn[:, None]
        scale = scale - slopes[:, :, None] * scale[:, None, other]
    weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
    weight /= weight.sum(axis=1, keepdims=True)
    sd = np.sqrt(scale[:, column, column, None]) / s
    return RowMixtures(mean[:, column], sd, weight, np.full((len(s), 1), np.inf))
