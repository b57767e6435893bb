"""Draw one unobserved error of an autoregression for a row of paths.

A t innovation x is reached from a normal number z by z^2 = (nu - 1/2) log(1 + x^2 / nu). That map
carries the normal law almost exactly to the t, tails included, and has a closed-form inverse, so
one truncated normal draw serves both families. The density of the draw is exact.
"""

import math

from censura.kernels.compilation import helper
from censura.kernels.lanes import Lanes, at_least, at_most, splat, sqrt, where
from censura.kernels.special.gaussian import (
    DENSITY_AT_ZERO,
    exp,
    log,
    log_of,
    quantile,
    scaled_tail,
)

_FAR = 1e30


@helper
def _to_normal(x: Lanes, nu: float) -> Lanes:
    bounded = at_most(at_least(x, -_FAR), _FAR)
    if math.isinf(nu):
        return bounded
    size = sqrt(max(nu - 0.5, 0.5 * nu) * log(1.0 + bounded * bounded * (1.0 / nu)))
    return where(bounded < 0.0, 0.0 - size, size)


@helper
def _from_normal(z: Lanes, nu: float) -> tuple[Lanes, Lanes]:
    """The inverse of `_to_normal`, and the log of its derivative."""
    if math.isinf(nu):
        return z, splat(0.0)
    factor = max(nu - 0.5, 0.5 * nu)
    power = at_most(z * z * (1.0 / factor), 300.0)
    ratio = where(power < 1e-5, 1.0 + 0.5 * power, (exp(power) - 1.0) / power)
    stretch = sqrt(ratio * (nu / factor))
    return z * stretch, power + log((nu / factor) / stretch)


@helper
def _truncated_draw(lower: Lanes, upper: Lanes, uniform: Lanes) -> tuple[Lanes, Lanes]:
    """A standard normal draw between bounds, and the log of its density there."""
    mirrored = lower + upper > 0.0
    high, low = where(mirrored, 0.0 - lower, upper), where(mirrored, 0.0 - upper, lower)
    negative = high < 0.0
    bell, tail = exp(-0.5 * high * high), scaled_tail(high)
    exponent = where(negative, -0.5 * high * high, 0.0)
    beneath = exp(-0.5 * low * low - exponent) * scaled_tail(low)
    mass = at_least(where(negative, tail, 1.0 - bell * tail) - beneath, 1e-100)
    share = beneath + where(mirrored, 1.0 - uniform, uniform) * mass
    point = quantile(share * where(negative, bell, 1.0), share, exponent)
    density = math.log(DENSITY_AT_ZERO) - 0.5 * point * point - log_of(mass, exponent)
    # In a sliver the mass cancels, and a flat draw is as good.
    width = upper - lower
    sliver = width * (1.0 - low) < 1e-4
    point = where(sliver, lower + uniform * width, where(mirrored, 0.0 - point, point))
    return point, where(sliver, 0.0 - log(at_least(width, 1e-300)), density)


@helper
def draw_innovation(
    lower: Lanes, upper: Lanes, pull: Lanes, stiffness: Lanes, nu: float, uniform: Lanes
) -> tuple[Lanes, Lanes]:
    """Draw a standardised innovation x between bounds; also return the log of its density.

    The later cells weigh x by about exp(pull x - stiffness x^2 / 2). Under a t law a distant
    target is more likely reached by one later jump, so its pull is discounted.
    """
    trust, caution = splat(1.0), 0.15
    if not math.isinf(nu):
        surprise = pull * pull / at_least(stiffness * (1.0 + stiffness), 1e-100)
        trust, caution = (nu + 1.0) / (nu + 1.0 + surprise), min(0.15 + 3.0 / nu, 1.0)
    variance = 1.0 / (1.0 + trust * stiffness)
    centre = _to_normal(trust * pull * variance, nu)
    # A proposal a little wider than its target keeps the weights tame at other parameters too.
    sd = sqrt(variance + caution * (1.0 - variance))
    low, high = (_to_normal(lower, nu) - centre) / sd, (_to_normal(upper, nu) - centre) / sd
    point, density = _truncated_draw(low, high, uniform)
    innovation, log_slope = _from_normal(centre + sd * point, nu)
    return at_most(at_least(innovation, lower), upper), density - log(sd) - log_slope
