"""Whitened residuals and Mahalanobis distances, in time that is linear in rows."""

import math
from collections.abc import Iterator

import numpy as np

from censura.engines.marginals import normal_score
from censura.engines.quadrature.conditional import Conditional, truncated_quantile
from censura.engines.quadrature.rows import MISSING, Rows
from censura.engines.runs import NUMBERS_AT_ONCE, offsets, positions
from censura.kernels.arrays import Floats, Integers
from censura.kernels.effects.innovations import whiten


def present(rows: Rows, order: Integers | None = None) -> tuple[Integers, Integers]:
    """The flat places of the table's cells that are not missing, and each block's number of them.

    They come leaf by leaf, and within a leaf in this `order` of the rows.
    """
    leaf, slots = rows.nesting.leaf_of_row, len(rows.kind)
    order = np.arange(len(leaf)) if order is None else order
    order = order[np.argsort(leaf[order], kind="stable")]
    row, slot = np.nonzero(rows.kind.T[rows.of_row[order]] != MISSING)
    blocks = rows.nesting.root_of_leaf[leaf[order[row]]]
    return order[row] * slots + slot, np.bincount(blocks, minlength=rows.nesting.n_roots)


def innovations(given: Conditional, cells: Floats, roots: list[Floats], places: Integers) -> Floats:
    """Standardised cells (rows, slots, copies) at the `present` places, each given those before.

    The terms' effects are taken to be normal, with these factors of their scales.
    """
    rows, model, ancestors = given.rows, given.model, given.rows.nesting.ancestors
    row, slot = rows.of_row[places // len(rows.kind)], places % len(rows.kind)
    loadings = np.array(rows.loadings(model.location, model.factor, roots))[slot, 1:, row]
    shared = (np.diff(ancestors[rows.leaf[row], 1:], axis=0, prepend=-1) == 0).sum(axis=1)
    white = np.ascontiguousarray(cells.reshape(-1, cells.shape[2])[places])
    whiten(white, np.ascontiguousarray(loadings), shared)
    return white


def sequential_scores(given: Conditional, order: Integers, rng: np.random.Generator) -> Floats:
    """Rosenblatt's transform of a table with nothing censored, (rows, columns)."""
    rows, values, paths = given.rows, given.values, given.paths(1, rng)
    cells, roots = given.standardised_draws(paths, rng), given.model.roots
    half = np.zeros(rows.nesting.n_roots)
    if (selection := given.model.selection) is not None:
        # Given the half-normal or half-t variable, what is left of the effects is symmetric.
        top, delta = paths[rows.nesting.leaf_below(np.arange(len(half))), 0], values["Delta"]
        bound = top @ selection
        half = bound - truncated_quantile(bound - np.inf, bound, rng.random(len(bound)))
        half /= top[:, 0] * math.sqrt(1 + selection @ selection)
        shifts = (delta @ design * half[rows.block] for design in rows.designs[0])
        cells -= given.standardise(shifts)[..., None]
        roots = [*rows.roots([values[rows.terms[0].key] - np.outer(delta, delta)]), *roots[1:]]
    places, sizes = present(rows, order)
    scores, white = np.zeros(cells.shape[:2]), innovations(given, cells, roots, places)[:, 0]
    if "nu" in values:
        (block, within), before = positions(sizes), np.cumsum(white**2) - white**2
        distance = before - before[offsets(sizes)[block]] + half[block] ** 2
        freedom = values["nu"] + within + rows.skew
        white = normal_score(white * np.sqrt(freedom / (values["nu"] + distance)), freedom)
    scores.flat[places] = white
    return given.by_column(scores)


def distances(given: Conditional, count: int) -> Iterator[tuple[int, Floats, Floats]]:
    """For each block: its cells, about so many draws of its squared distance, and their shares."""
    (places, sizes), rng = present(given.rows), np.random.default_rng(0)
    paths = given.paths(min(count, 16 + NUMBERS_AT_ONCE // len(places)), rng)
    white = innovations(given, given.standardised_draws(paths, rng), given.model.roots, places)
    for own in np.split(white, offsets(sizes)[1:-1]):
        yield len(own), (own**2).sum(axis=0), np.full(own.shape[1], 1 / own.shape[1])
