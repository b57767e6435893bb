"""Refusing a design that is too large, before any of it is built."""

import os

from censura.data.columns import formula_name
from censura.errors import InputError

MOST_TERMS = 10_000
"""Beyond this, the matrix of second derivatives alone takes about a gigabyte a copy."""
_COPIES = 4
"""Of the design matrix, which checking and fitting hold at once."""


def _memory() -> int:
    """The machine's memory in bytes, or a laptop's where the system does not say."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return 16 << 30


def refuse_oversized(rows: int, widths: dict[str, int], factors: dict[str, int]) -> None:
    """`widths` is the least number of columns of each term; `factors`, of each factor's levels."""
    terms = sum(widths.values())
    size = 8 * rows * terms
    if terms > MOST_TERMS:
        reason = f"at most {MOST_TERMS:,} can be estimated"
    elif terms > max(rows, 1000):
        reason = f"there are only {rows:,} rows"
    elif terms > 100 and size * _COPIES > _memory():
        reason = f"their matrix would take {size / 1e9:.1f} GB, and a fit {_COPIES} times that"
    else:
        return
    widest = max(widths, key=widths.__getitem__)
    inside = [name for name in factors if name in widest]
    group = formula_name(max(inside, key=factors.__getitem__)) if inside else "g"
    raise InputError(
        f"The predictors make at least {terms:,} terms, {widths[widest]:,} of them from "
        f"{widest!r}, but {reason}. Make a factor of many levels a random effect, as in "
        f"Mixed('y ~ x + (1 | {group})', data), or merge its levels."
    )
