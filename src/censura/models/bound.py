"""A model bound to its data: what the parts of `Model` know of one another."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from censura.data.columns import require_frame
from censura.data.formula import Responses
from censura.kernels.arrays import Floats
from censura.structure.parameters import Values
from censura.structure.protocol import Predictive, Structure


class Prediction(NamedTuple):
    """Some rows to predict."""

    index: pd.Index
    responses: Responses
    law: Callable[[Values, int], Predictive]
    """Their law at given values, integrating over the censored data on about so many points."""


class BoundModel(ABC):
    formula: str
    family: str
    data: pd.DataFrame
    _options: dict[str, Any]
    _responses: Responses
    _structure: Structure
    _block_dim: ClassVar[str] = "row"

    @property
    def responses(self) -> list[str]:
        """The names of the responses, as results label them."""
        return list(self._responses.names)

    @abstractmethod
    def _prediction(self, data: Any) -> Prediction:
        """The rows of `data`, or by default the fitted rows."""

    def _rows(self, data: Any) -> pd.DataFrame:
        """The user's table, or by default the fitted one."""
        return self.data if data is None else require_frame(data)

    def _by_row(self, cells: Floats) -> pd.DataFrame:
        return pd.DataFrame(np.asarray(cells), self.data.index, self.responses)

    def _block_index(self) -> pd.Index:
        """Labels for `Structure.weights`."""
        return self.data.index
