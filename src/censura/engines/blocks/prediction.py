"""The laws of new rows, given the data of the blocks that they belong to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from censura.data.censored import Censored
from censura.engines.marginals import cell_laws
from censura.engines.predictive import Piecewise, Predictive
from censura.engines.runs import NUMBERS_AT_ONCE, offsets, positions
from censura.engines.truncation import truncate
from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.families import selection_mean
from censura.parts.model import Parts
from censura.parts.parameters import Values
from censura.parts.part import Cells

if TYPE_CHECKING:
    from censura.engines.blocks.engine import BlockEngine

Pieces = Iterator[tuple[Integers, Predictive]]


def predictive(
    engine: BlockEngine, new: Parts, readings: Censored | None, values: Values, points: int
) -> Predictive:
    """The law of each response of the `new` rows, as they would be recorded.

    `readings` are their uncertain predictors. Censored cells are integrated over on about so
    many `points`.
    """
    count, dim, bounds = new.mean.n_rows, new.n_responses, new.truncation
    blocks = engine.parts.blocks(new)
    blocks = np.full(count, -1) if blocks is None else blocks
    if readings is not None or (bounds is not None and dim > 1):
        law: Predictive = Piecewise(
            count * dim, lambda: _given_own_row(engine, new, blocks, readings, values, points)
        )
    elif (blocks >= 0).any():
        law = Piecewise(count * dim, lambda: _given_block(engine, new, blocks, values, points))
    else:
        law = cell_laws(new, values)
    if bounds is None:
        return law
    return truncate(law, bounds.lower[:, :dim].ravel(), bounds.upper[:, :dim].ravel())


def known_bounds(new: Parts, readings: Censored | None) -> Floats:
    """(2, rows, columns): new rows lie within their truncation, and have these `readings`."""
    ends = np.array([-np.inf, np.inf])[:, None, None] * np.ones((new.mean.n_rows, new.n_columns))
    if new.truncation is not None:
        ends[:] = new.truncation.lower, new.truncation.upper
    if readings is not None:
        ends[:, :, new.n_responses :] = readings.lower, readings.upper
    return ends


def _given_block(
    engine: BlockEngine, new: Parts, blocks: Integers, values: Values, points: int
) -> Pieces:
    dim, columns, fitted = new.n_responses, new.n_columns, len(engine.response)
    owner = np.repeat(blocks, dim)
    laws = cell_laws(new, values).flat(np.arange(len(owner)))
    if len(strangers := np.flatnonzero(owner < 0)):
        yield strangers, laws.flat(strangers)
    loc = laws.centre if laws.delta is None else laws.centre - selection_mean(values) * laws.delta
    targets = np.argsort(owner, kind="stable")[len(strangers) :]
    chosen, counts = np.unique(owner[targets], return_counts=True)
    sizes, joined = engine.grouping.sizes[chosen], engine.parts.join(new)
    histories = engine.given_data(values).histories(chosen, points)
    batch = np.cumsum(counts * sizes) // NUMBERS_AT_ONCE
    for some in np.split(np.arange(len(chosen)), np.flatnonzero(np.diff(batch)) + 1):
        cells = targets[offsets(counts)[some[0]] : offsets(counts)[some[-1] + 1]]
        past = Cells.of_rows(engine.rows_of(chosen[some])[0], columns)
        target, within = positions(np.repeat(sizes[some], counts[some]))
        left = Cells(fitted + cells // dim, cells % dim).at(target)
        right = past.at(np.repeat(offsets(sizes[some])[:-1], counts[some])[target] + within)
        entries = joined.covariance(left, right, tape)(values)
        crosses = np.split(entries, np.cumsum(counts[some] * sizes[some])[:-1])
        for own, flat in zip(np.split(cells, np.cumsum(counts[some])[:-1]), crosses, strict=True):
            cross = flat.reshape(len(own), -1)
            if laws.delta is not None:
                cross = np.column_stack([cross, laws.delta[own]])
            yield own, next(histories).predict(loc[own], laws.variance[own], cross)


def _given_own_row(
    engine: BlockEngine,
    new: Parts,
    blocks: Integers,
    readings: Censored | None,
    values: Values,
    points: int,
) -> Pieces:
    """Something is known of a new row itself: its predictors, or its other responses' bounds.

    Each is therefore added to a copy of its block, with the cell to predict missing.
    """
    dim, columns, fitted = new.n_responses, new.n_columns, len(engine.response)
    ends = np.hstack([[engine.cells.lower, engine.cells.upper], known_bounds(new, readings)])
    joined, points = engine.parts.join(new), min(points, 250)
    held = engine.given_data(values).points_held(points)
    sizes = np.append(np.bincount(engine.block_of_row), 0)[blocks] + 1
    batch = np.cumsum(sizes * columns * (held + sizes * columns)) // NUMBERS_AT_ONCE
    for some in np.split(np.arange(len(blocks)), np.flatnonzero(np.diff(batch)) + 1):
        known = np.flatnonzero(blocks[some] >= 0)
        past, place = engine.rows_of(blocks[some][known])
        rows, copy = np.append(past, fitted + some), np.append(known[place], np.arange(len(some)))
        parts = joined.take(rows, copy)
        for chosen in np.arange(dim)[:, None] if new.truncation is not None else [np.arange(dim)]:
            lower, upper = ends[:, rows]
            lower[len(past) :, chosen], upper[len(past) :, chosen] = -np.inf, np.inf
            twin = replace(engine, response=Censored(lower, upper), parts=parts)
            places = twin.table(np.arange(len(twin.layout.blocks.lower)))[len(past) :, chosen]
            law = twin.given_data(values).missing_laws(places.ravel(), points)
            yield (some[:, None] * dim + chosen).ravel(), law
