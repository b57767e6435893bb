"""Choose the engine of a model with groups: the cheapest exact one, wherever one is affordable."""

import numpy as np

from censura.data.censored import Censored
from censura.engines.blocks.groups import CrossedBlock, GroupBlocks
from censura.engines.protocol import Engine
from censura.engines.quadrature import limits
from censura.engines.quadrature.engine import QuadratureEngine
from censura.engines.runs import sums_by
from censura.engines.sparse.engine import SparseEngine
from censura.errors import InputError
from censura.kernels.arrays import Integers
from censura.parts.effects import GroupEffects
from censura.parts.model import Parts, nests

MOST_BLOCK_ROWS = 1000
MOST_BLOCK_CELLS = 2000
_SMALL_BLOCK = 16
_BLOCKS_FAVOUR = 2.0
"""The block engine's posterior runs compiled, so it wins a close contest."""

# The seconds of one gradient up to which the sparse engine is passed over: where it is exact too,
# and where it would approximate. A fit takes some tens of gradients.
_AFFORDABLE_CROSSED = (0.003, 0.015)
_AFFORDABLE_NESTED = (0.02, 1.0)
_AFFORDABLE_BY_CELL = (2e-6, 5e-5)
_WHOLLY_CENSORED_FAVOUR = 4.0
"""The sparse engine's approximation is at its worst in groups with nothing detected."""


def choose_engine(response: Censored, parts: Parts) -> Engine:
    """Refuses a model that no engine can serve, before any work is done."""
    if not all(isinstance(part, GroupEffects) for part in parts.effects):
        return SparseEngine(response, parts)
    blocks = np.asarray(parts.blocks())
    if is_crossed(parts):
        return _for_crossed_groups(response, parts, blocks)
    if np.bincount(blocks).max() <= _SMALL_BLOCK:
        return GroupBlocks(response, parts)
    dense = _block_refusal(parts, blocks)
    quadrature = limits.refusal(parts, response) or QuadratureEngine.refusal(parts)
    costs: dict[type[Engine], float] = {}
    if not dense:
        costs[GroupBlocks] = block_seconds(response, parts, blocks) / _BLOCKS_FAVOUR
    if not quadrature:
        costs[QuadratureEngine] = limits.seconds(parts, response)
    # A single term on small subjects has always been fitted exactly, whatever that cost.
    settled = not dense and len(parts.effects) == parts.n_columns == 1
    inexact = int(response.is_censored.any())
    limit = max(_AFFORDABLE_NESTED[inexact], _AFFORDABLE_BY_CELL[inexact] * response.lower.size)
    limit *= _WHOLLY_CENSORED_FAVOUR if _mostly_wholly_censored(response, parts) else 1
    cheap = bool(costs) and (settled or min(costs.values()) <= limit)
    if not cheap and parts.effects and not SparseEngine.refusal(parts):
        return SparseEngine(response, parts)
    if not costs:
        raise InputError(
            f"This model is too large: {dense}. Quadrature takes groups of any size, but here "
            f"{quadrature}. Simplify the model or split the groups; for one long series, use "
            "Autoregressive."
        )
    return min(costs, key=costs.__getitem__)(response, parts)


def _mostly_wholly_censored(response: Censored, parts: Parts) -> bool:
    groups = (each for part in parts.effects if (each := part.groups()) is not None)
    detected = response.is_observed.sum(axis=1)
    return any(np.mean(sums_by(each, detected) == 0) > 0.5 for each in groups)


def is_crossed(parts: Parts) -> bool:
    """Whether no grouping holds all the others."""
    groups = [each for part in parts.variations if (each := part.groups()) is not None]
    return not any(all(nests(inner, outer) for inner in groups) for outer in groups)


def _for_crossed_groups(response: Censored, parts: Parts, blocks: Integers) -> Engine:
    """They make one block, to which weights, truncation and tails of its own would mean nothing."""
    plain = parts.family.name == "normal" and not {"weights", "truncation"} & {*parts.features()}
    if plain and parts.n_columns == 1 and not _block_refusal(parts, blocks):
        limit = _AFFORDABLE_CROSSED[int(response.is_censored.any())]
        if parts.errors.serial or block_seconds(response, parts, blocks) <= limit:
            return CrossedBlock(response, parts)
    return SparseEngine(response, parts)


def _block_refusal(parts: Parts, blocks: Integers) -> str | None:
    rows = np.bincount(blocks).max()
    most = min(MOST_BLOCK_ROWS, MOST_BLOCK_CELLS // parts.n_columns)
    if rows > most:
        return f"a group has {rows:,} rows, and dense blocks take at most {most:,}"
    return None


def block_seconds(response: Censored, parts: Parts, blocks: Integers) -> float:
    """Roughly what one gradient of the block engine costs."""
    sizes = sums_by(blocks, np.full(len(blocks), response.shape[1]))
    censored = sums_by(blocks, response.is_censored.sum(axis=1)) + parts.family.skew
    if parts.truncation is not None:
        censored = sizes
    points = (censored > 1) * 32 * (1 + parts.family.heavy) * np.minimum(censored, 128)
    work = sizes**2 * (15 + 0.15 * sizes) + points * censored * (3 + 0.06 * censored)
    return 1e-9 * float(2e5 + work.sum())
