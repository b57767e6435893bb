"""The models that the quadrature engine cannot serve, and what it costs for the rest."""

import numpy as np

from censura.data.censored import Censored
from censura.engines.runs import sums_by
from censura.kernels.arrays import Floats, Integers
from censura.parts.effects import GroupEffects
from censura.parts.model import Parts, nests

MOST_CENSORED_DIMENSIONS = 5
MOST_DIMENSIONS = 12
MOST_NODES_OF_A_BLOCK = 20_000_000
_NODES_BY_DIMENSION = (16, 18, 15, 12, 10)


def _dimension(parts: Parts) -> int:
    terms = (part for part in parts.effects if isinstance(part, GroupEffects))
    return sum(len(term.names) for term in terms) + parts.family.heavy


def refusal(parts: Parts, cells: Censored) -> str | None:
    """Why it cannot serve this model, if it cannot."""
    terms = [part for part in parts.effects if isinstance(part, GroupEffects)]
    if parts.errors.serial:
        return "rows whose errors are correlated are not independent given the effects"
    if parts.family.by_nodes:
        return f"not in the family {parts.family.name!r}, for which 'student_t' can stand"
    if not terms or len(terms) < len(parts.effects):
        return "it needs random effects of groups, and no others"
    groups = sorted((term.group for term in terms), key=np.max)
    if not all(map(nests, groups[1:], groups)):
        return "the groups are crossed"
    bounded = cells.is_censored
    if parts.truncation is not None:
        bounded = bounded | ~parts.truncation.is_missing
    if bounded.sum(axis=1).max() > 1:
        return "some row has more than one censored or truncated value"
    most = MOST_CENSORED_DIMENSIONS if bounded.any() or parts.family.skew else MOST_DIMENSIONS
    if _dimension(parts) > most:
        mixing = " and a mixing variable" * parts.family.heavy
        effects = _dimension(parts) - parts.family.heavy
        return f"a row has {effects} random effects{mixing}, and the limit is {most} in all"
    if np.bincount(*_leaves(parts, cells)[:2]).max() > MOST_NODES_OF_A_BLOCK:
        return "one group has so many inner groups that its rule would not fit in memory"
    return None


def _leaves(parts: Parts, cells: Censored) -> tuple[Integers, Floats, Floats]:
    """Each innermost group's block, the nodes of the rules above it, and its censored cells."""
    leaf = max((part.groups() for part in parts.effects), key=np.max)  # type: ignore[arg-type]
    assert leaf is not None
    block, dimension = np.empty(leaf.max() + 1, dtype=np.int64), _dimension(parts)
    block[leaf] = parts.blocks()
    censored = sums_by(leaf, cells.is_censored.sum(axis=1) + (parts.truncation is not None))
    curved = (np.bincount(block, censored) + parts.family.skew)[block] > 0
    each = np.where(curved, _NODES_BY_DIMENSION[min(dimension, 5) - 1], 2.0)
    mixing = 20.0 if parts.family.heavy else 1.0
    return block, mixing * each ** (dimension - 1 - parts.family.heavy), censored


def seconds(parts: Parts, cells: Censored) -> float:
    """Roughly what one gradient costs."""
    _, nodes, censored = _leaves(parts, cells)
    return 1e-9 * float(
        3e5 * _dimension(parts) + 40 * cells.lower.size + nodes @ (300 + 70 * censored)
    )
