"""Sites for errors that are each Student's t, with a mixing variable of their own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censura.engines.sparse.sites import Cells
from censura.kernels.arrays import Floats, Integers
from censura.kernels.sparse.student_sites import student_cells, student_sites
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

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        """The bounds and the squared scales of the inexact cells."""
        response, seen = self.cells.response, self.inexact
        return (
            response.lower.ravel()[seen],
            response.upper.ravel()[seen],
            plain(self.variances)[seen],
        )

    def _integrals(self, mean: Floats, variance: Floats) -> Floats:
        lower, upper, scale = self._arrays
        return student_sites(lower, upper, mean, variance, scale, float(plain(self.nu)))

    def tilted(self, mean: Floats, variance: Floats) -> Floats:
        if mean.ndim == 1:
            return self._integrals(mean, variance)[:3]
        # Copies come only from sampling, where the variance is zero and no curvature is needed.
        lower, upper, scale = self._arrays
        return student_cells(lower, upper, np.ascontiguousarray(mean), scale, float(plain(self.nu)))

    def log_mass(self, mean: Floats, variance: Floats) -> Tensor:
        value, _, _, by_variance, by_nu, _ = self._integrals(mean, variance)
        own = self.variances[self.inexact]
        return tape.record(value, (own, lambda g: g * by_variance), (self.nu, lambda g: g @ by_nu))

    def mixing_means(self, mean: Floats, variance: Floats) -> Floats:
        """E[u | data] of the inexact cells, given their cavities."""
        return self._integrals(mean, variance)[5]
