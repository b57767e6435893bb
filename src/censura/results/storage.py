"""The format of pickled models and fits.

A pickle holds only public things: the formula, data and options, and the estimates with their
statistics. The internals can therefore change without a new format. Tables are taken apart into
plain values and arrays, so a pickle does not depend on the version of pandas either.
"""

from collections.abc import Callable
from typing import Any

from censura.errors import InputError
from censura.results.plain_values import from_plain, to_plain

FORMAT = 2

_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    # Format 1 held pandas' own objects.
    1: to_plain,
}
"""From each older format to the next."""


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **to_plain(state)}


def current(stored: dict[str, Any]) -> dict[str, Any]:
    """The stored state, whatever its format."""
    if stored["format"] > FORMAT:
        raise InputError(
            f"This was saved in format {stored['format']} by a later censura, and this one reads "
            f"up to format {FORMAT}. Upgrade censura."
        )
    state = {name: value for name, value in stored.items() if name != "format"}
    for older in range(stored["format"], FORMAT):
        state = _MIGRATIONS[older](state)
    return dict(from_plain(state))
