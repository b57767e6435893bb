"""The exact posterior, with the effects as latent variables of the graph.

The sampler moves each effect's distance from where the data would put it, in units of what they
leave unknown. That is the centred form for a well-measured effect and the non-centred form for a
poorly measured one, so neither makes a funnel. EP supplies only this change of variables.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from censura.engines.protocol import SAMPLING_TOLERANCE
from censura.engines.sparse.model import LatentModel, coefficient_moves
from censura.engines.sparse.row_sites import GivenMean
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.effects import GroupEffects
from censura.parts.parameters import Values
from censura.parts.part import Cells
from censura.parts.smooths import KEY, Smooths
from censura.parts.tape import Tensor


def _root(part: GroupEffects, values: Values, xp: Any) -> dict[tuple[int, int], Tensor]:
    """The entries of the Cholesky factor of D."""
    matrix, root = values[part.key], {}  # type: ignore[var-annotated]
    for i in range(len(part.names)):
        for j in [i] if part.diagonal else range(i + 1):
            rest = matrix[i, j] - sum(
                root[i, k] * root[j, k] for k in range(j * (not part.diagonal))
            )
            root[i, j] = xp.sqrt(rest) if i == j else rest / root[j, j]
    return root


def _sds(part: Any, values: Values, xp: Any) -> Tensor:
    """The factor by which each of a term's latent variables first enters the cells."""
    if isinstance(part, Smooths):
        return xp.sqrt(values[KEY])[xp.data(part.owners)]
    root, width = _root(part, values, xp), len(part.names)
    each = np.tile(np.arange(width), part.group.max() + 1)
    return xp.stack([root[k, k] for k in range(width)])[xp.data(each)]


def _added(part: Any, latent: Tensor, cells: Cells, values: Values, xp: Any) -> Tensor:
    """What a term adds to each cell."""
    if isinstance(part, Smooths):
        return xp.data(part.matrix(cells)) @ (latent * _sds(part, values, xp))
    root, width, design = _root(part, values, xp), len(part.names), part.loadings(cells)
    firsts, group = np.arange(part.group.max() + 1) * width, xp.data(part.group[cells.row])
    effects: list[Tensor] = [
        sum(root[i, j] * latent[xp.data(firsts + j)] for j in range(width) if (i, j) in root)
        for i in range(width)
    ]
    return sum(xp.data(design[:, i]) * effect[group] for i, effect in enumerate(effects))


def _evidence(model: LatentModel, centre: Values, size: int) -> tuple[Floats, Floats, Floats]:
    """What the data say of each variable, per unit of its sd: information, score, score's slope."""
    found, (steps, moves) = model.approximate(centre), coefficient_moves(model, centre)
    sds = np.concatenate([_sds(part, centre, tape) for part in model.parts.effects])
    variances = found.factor.inverse[found.factor.pattern.diagonal[:size]]
    slopes = found.response_to(moves)[0][:size] @ np.linalg.inv(steps) / (variances * sds)[:, None]
    score = found.latent[:size] / (variances * sds) - slopes @ centre["beta"].ravel()
    return np.maximum(1 / variances - 1, 0) / sds**2, score, slopes


def augmented(model: LatentModel, values: Values, centre: Values, xp: Any) -> Tensor:
    parts, alone = model.parts, model.alone
    size, rows = model.variables(len(parts.effects) - 1).stop, np.arange(len(alone.response))
    information, score, slopes = map(xp.data, _evidence(model, centre, size))
    endless = np.full(size, np.inf)
    free = xp.bounded(-endless, endless, np.ones(size, dtype=bool), np.zeros(size), 1.0)
    sds = xp.concatenate([_sds(part, values, xp) for part in parts.effects])
    precision = 1 + sds**2 * information
    latent = sds * (score + slopes @ values["beta"].ravel()) / precision + free / xp.sqrt(precision)
    cells = Cells.of_rows(rows, parts.n_columns)
    added: Tensor = sum(
        _added(part, latent[model.variables(term)], cells, values, xp)
        for term, part in enumerate(parts.effects)
    )
    # Uncertain predictors extend the mean of the responses to their own cells.
    kept = np.flatnonzero(cells.column < parts.n_responses)
    location = parts.mean.formula(xp)(values) + (
        added[xp.data(kept)] if parts.predictors else added
    )
    given = replace(alone, parts=replace(alone.parts, mean=GivenMean(rows=rows)))
    start = centre | {"location": parts.mean.formula(tape)(centre)}
    loglik = given.likelihood(start, SAMPLING_TOLERANCE).graph(values | {"location": location}, xp)
    return loglik - 0.5 * (latent**2 + xp.log(precision * (2 * np.pi))).sum()
