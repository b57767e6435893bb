"""Stationary autoregressions: their parameter, and their autocovariances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats
from censura.structure import tape
from censura.structure.parameters import Estimates, Parameter, Values
from censura.structure.tape import Tensor


def from_partial(partial: Tensor, order: int, xp: Any = tape) -> Tensor:
    """AR coefficients from partial autocorrelations (Durbin and Levinson)."""
    phi = partial[:1]
    for k in range(1, order):
        phi = xp.concatenate([phi - partial[k] * phi[::-1], partial[k : k + 1]])
    return phi


def _lower_orders(phi: Tensor, order: int) -> list[Tensor]:
    """The coefficients of the best predictors from 1, 2, ..., `order` lags."""
    fits = [phi]
    for k in range(order - 1, 0, -1):
        head, last = fits[0][:k], fits[0][k]
        fits.insert(0, (head + last * head[::-1]) / (1 - last * last))
    return fits


def to_partial(phi: Floats) -> Floats:
    """Partial autocorrelations; all lie in (-1, 1) exactly when the process is stationary."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([fit[-1] for fit in _lower_orders(phi, len(phi))])


def autocovariances(phi: Tensor, order: int, count: int, xp: Any = tape) -> Tensor:
    """At least `count` autocovariances, from lag 0, for innovations of unit variance."""
    backwards, variance = np.ones(1), 1.0
    for k, fit in enumerate(_lower_orders(phi, order)):
        variance = variance / (1 - fit[k] * fit[k])
        backwards = xp.concatenate([(fit * backwards).sum().reshape((1,)), backwards])
    if count <= order + 1:
        return variance * backwards[::-1]
    # Squaring the companion matrix doubles the lags in hand, which keeps a PyTensor graph small.
    power = xp.concatenate([phi.reshape((1, order)), np.eye(order)[:-1]])
    states = backwards[::-1][:order].reshape((1, order))
    for _ in range((count - 1).bit_length()):
        states = xp.concatenate([states, states @ power.T])
        power = power @ power
    return variance * states[:, 0]


@dataclass(eq=False)
class Stationary(Parameter):
    """AR coefficients, kept stationary through their partial autocorrelations."""

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return from_partial(tape.tanh(free), self.size)

    def unconstrain(self, values: Values) -> Floats:
        return np.arctanh(np.clip(to_partial(values[self.key]), -1 + 1e-9, 1 - 1e-9))

    def value(self, estimates: Estimates) -> Any:
        phi = estimates[self.name]
        self.require(np.abs(to_partial(phi)) < 1, estimates, "the coefficients of a stationary AR")
        return phi

    def at_boundary(self, values: Values) -> str | None:
        if np.abs(to_partial(values[self.key])).max() > 0.9999:
            return f"{self.name} is at a unit root: the errors do not return to their mean"
        return None


def stationary(order: int) -> Stationary:
    return Stationary("phi", coords={"lag": list(range(1, order + 1))})
