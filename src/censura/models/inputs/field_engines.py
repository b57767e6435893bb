"""Choose between a dense field and one by neighbours, by the memory and the time of each."""

import os
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from censura.data.censored import Censored
from censura.engines.fields.dense import DenseField
from censura.engines.fields.engine import FieldEngine
from censura.engines.fields.sparse import SparseField
from censura.errors import InputError
from censura.parts.fields.field import Field
from censura.parts.model import Parts

_BYTES_PER_PAIR = 100
_DENSE_BYTES, _DENSE_CENSORED = 1e9, 2_000
"""A default fit is dense within this memory, and with at most so many rows to integrate over."""
_ALL_NEIGHBORS = 300
"""Up to so many locations, a model that needs the sparse engine still gets the exact field."""
_NEIGHBORS, _NEIGHBORS_IN_TIME = 20, 30
_BYTES_PER_NEIGHBOR_PAIR = 100
_USUAL_MEMORY = 16e9


def _memory() -> float:
    """The bytes of this machine, or of its container."""
    found = _USUAL_MEMORY
    with suppress(AttributeError, OSError, ValueError):
        found = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        found = min(found, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return found


def is_small(cells: Censored) -> bool:
    """Whether a default fit of these rows can be dense."""
    fits = _BYTES_PER_PAIR * len(cells) ** 2 <= _DENSE_BYTES
    return fits and cells.is_censored.sum() <= _DENSE_CENSORED


def _require_memory(need: float, what: str, remedy: str) -> None:
    if need > (memory := _memory()):
        raise InputError(
            f"{what} would need about {need / 1e9:,.0f} GB of memory, and this machine has "
            f"{memory / 1e9:,.0f}. {remedy}"
        )


def field_engine(cells: Censored, parts: Parts, neighbors: Any) -> FieldEngine:
    """`neighbors` is the user's: a count, "all", or None for the default."""
    counted = isinstance(neighbors, Integral) and not isinstance(neighbors, bool)
    if not (int(neighbors) > 0 if counted else neighbors is None or str(neighbors) == "all"):
        raise InputError(f"neighbors={neighbors!r} must be a whole number, 1 or more, or 'all'.")
    field, rows = parts.effects[0], len(cells)
    assert isinstance(field, Field)
    plain = set(parts.features()) <= {"normal", "scale", "errors"} and len(parts.effects) == 1
    if plain and (neighbors == "all" or (neighbors is None and is_small(cells))):
        what = f"An exact fit of {rows:,} sites"
        _require_memory(_BYTES_PER_PAIR * rows**2, what, "Leave neighbors out, or give 20.")
        return DenseField(cells, parts)
    locations = len(np.unique(field.sites, axis=0))
    if neighbors == "all" or (neighbors is None and locations <= _ALL_NEIGHBORS):
        neighbors = locations
    elif neighbors is None:
        neighbors = _NEIGHBORS_IN_TIME if field.geometry.timed else _NEIGHBORS
    size = min(int(neighbors), locations - 1)
    _require_memory(
        _BYTES_PER_NEIGHBOR_PAIR * (locations - size + 2) * size**2,
        f"{size:,} neighbors at each of {locations:,} locations",
        "Lower neighbors, or fit regions apart.",
    )
    return SparseField(cells, parts, size)
