"""The namespace `xp` on which parts and engines write their formulas into a graph."""

import itertools
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from censura.bayes import ops
from censura.bayes.priors import Context
from censura.kernels.arrays import Floats, Integers, Mask
from censura.parts.tape import Tensor

LATENT = "latent_standard"


class GraphNamespace:
    """`pytensor.tensor`, and the few things more that an engine needs. It never imports PyMC."""

    callback = staticmethod(ops.callback)

    def __init__(self, context: Context | None = None) -> None:
        """Only latent variables need the `context`."""
        self.context = context
        # nutpie tells shared variables apart by name.
        self._numbers = itertools.count()
        self.corrections: dict[str, Tensor] = {}
        """By name, what latent variables add to the log-density beyond the engine's term."""

    def __getattr__(self, name: str) -> Any:
        return getattr(pt, name)

    def data(self, array: np.ndarray) -> Tensor:
        """Data enter as shared variables, since a large constant stops PyTensor's cache."""
        return pytensor.shared(np.array(array, order="C"), f"_data_{next(self._numbers)}")

    def kernel(self, name: str, integers: Integers, floats: Floats, arguments: Any) -> Tensor:
        """A whole log-likelihood by a kernel of `kernels.program.packed`."""
        return ops.total(name, self.data(integers), self.data(floats), arguments)

    def bounded(
        self, lower: Floats, upper: Floats, latent: Mask, guess: Floats, unit: float
    ) -> Tensor:
        """All cells, of which the `latent` ones are free variables, mapped into their bounds."""
        assert self.context is not None
        known = self.data(np.where(lower == upper, lower, 0.0))
        if not latent.any():
            return known
        low, high, guess = lower[latent], upper[latent], guess[latent]
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        anchor = np.select([has_low, has_high], [low, high], guess)
        ramp = unit * (has_low * 1.0 - has_high)
        width, line = np.where(has_low & has_high, high - low, 0.0), unit * ~(has_low | has_high)
        shapes = self.data(np.array([anchor, ramp, width, line]))
        anchor, ramp, width, line = (shapes[k] for k in range(4))
        free = self.context.variable(LATENT, np.zeros(len(low)), pm.Normal)
        share = pt.sigmoid(free)
        jacobian = share * (pt.abs(ramp) + width * pt.sigmoid(-free)) + line
        self.corrections["latent_jacobian"] = pt.log(jacobian).sum()
        # A flat prior has no draws, which PyMC's predictive needs. So a normal one is cancelled.
        self.corrections["latent_flattening"] = 0.5 * (free**2 + np.log(2 * np.pi)).sum()
        cells = anchor + ramp * pt.softplus(free) + width * share + line * free
        return pt.set_subtensor(known[self.data(np.flatnonzero(latent))], cells)
