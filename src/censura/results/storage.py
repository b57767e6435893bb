"""The version of pickled models and fits.

A pickle holds only public things: the formula, data and options, and the estimates with their
statistics. The internals can therefore change without a new format.
"""

from typing import Any

from censura.errors import InputError

FORMAT = 1


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **state}


def current(stored: dict[str, Any]) -> dict[str, Any]:
    """The stored state in today's format. Migrations from older formats belong here."""
    if stored["format"] > FORMAT:
        raise InputError(
            f"This was saved in format {stored['format']} by a later censura, and this one reads "
            f"up to format {FORMAT}. Upgrade censura."
        )
    return {name: value for name, value in stored.items() if name != "format"}
