"""A model bound to its data: all that results and reports know of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from censura.data.censored import Censored
from censura.data.columns import require_frame
from censura.data.formula import Responses
from censura.engines.predictive import Predictive
from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.parts.parameters import Fixed, Values
from censura.results.summary import Summary

if TYPE_CHECKING:
    from censura.bayes.draws import Draws


class Prediction(NamedTuple):
    """Some rows to predict."""

    index: pd.Index
    responses: Responses
    law: Callable[[Values, int], Predictive]
    """Their law at given values, integrating over the censored data on about so many points."""


def _counts(cells: Censored) -> dict[str, Any]:
    kinds = {"detected": cells.is_observed, "left": cells.is_left, "right": cells.is_right}
    kinds |= {"interval": cells.is_interval, "missing": cells.is_missing}
    return {name: mask.sum(axis=0) for name, mask in kinds.items()}


class BoundModel(ABC):
    formula: str
    family: str
    data: pd.DataFrame
    _source: pd.DataFrame
    """`data`, and the rows that ``missing="drop"`` dropped."""
    _options: dict[str, Any]
    _responses: Responses
    _engine: Engine
    _block_dim: ClassVar[str] = "row"

    @property
    def responses(self) -> list[str]:
        """The names of the responses and then of uncertain predictors, as results label them."""
        return list(self._responses.names)

    @abstractmethod
    def _prediction(self, data: Any) -> Prediction:
        """The rows of `data`, or by default the fitted rows."""

    def _draws(self, idata: Any) -> "Draws":
        from censura.bayes.draws import Draws

        return Draws.of(self._engine.parameters, idata)

    def _rows(self, data: Any) -> pd.DataFrame:
        """The user's table, or by default the fitted one."""
        return self.data if data is None else require_frame(data)

    def _by_row(self, cells: Floats) -> pd.DataFrame:
        return pd.DataFrame(np.asarray(cells), self.data.index, self.responses)

    def _block_index(self) -> pd.Index:
        """Labels for `Engine.mixing_means`."""
        return self.data.index

    def _groups_in_words(self) -> str:
        return f" of {self._engine.n_blocks:,} subjects" if self._block_dim == "subject" else ""

    def _facts(self) -> dict[str, str]:
        shown = {
            name: value
            for name, value in self._options.items()
            if name not in ("family", "nu", "nu_min") and value is not None and value is not False
        }
        for name, default in (("missing", "raise"), ("variance", "constant")):
            if shown.get(name) == default:
                del shown[name]
        if self._options.get("correlation", "ar") != "ar":
            shown.pop("order", None)
        facts = {
            "Formula": self.formula,
            "Options": ", ".join(f"{n}={v!r}" for n, v in shown.items()),
        }
        members = self._engine.parameters.members.values()
        facts["Fixed"] = ", ".join(
            f"{m.name} = {m.number:g}" for m in members if isinstance(m, Fixed)
        )
        cells, size = self._engine.response, f"{len(self.data):,} rows"
        if predictors := self._engine.parts.predictors:
            names = ", ".join(predictors.names)
            facts["Uncertain predictors"] = f"{names}; the log-likelihood is the joint one"
        if dropped := len(self._source) - len(self.data):
            size += f" ({dropped:,} more dropped for a missing predictor)"
        size += self._groups_in_words()
        facts["Data"] = (
            f"{size}; {cells.is_observed.sum():,} values detected, {cells.is_censored.sum():,} "
            f"censored, {cells.is_missing.sum():,} missing"
        )
        return {label: text for label, text in facts.items() if text}

    def _title(self) -> str:
        return f"{type(self).__name__} with {self.family} errors"

    def _summary(self) -> Summary:
        counts = pd.DataFrame(_counts(self._engine.response), self.responses)
        return Summary(self._title(), self._facts(), counts)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
