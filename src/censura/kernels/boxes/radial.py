"""Importance sampling of the t law's mixing variable u ~ Gamma(a, rate a), where a = nu / 2.

With eta^2 / 2 = u - 1 - log u, eta is close to normal with variance 1 / a. A closed form that
follows that inverse to third order, and in both tails, stands in for the Gamma quantile, and exact
weights correct it. So the rule vectorises, and is smooth in nu for any nu.
"""

import math
from typing import NamedTuple

from censura.kernels.compilation import helper, inlined
from censura.kernels.lanes import Lanes, absolute, at_least, sqrt, where
from censura.kernels.special.gamma import stirling_remainder
from censura.kernels.special.gaussian import exp, log, plain_quantile

_STRETCH = 6 - math.sqrt(12)
_SQUARE = _STRETCH**2 / 8
_LINEAR = -(_STRETCH**2) / 6


class Radial(NamedTuple):
    """A proposal for log u, with the derivatives in `shape` of its parts."""

    shape: float
    spread: float
    offset: float
    log_mode: float
    log_constant: float
    d_spread: float
    d_offset: float
    d_log_mode: float
    d_log_constant: float


@helper
def radial_proposal(nu: float, gain: float, loss: float, sharpness: float) -> Radial:
    """Aim at Gamma(a + sharpness), with mean (a + gain) / (a + loss).

    The tilt is additive, like a conjugate update, so it stays good when nu moves.
    """
    shape = 0.5 * nu
    sharp = shape + sharpness
    remainder, d_remainder = stirling_remainder(shape)
    offset = -1.0 / (3.0 * sharp + 0.5)
    return Radial(
        shape,
        1.0 / math.sqrt(sharp),
        offset,
        math.log1p(gain / shape) - math.log1p(loss / shape),
        -0.5 * math.log1p(sharpness / shape) - remainder,
        -0.5 / (sharp * math.sqrt(sharp)),
        3.0 * offset * offset,
        (loss - gain) / ((shape + gain) * (shape + loss)),
        0.5 * sharpness / (shape * sharp) - d_remainder,
    )


@inlined
def draw_radius(uniform: Lanes, law: Radial) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Return sqrt(u), its weight as mantissa and exponent, and two derivatives in nu.

    These are of log sqrt(u) and of the log-weight, with the uniform number held fixed.
    """
    normal = plain_quantile(uniform)
    x = (normal * law.spread + law.offset) * (1 / _STRETCH)
    hypotenuse = sqrt(1.0 + x * x)
    larger = hypotenuse + absolute(x)
    inverse = 1.0 / (larger * hypotenuse)
    decay = where(x > 0.0, inverse * hypotenuse, larger)
    log_u = _SQUARE * (1.0 - decay * decay) + _LINEAR * (1.0 - decay) - 2.0 * log(decay)
    log_u += law.log_mode
    radius = exp(at_least(0.5 * log_u, -300.0))
    per_length = inverse * larger * (1 / _STRETCH)
    rise = 2.0 + decay * (2 * _SQUARE * decay + _LINEAR)
    jacobian = rise * per_length
    deficit = 1.0 - radius * radius
    exponent = law.shape * (log_u + deficit) + 0.5 * normal * normal + law.log_constant

    d_eta = normal * law.d_spread + law.d_offset
    d_log_u = jacobian * d_eta + law.d_log_mode
    bend = (decay * (4 * _SQUARE * decay + _LINEAR) / rise + x * inverse * larger) * per_length
    d_weight = log_u + deficit + law.shape * deficit * d_log_u - bend * d_eta + law.d_log_constant
    return radius, jacobian, exponent, 0.25 * d_log_u, 0.5 * d_weight
