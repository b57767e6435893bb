"""The groups of a random-effects term, as integer codes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from censura.data.bounds import Source
from censura.data.columns import column_source, listing, require_frame
from censura.data.terms.predictors import factor_levels, refuse_missing
from censura.errors import InputError


@dataclass(frozen=True, eq=False)
class Groups:
    """The combinations of some columns' levels that occur, in sorted order.

    Attributes
    ----------
    factors : tuple of str
    codes : ndarray
        Shape (rows,): the position of each row's group in `levels`.
    levels : MultiIndex
        Each group's value of each factor.
    """

    factors: tuple[str, ...]
    codes: np.ndarray = field(repr=False)
    levels: pd.MultiIndex = field(repr=False)

    @property
    def labels(self) -> pd.Index:
        """One label a group: the factor's own value, or text such as "I:Victory"."""
        if len(self.factors) == 1:
            return self.levels.get_level_values(0)
        return pd.Index(
            [":".join(map(str, key)) for key in self.levels], name=":".join(self.factors)
        )

    def new_codes(self, new_data: Any) -> np.ndarray:
        """The codes of new rows, with -1 for a group that was not seen."""
        frame = require_frame(new_data)
        sources = [column_source(frame, name, "grouping") for name in self.factors]
        for source, fitted in zip(sources, self.levels.levels, strict=True):
            refuse_missing(source)
            refuse_lookalikes(source, fitted)
        keys = pd.MultiIndex.from_arrays([source.values.to_numpy() for source in sources])
        return np.asarray(self.levels.get_indexer(keys), dtype=np.intp)


def refuse_lookalikes(source: Source, fitted: pd.Index) -> None:
    """Refuse labels such as "3", which would pass for new groups where the fit has 3."""
    new = source.values[fitted.get_indexer(source.values) < 0]
    if len(alike := new[new.astype(str).isin(fitted.astype(str))]):
        raise InputError(
            f"{source.title} has {listing(alike.unique())}, which matches a fitted subject only "
            f"as text. Convert the column to {fitted.dtype}."
        )


def read_groups(factors: Sequence[str], data: Any) -> Groups:
    """The groups that the columns `factors` make together. A missing label is refused."""
    frame = require_frame(data)
    codes = np.zeros(len(frame), dtype=np.intp)
    for name in factors:
        source = column_source(frame, name, "grouping")
        levels = factor_levels(source)
        own = levels.get_indexer(pd.Index(source.values))
        codes = pd.factorize(codes * len(levels) + own, sort=True)[0]
    firsts = np.unique(codes, return_index=True)[1]
    keys = [frame[name].to_numpy()[firsts] for name in factors]
    return Groups(tuple(factors), codes, pd.MultiIndex.from_arrays(keys, names=list(factors)))
