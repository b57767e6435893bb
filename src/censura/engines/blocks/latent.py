"""Variables that each block has but never shows: random effects, or a true value."""

from collections.abc import Iterator

import numpy as np

from censura.engines.blocks.engine import BlockEngine
from censura.engines.predictive import NormalMixture, Piecewise, Predictive
from censura.engines.truncation import truncate
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.families import selection_mean
from censura.parts.parameters import Values
from censura.parts.part import Cells, Latent


def _latent(engine: BlockEngine, values: Values) -> Latent:
    cells = Cells.of_rows(np.arange(len(engine.response)), engine.response.shape[1])
    return engine.parts.effects[0].latent(values, cells)


def _joint(engine: BlockEngine, values: Values, latent: Latent) -> tuple[Floats, Floats]:
    """The location of b, and its scale with each cell of `layout.blocks`, (cells, len(b))."""
    layout = engine.layout
    cross = np.empty((len(layout.blocks.lower), len(latent.mean)))
    cross[layout.place] = latent.loadings @ latent.scale
    if not engine.family.skew:
        return latent.mean, cross
    cross[layout.blocks.start[1:] - 1] = values["Delta"]
    return latent.mean - selection_mean(values) * values["Delta"], cross


def latent_mixtures(
    engine: BlockEngine,
    values: Values,
    readings: tuple[Floats, Floats, Floats] | None = None,
    points: int = 1000,
) -> Iterator[NormalMixture]:
    """The law of each block's b given its data.

    With `readings` (a, B, w), that of ``a + B b`` plus new errors of variance w, given by block.
    """
    latent = _latent(engine, values)
    offset, matrix, noise = readings or (0.0, np.eye(len(latent.mean)), 0.0)
    loc, cross = _joint(engine, values, latent)
    loc, cross = offset + matrix @ loc, matrix @ cross.T
    variance = np.diag(matrix @ latent.scale @ matrix.T) + noise + np.zeros((engine.n_blocks, 1))
    start = engine.layout.blocks.start
    histories = engine.given_data(values).histories(np.arange(engine.n_blocks), points)
    for block, history in enumerate(histories):
        yield history.predict(loc, variance[block], cross[:, start[block] : start[block + 1]])


def draw_latent(engine: BlockEngine, values: Values, rng: np.random.Generator) -> Floats:
    """One joint draw of every block's b given the data, (blocks, len(b))."""
    latent = _latent(engine, values)
    loc, cross = _joint(engine, values, latent)
    unobserved, algebra = engine.given_data(values), engine.algebra
    first, (cells, mixing) = engine.layout.blocks.start[:-1], unobserved.with_mixing(rng)
    whitener = algebra.cholesky(unobserved.law.scale, inverted=True)
    white = algebra.multiply(whitener, cells - unobserved.law.loc)
    slopes = np.column_stack([algebra.multiply(whitener, column) for column in cross.T])
    explained = np.add.reduceat(slopes[:, :, None] * slopes[:, None, :], first)
    roots, vectors = np.linalg.eigh(latent.scale - explained)
    noise = np.sqrt(np.maximum(roots, 0) / mixing[:, None]) * rng.standard_normal(roots.shape)
    mean = loc + np.add.reduceat(slopes * white[:, None], first)
    return mean + np.einsum("bij,bj->bi", vectors, noise)


def new_readings(engine: BlockEngine, values: Values, points: int) -> Predictive:
    """Of each unit by the instruments other than the reference, row by row."""
    rows, dim = engine.response.shape
    noise = engine.parts.errors.variances(rows, tape)(values).reshape(rows, dim)[:, 1:]
    readings, places = (values["alpha"], values["beta"][:, None], noise), np.arange(noise.size)
    law = Piecewise(
        noise.size,
        lambda: zip(
            places.reshape(noise.shape),
            latent_mixtures(engine, values, readings, points),
            strict=True,
        ),
    )
    if (bounds := engine.parts.truncation) is None:
        return law
    return truncate(law, bounds.lower[:, 1:].ravel(), bounds.upper[:, 1:].ravel())
