"""The rows that an answer averages over: `data`, with the columns of `at` set, grouped `by`."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from censura.data.columns import column, column_source, listing, require_frame, suggestion
from censura.data.design import read_groups
from censura.data.transforms import Transform
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values
from censura.results.answers.population import Population
from censura.results.answers.protocol import AnsweringModel

By = str | Sequence[str] | None
At = str | Mapping[str, Any] | None

_MOST_NUMERIC_LEVELS, _MOST_ROWS = 12, 20_000_000


def as_names(by: By) -> list[str]:
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"by={by!r} must name one column, or several different ones.")
    return names  # type: ignore[return-value]


def levels_of(model: AnsweringModel, name: str) -> list[Any]:
    """A predictor's levels, or its values if they are few."""
    levels = model._levels(name)
    if levels is None:
        seen = model.data[name]
        if seen.nunique() > _MOST_NUMERIC_LEVELS or name in model._uncertain_columns():
            raise InputError(
                f"Column {name!r} is not a factor. Give the values to use, as in "
                f"at={{{name!r}: [low, high]}}, or ask for trend({name!r})."
            )
        levels = pd.Index(seen.unique()).sort_values()
    return list(levels)


def require_predictor(model: AnsweringModel, name: Any) -> None:
    known = [*model._mean_columns(), *model._spread_columns()]
    if not known:
        raise InputError(f"This model has no predictors, so its mean does not depend on {name!r}.")
    if not isinstance(name, str) or name not in known:
        advice = suggestion(str(name), list(dict.fromkeys(known)), "predictors")
        raise InputError(f"{name!r} is not a column that the model's predictors use. {advice}")


def read_settings(model: AnsweringModel, at: At) -> dict[str, list[Any]]:
    """For each column that `at` sets, its values. A name alone, or None, means all its levels."""
    at = {at: None} if isinstance(at, str) else {} if at is None else at
    if not isinstance(at, Mapping):
        raise InputError("at must be a dict from predictors to their values, as in {'week': 24}.")
    settings = {}
    for name, given in at.items():
        require_predictor(model, name)
        values = [given] if np.ndim(given) == 0 else list(given)
        settings[name] = values = levels_of(model, name) if given is None else values
        if not values or not pd.Index(values).is_unique:
            raise InputError(f"at[{name!r}] must hold one value, or several different ones.")
    return settings


class Averages:
    """A statistic of each response, averaged over each group of rows at each setting.

    Attributes
    ----------
    index : Index
        The groups, and within each the settings, of which the last varies fastest.
    transforms : list of Transform
        For each response, the map from the scale that was asked for to that of the results.
    """

    def __init__(
        self,
        model: AnsweringModel,
        data: Any,
        by: By,
        settings: dict[str, list[Any]],
        original_scale: bool,
        statistic: str,
    ) -> None:
        if statistic not in ("mean", "median"):
            raise InputError(f"statistic={statistic!r} is unknown. Choose 'mean' or 'median'.")
        responses = model._modelled_responses()
        self.names, self._median = responses.names, statistic == "median"
        self.transforms = [t if original_scale else Transform() for t in responses.transforms]
        frame = model.data if data is None else require_frame(data)
        codes, labels = _groups(model, data, frame, by, settings)
        transformed = any(transform.name for transform in self.transforms)
        shifted = model._engine.family.skew if self._median else transformed
        # A plain statistic is the location itself, whatever the spread about it.
        plain = model._location_is_mean and not shifted
        needed = model._mean_columns() + model._spread_columns() * (not plain)
        needed = [name for name in dict.fromkeys(needed) if name not in settings]
        distinct, rows = _distinct(model, frame, needed)
        combinations = math.prod(map(len, settings.values()))
        if combinations * len(rows) > _MOST_ROWS:
            raise InputError(
                f"{len(rows):,} rows at {combinations:,} settings are too many; the limit is "
                f"{_MOST_ROWS:,} in all. Give fewer values, or a sample of the rows as data."
            )
        weights = model._engine.parts.weights if data is None else None
        weights = np.ones(len(frame)) if weights is None else weights
        with np.errstate(invalid="ignore"):
            shares = weights / np.bincount(codes, weights)[codes]
        self._shares = sparse.csr_array((shares, (codes, distinct)))
        self.index = _crossed(labels, settings)
        grid = pd.DataFrame(itertools.product(*settings.values()), columns=list(settings))
        rows = rows.iloc[np.tile(np.arange(len(rows)), combinations)]
        columns = {name: grid[name].array.repeat(len(rows) // combinations) for name in settings}
        population = model._population(rows, columns, fitted=data is None)
        self._checked = math.nan
        """The last tail index at which the means were seen to exist."""
        self.work = len(population) * len(self.names) * population.nodes(plain)
        cuts = np.array_split(
            np.arange(len(rows)), min(1 + self.work // NUMBERS_AT_ONCE, len(rows))
        )
        self._pieces: list[Population] = [population.take(cut) for cut in cuts]

    def __call__(self, values: Values) -> Floats:
        """(entries of `index`, responses). Means go back through `transforms`, for intervals."""
        if not self._median and (index := self._pieces[0].tail_index(values)) != self._checked:
            self._pieces[0].check_means(values, self.transforms)
            self._checked = index
        undone = None if self._median else self.transforms
        found = np.concatenate([piece.summary(values, undone) for piece in self._pieces])
        count = len(self.names)
        by_row = found.reshape(-1, self._shares.shape[1], count).swapaxes(0, 1)
        averages = (self._shares @ by_row.reshape(len(by_row), -1)).reshape(-1, count)
        if self._median:
            return averages  # type: ignore[no-any-return]
        return np.column_stack([t.forward(averages[:, k]) for k, t in enumerate(self.transforms)])


def _groups(
    model: AnsweringModel, data: Any, frame: pd.DataFrame, by: By, settings: dict[str, Any]
) -> tuple[np.ndarray, pd.Index | None]:
    """Each row's group, and their labels; None for the one group of all rows."""
    names = as_names(by)
    if both := [name for name in names if name in settings]:
        raise InputError(f"{listing(both)} is set in every row, so it cannot also go in by=.")
    if names:
        groups = read_groups(names, model._whole_table() if data is None else frame)
        levels = groups.levels
        return groups.codes, levels if len(names) > 1 else levels.get_level_values(0)
    if by is None and data is not None and not settings:
        return np.arange(len(frame)), frame.index
    return np.zeros(len(frame), dtype=np.int64), None


def _distinct(
    model: AnsweringModel, frame: pd.DataFrame, needed: list[str]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's place among those that differ in the `needed` columns, and those rows."""
    optional = {name for columns in model._uncertain_columns().values() for name in columns[1:]}
    for name in needed:
        if name not in optional:
            column(frame, name, "predictor")
    if model._uncertain_columns():
        return np.arange(len(frame)), frame
    codes = np.zeros(len(frame), dtype=np.int64)
    for name in needed:
        own = pd.factorize(column_source(frame, name, "predictor").values)[0] + 1
        codes = pd.factorize(codes * (own.max() + 1) + own)[0]
    return codes, frame[needed].iloc[np.unique(codes, return_index=True)[1]]


def _crossed(labels: pd.Index | None, settings: dict[str, list[Any]]) -> pd.Index:
    if not settings:
        return pd.Index(["all"]) if labels is None else labels
    table = pd.DataFrame(itertools.product(*settings.values()), columns=list(settings))
    if labels is not None:
        table = labels.to_frame(index=False).merge(table, how="cross")
    return table.set_index(list(table.columns)).index
