"""Tables of random effects, and of their variances."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from censura.engines.predictive import Predictive
from censura.engines.protocol import Engine
from censura.parts.correlations import Autoregression
from censura.parts.effects import GroupEffects
from censura.parts.parameters import Parameter
from censura.results.estimation import critical_value
from censura.results.tables import statistics_table

_STATISTICS = ("mean", "sd", "lower", "upper")
_ERRORS = "Residual"


class Level(NamedTuple):
    """One grouping of the rows."""

    name: str
    labels: pd.Index
    terms: dict[int, GroupEffects]
    """By their positions among the model's effects."""

    @property
    def effects(self) -> list[str]:
        return [name for term in self.terms.values() for name in term.names]


def effects_table(
    levels: Sequence[Level], law_of_term: Callable[[int], Predictive], alpha: float
) -> pd.DataFrame:
    """The mean, sd and interval of every effect of these levels."""
    critical_value(alpha)
    names = list(dict.fromkeys(name for level in levels for name in level.effects))
    tables = {}
    for level in levels:
        columns = np.full((len(_STATISTICS), len(level.labels), len(names)), np.nan)
        for position, term in level.terms.items():
            law = law_of_term(position)
            found = [law.mean(), law.sd(), law.quantile(alpha / 2), law.quantile(1 - alpha / 2)]
            own = [names.index(name) for name in term.names]
            columns[:, :, own] = np.reshape(found, (len(found), len(level.labels), -1))
        statistics = dict(zip(_STATISTICS, columns, strict=True))
        tables[level.name] = statistics_table(statistics, level.labels, names, "effect")
    return (
        tables[levels[0].name]
        if len(levels) == 1
        else pd.concat(tables, names=["grouping", "group"])
    )


def _entries(member: Parameter) -> Iterator[tuple[str, str | None, str]]:
    """The labels of each variance, of its covariance with the first, and of the first."""
    if not member.shape:
        yield member.labels[0], None, member.labels[0]
        return
    labels = np.full(member.shape, None)
    labels[member.entries] = member.labels
    for k in range(len(labels)):
        yield labels[k, k], labels[k, 0] if k else None, labels[0, 0]


def variance_table(
    engine: Engine, levels: Sequence[Level], draws: pd.DataFrame, limits: pd.DataFrame
) -> pd.DataFrame:
    """From the medians over `draws` of the flat estimates, and the `limits` of those."""
    parts, members = engine.parts, engine.parameters.members
    responses, scale = parts.errors.names, "sigma2" if "sigma2" in members else "Sigma"
    terms = [(level.name, term) for level in levels for term in level.terms.values()]
    sources = [(name, term.key, term.names) for name, term in terms]
    index, variances, correlations = [], [], []
    for grouping, key, names in [*sources, (_ERRORS, scale, responses)]:
        for name, (own, shared, first) in zip(names, _entries(members[key]), strict=True):
            index.append((grouping, name))
            variances.append(own)
            correlations.append(
                (draws[shared] / np.sqrt(draws[own] * draws[first])).median() if shared else np.nan
            )
    table = limits.loc[variances].set_axis(
        pd.MultiIndex.from_tuples(index, names=["grouping", "effect"])
    )
    table.insert(0, "variance", draws[variances].median().to_numpy())
    table["sd"] = np.sqrt(table["variance"])
    if not np.isnan(correlations).all():
        table["correlation"] = correlations
    steady = not {"scale", "errors", "predictors"} & set(parts.features()) and not parts.family.skew
    intercepts = all(term.terms == ("Intercept",) for _, term in terms)
    if steady and intercepts and not isinstance(parts.errors.correlation, Autoregression):
        each = draws[variances].to_numpy().reshape(len(draws), -1, len(responses))
        table["share"] = np.median(each / each.sum(axis=1, keepdims=True), axis=0).ravel()
    return table
