"""What means, tests and plots ask of a model, beyond its engine."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from censura.data.formula import Responses
from censura.parts.curves.effects import CurveEffects
from censura.results.answers.population import Population
from censura.results.bound import BoundModel


class TestedTerm(NamedTuple):
    """A term of a formula: its coefficients are these `positions` of a parameter's terms."""

    label: str
    parameter: str
    positions: tuple[int, ...]
    factors: frozenset[str]
    """A term contains another if it has all of its factors."""


class AnsweringModel(BoundModel):
    @property
    def _location_is_mean(self) -> bool:
        """Whether the modelled scale's mean, and a symmetric family's median, need no spread."""
        return not any(isinstance(part, CurveEffects) for part in self._engine.parts.effects)

    @abstractmethod
    def _modelled_responses(self) -> Responses:
        """The responses, without the uncertain predictors."""

    @abstractmethod
    def _whole_table(self) -> pd.DataFrame:
        """The fitted rows, with the columns that the model does not read."""

    @abstractmethod
    def _mean_columns(self) -> list[str]:
        """The columns on which the mean depends."""

    @abstractmethod
    def _spread_columns(self) -> list[str]:
        """Those on which the spread about it depends."""

    @abstractmethod
    def _uncertain_columns(self) -> dict[str, tuple[str, ...]]:
        """For the column of each uncertain predictor: itself, and then its flags and limits."""

    @abstractmethod
    def _levels(self, name: str) -> pd.Index | None:
        """Of a predictor that is a factor."""

    @abstractmethod
    def _is_date(self, name: str) -> bool: ...

    @abstractmethod
    def _tested_terms(self) -> list[TestedTerm]: ...

    @abstractmethod
    def _population(
        self, frame: pd.DataFrame, settings: Mapping[str, Any], fitted: bool
    ) -> Population:
        """Of these rows, which may lack the columns that do not matter to the caller.

        `settings` replace some columns. An uncertain predictor is noisy only in `fitted` rows.
        """
