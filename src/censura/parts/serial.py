"""Stationary autoregressions: their parameter, and their autocovariances."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.parameters import Estimates, Parameter, Values
from censura.parts.tape import Tensor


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


def start_whitener(phi: Tensor, order: int, xp: Any = tape) -> tuple[Tensor, Tensor]:
    """W that gives p stationary errors the innovations' variance, uncorrelated; and log|W|."""
    fits = [np.empty(0), *_lower_orders(phi, order)]
    rows: list[Tensor] = []
    shrinkage, log_determinant = 1.0, 0.0
    for k in range(order - 1, -1, -1):
        shrinkage = shrinkage * (1 - fits[k + 1][k] ** 2)
        row = xp.concatenate([-fits[k][::-1], np.eye(order - k)[0]])
        rows.insert(0, xp.sqrt(shrinkage) * row)
        log_determinant = log_determinant + 0.5 * xp.log(shrinkage)
    return xp.concatenate(rows).reshape((order, order)), log_determinant


def sample_partials(errors: Floats, order: int) -> Floats:
    """Burg's partial autocorrelations, for a start. Pairs with a zero, which is a gap, drop out."""
    forward, backward, partials = errors, errors, []
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        energy = (forward**2 + backward**2) @ (forward * backward != 0)
        partial = np.clip(2 * forward @ backward / energy, -0.98, 0.98) if energy else 0.3
        forward, backward = forward - partial * backward, backward - partial * forward
        partials.append(partial)
    return np.array(partials)


def filter_innovations(first: Floats, phi: Floats, innovations: Floats) -> Floats:
    """The errors that begin with the p values `first` and then follow these innovations."""
    from scipy import signal

    polynomial = np.append(1.0, -phi)
    state = signal.lfiltic([1.0], polynomial, first[::-1])
    return np.append(first, signal.lfilter([1.0], polynomial, innovations, zi=state)[0])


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

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        """With all roots on the unit circle, the coefficients are binomial ones."""
        most = np.array([[math.comb(self.size, lag)] for lag in range(1, self.size + 1)], float)
        return np.clip(estimate + reach, -most, most)

    def at_boundary(self, values: Values) -> str | None:
        if np.abs(to_partial(values[self.key])).max() > 0.9999:
            return f"{self.name} is at a unit root: the errors do not return to their mean"
        return None


def stationary(order: int) -> Stationary:
    return Stationary("phi", coords={"lag": list(range(1, order + 1))})
