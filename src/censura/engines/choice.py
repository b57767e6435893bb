"""Choose the engine of a model with groups: the cheapest exact one, wherever one is affordable."""

import numpy as np

from censura.data.censored import Censored
from censura.engines.blocks.groups import CrossedBlock, GroupBlocks
from censura.engines.protocol import Engine
from censura.engines.quadrature import limits
from censura.engines.quadrature.engine import QuadratureEngine
from censura.engines.runs import sums_by
from censura.errors import InputError
from censura.parts.model import Parts, nests

MOST_BLOCK_ROWS = 1000
MOST_BLOCK_CELLS = 2000
_SMALL_BLOCK = 16
_BLOCKS_FAVOUR = 2.0
"""The block engine's posterior runs compiled, so it wins a close contest."""


def block_seconds(parts: Parts, cells: Censored) -> float:
    """Roughly what one gradient of the block engine costs."""
    blocks = parts.blocks()
    assert blocks is not None
    sizes = sums_by(blocks, np.full(len(blocks), cells.shape[1]))
    censored = sums_by(blocks, cells.is_censored.sum(axis=1)) + parts.family.skew
    if parts.truncation is not None:
        censored = sizes
    points = (censored > 1) * 32 * (1 + parts.family.heavy) * np.minimum(censored, 128)
    work = sizes**2 * (15 + 0.15 * sizes) + points * censored * (3 + 0.06 * censored)
    return 1e-9 * float(2e5 + work.sum())


def is_crossed(parts: Parts) -> bool:
    """Whether no grouping holds all the others."""
    groups = [each for part in parts.variations if (each := part.groups()) is not None]
    return not any(all(nests(inner, outer) for inner in groups) for outer in groups)


def _block_refusal(parts: Parts) -> str | None:
    rows = int(np.bincount(parts.blocks()).max())  # type: ignore[arg-type]
    most = min(MOST_BLOCK_ROWS, MOST_BLOCK_CELLS // parts.n_columns)
    if rows > most:
        return f"{rows:,} rows depend on one another, and dense blocks take at most {most:,}"
    return None


def choose_engine(response: Censored, parts: Parts) -> Engine:
    """Refuses a model that no engine can serve, before any work is done."""
    if np.bincount(parts.blocks()).max() <= _SMALL_BLOCK and not is_crossed(parts):  # type: ignore[arg-type]
        return GroupBlocks(response, parts)
    blocks = _block_refusal(parts)
    reason = limits.refusal(parts, response) or QuadratureEngine.refusal(parts)
    costs: dict[type[Engine], float] = {}
    if not blocks:
        kind = CrossedBlock if is_crossed(parts) and parts.n_columns == 1 else GroupBlocks
        costs[kind] = block_seconds(parts, response) / _BLOCKS_FAVOUR
    if not reason:
        costs[QuadratureEngine] = limits.seconds(parts, response)
    if not costs:
        raise InputError(
            f"This model is too large: {blocks}. Quadrature takes groups of any size, but "
            f"{reason}. Simplify the model or split the groups; a long series suits Autoregressive."
        )
    return min(costs, key=costs.__getitem__)(response, parts)
