"""Random effects that are added to a curve's parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Integers
from censura.parts.curves.mean import CurveCoefficients
from censura.parts.parameters import Parameter, Values
from censura.parts.part import Baseline, Cells, Formula, Variation
from censura.parts.scales import Covariance


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveEffects(Variation):
    """Each subject adds a vector b, of the scale D, to some of the parameters."""

    names: tuple[str, ...]
    places: Integers
    """Of those parameters, among all the curve's."""
    group: Integers
    diagonal: bool = False

    by_row = by_group = ("group",)

    def _scale(self, baseline: Baseline) -> Covariance:
        """Its typical effects each move the curve by the residual sd of the pooled fit."""
        beta = baseline.parameters[0]
        assert isinstance(beta, CurveCoefficients)
        root = np.diag(beta.unit / beta.sensitivity[self.places])
        coords = {"effect": self.names, "effect_": self.names}
        return Covariance("D", root, True, self.diagonal, coords=dict(coords))

    def parameters(self, baseline: Baseline) -> list[Parameter]:
        return [self._scale(baseline)]

    def starts(self, baseline: Baseline, share: float) -> list[Values]:
        return [{"D": share * self._scale(baseline).typical / len(self.names)}]

    def groups(self) -> Integers:
        return self.group

    def covariance(self, left: Cells, right: Cells, xp: Any) -> Formula:
        raise TypeError("Effects within a curve add no fixed covariance; they must be integrated.")
