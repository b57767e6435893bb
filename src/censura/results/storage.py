"""The format of pickled models and fits.

A pickle holds only public things: the formula, data and options, and the estimates with their
statistics. The internals can therefore change without a new format. Tables are taken apart into
plain values and arrays, so a pickle does not depend on the version of pandas either.
"""

import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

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


class _FromPandas3(pickle._Unpickler):
    """Reads, under pandas 2, the columns that pandas 3 wrote into format 1."""

    dispatch = dict(pickle._Unpickler.dispatch)  # noqa: RUF012
    stack: list[Any]

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return (lambda storage, *_: found(storage)) if found is pd.StringDtype else found

    def load_build(self) -> None:
        *_, target, state = self.stack
        if isinstance(target, pd.api.extensions.ExtensionArray) and isinstance(state, tuple):
            # pandas 2 wants three pieces, and none of the later one's private flags.
            self.stack[-1] = (*state[:2], {})
        pickle._Unpickler.load_build(self)  # type: ignore[attr-defined]

    dispatch[pickle.BUILD[0]] = load_build  # type: ignore[assignment]


def read_pickle(path: str | os.PathLike[str]) -> Any:
    """Open a pickled model or fit of any release, whichever pandas wrote it.

    `pickle.load` does the same, except for the first release's files from pandas 3 under pandas 2.
    Like any pickle, the file can run code, so open only those that you trust.
    """
    with Path(path).open("rb") as file:
        try:
            return pickle.load(file)
        except (TypeError, NotImplementedError):
            file.seek(0)
            return _FromPandas3(file).load()
