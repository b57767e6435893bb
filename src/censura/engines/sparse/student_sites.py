"""Sites for errors that are each Student's t, with a mixing variable of their own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censura.engines.sparse.sites import Cells
from censura.kernels.arrays import Floats, Integers
from censura.kernels.sparse.student_sites import student_sites
from censura.parts import tape
from censura.parts.tape import Tensor, plain


@dataclass(eq=False)
class StudentSites:
    """Every cell that is not missing is inexact, and an outlier's precision may be negative."""

    cells: Cells
    variances: Tensor
    nu: Tensor

    @property
    def anchors(self) -> Floats:
        return self.cells.anchors

    @cached_property
    def inexact(self) -> Integers:
        return np.flatnonzero(~np.isnan(self.anchors))

    def _integrals(self, mean: Floats, variance: Floats) -> Floats:
        response, seen = self.cells.response, self.inexact
        lower, upper = response.lower.ravel()[seen], response.upper.ravel()[seen]
        arrays = np.broadcast_arrays(lower, upper, mean, variance, plain(self.variances)[seen])
        low, high, centre, spread, scale = (array.astype(float).ravel() for array in arrays)
        found = student_sites(low, high, centre, spread, scale, float(plain(self.nu)))
        return found.reshape(-1, *mean.shape)

    def tilted(self, mean: Floats, variance: Floats) -> Floats:
        return self._integrals(mean, variance)[:3]

    def log_mass(self, mean: Floats, variance: Floats) -> Tensor:
        value, _, _, by_variance, by_nu, _ = self._integrals(mean, variance)
        own = self.variances[self.inexact]
        return tape.record(value, (own, lambda g: g * by_variance), (self.nu, lambda g: g @ by_nu))

    def mixing_means(self, mean: Floats, variance: Floats) -> Floats:
        """E[u | data] of the inexact cells, given their cavities."""
        return self._integrals(mean, variance)[5]
