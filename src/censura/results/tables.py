"""Turn arrays of results into labelled tables, and check the options that ask for them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import suggestion
from censura.data.formula import Responses
from censura.engines.predictive import Predictive
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.results.estimation import critical_value

Seed = int | np.random.Generator | np.random.SeedSequence | None
Threshold = float | Sequence[float] | Mapping[str, float] | None


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed={seed!r} must be a whole number, 0 or more, or a Generator."
        ) from None


def statistics_table(
    statistics: dict[str, Floats], index: pd.Index, names: Sequence[str], level: str = "response"
) -> pd.DataFrame:
    """One column a statistic; with several names, (statistic, name) pairs."""
    body = np.hstack([np.reshape(part, (len(index), len(names))) for part in statistics.values()])
    if len(names) == 1:
        return pd.DataFrame(body, index, list(statistics))
    columns = pd.MultiIndex.from_product([list(statistics), names], names=[None, level])
    return pd.DataFrame(body, index, columns)


def to_original(cells: Floats, responses: Responses) -> Floats:
    """Undo the transforms along the last axis."""
    return np.stack([t.inverse(cells[..., k]) for k, t in enumerate(responses.transforms)], -1)


def _thresholds(threshold: Any, responses: Responses, rows: int, original_scale: bool) -> Floats:
    """(rows, responses) on the modelled scale, NaN for a response that has none."""
    names = responses.names
    if isinstance(threshold, Mapping):
        for name in threshold.keys() - set(names):
            advice = suggestion(str(name), names, "responses")
            raise InputError(f"threshold names {name!r}, which is not a response. {advice}")
        threshold = [threshold.get(name, np.nan) for name in names]
    try:
        given = np.asarray(threshold, dtype=float)
        given = given.reshape(-1, 1) if len(names) == 1 else given
        given = np.broadcast_to(given, (rows, len(names)))
    except (TypeError, ValueError):
        raise InputError(
            f"threshold={threshold!r} must be a number, or one for each of {list(names)}."
        ) from None
    if not original_scale:
        return given
    return np.column_stack([t.forward(given[:, k]) for k, t in enumerate(responses.transforms)])


def prediction_table(
    law: Predictive,
    index: pd.Index,
    responses: Responses,
    alpha: float,
    threshold: Threshold,
    original_scale: bool,
) -> pd.DataFrame:
    """The table that every `predict` returns."""
    critical_value(alpha)
    shape = len(index), len(responses.names)
    levels = {"lower": alpha / 2, "upper": 1 - alpha / 2}
    if original_scale:
        # Quantiles carry over through a transform; a mean does not, and under log-t has none.
        levels = {"median": 0.5} | levels
        columns = {
            name: to_original(law.quantile(level).reshape(shape), responses)
            for name, level in levels.items()
        }
    else:
        columns = {"mean": law.mean(), "sd": law.sd()}
        columns |= {name: law.quantile(level) for name, level in levels.items()}
    if threshold is not None:
        limits = _thresholds(threshold, responses, len(index), original_scale)
        finite = np.isfinite(limits)
        chance = law.exceedance(np.where(finite, limits, 0.0)).reshape(shape)
        columns["exceedance"] = np.where(finite, chance, (1 - np.sign(limits)) / 2)
    return statistics_table(columns, index, responses.names)
