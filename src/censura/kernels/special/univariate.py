"""Exact log-probabilities of intervals under the standard normal and t laws, with derivatives.

An interval is ``(bound - width, bound)``; the width may be infinite. Carrying the width keeps the
digits of an interval that is far narrower than its distance from zero.
"""

import math
from typing import NamedTuple

from censura.kernels.compilation import helper, inlined
from censura.kernels.special.gamma import log_density_constant


class Law(NamedTuple):
    """A standard t law (normal if `nu` is infinite) with its normalising constant."""

    nu: float
    log_constant: float
    constant_slope: float


@helper
def standard_law(nu: float) -> Law:
    value, slope = log_density_constant(nu, 1.0)
    return Law(nu, value, slope)


@inlined
def log_density(x: float, law: Law) -> tuple[float, float, float]:
    """The log-density at x, with its derivatives in x and nu."""
    if math.isinf(law.nu):
        return law.log_constant - 0.5 * x * x, -x, 0.0
    ratio = x * x / law.nu
    growth = math.log1p(ratio) if ratio < 1e300 else 2 * math.log(abs(x)) - math.log(law.nu)
    slope = -(law.nu + 1) * x / (law.nu + x * x)
    d_nu = law.constant_slope - 0.5 * growth - 0.5 * slope * x / law.nu
    return law.log_constant - 0.5 * (law.nu + 1) * growth, slope, d_nu


@helper
def _central_series(x: float, nu: float) -> tuple[float, float]:
    """2F1(1, (nu + 1) / 2; 3 / 2; x^2 / (nu + x^2)) and the derivative of its log in nu."""
    inverse = 1.0 / (nu + x * x)
    share = x * x * inverse
    term, value, d_term, slope, odd = 1.0, 1.0, 0.0, 0.0, 1.0
    while term > 1e-16 * value:
        step = share / (odd + 2.0)
        d_term = d_term * (step * (nu + odd)) + term * (step * (1.0 - (nu + odd) * inverse))
        term *= step * (nu + odd)
        value += term
        slope += d_term
        odd += 2.0
    return value, slope / value


@helper
def _tail_fraction(x: float, nu: float) -> tuple[float, float]:
    """2F1(1, 1/2; nu/2 + 1; -nu / x^2) by Gauss's continued fraction; its log's derivative."""
    a, z = 0.5 * nu, nu / (x * x)
    top, top_before, bottom, bottom_before = 1.0, 0.0, 1.0, 1.0
    d_top = d_top_before = d_bottom = d_bottom_before = 0.0
    gap = 1.0
    for n in range(1, 400):
        factor, rising = 0.5 * n * z, a + 0.5 * (n - 1)
        inverse = 1.0 / ((a + n - 1) * (a + n))
        term = factor * rising * inverse
        d_term = term / nu + 0.5 * inverse * (factor - term * (2 * (a + n) - 1))
        d_top, d_top_before = d_top + term * d_top_before + d_term * top_before, d_top
        d_next = d_bottom + term * d_bottom_before + d_term * bottom_before
        d_bottom, d_bottom_before = d_next, d_bottom
        top, top_before = top + term * top_before, top
        bottom, bottom_before = bottom + term * bottom_before, bottom
        gap *= term
        if gap < 1e-15 * top * bottom_before:
            break
    return top / bottom, d_top / top - d_bottom / bottom


@helper
def _log_cdf(x: float, law: Law) -> tuple[float, float, float]:
    """log F(x), with its derivatives in x and nu."""
    log_f, _, f_nu = log_density(x, law)
    nu = law.nu
    if math.isinf(nu) and x > -25.0:
        p = 0.5 * math.erfc(-x * math.sqrt(0.5))
        return math.log(p), math.exp(log_f) / p, 0.0
    if math.isinf(nu):
        s = 1.0 / (x * x)
        mills = (1 - s * (1 - s * (3 - s * (15 - s * (105 - s * (945 - s * 10395)))))) / -x
        return log_f + math.log(mills), 1.0 / mills, 0.0
    if x * x < min(0.5 * nu, 6.0):
        series, series_nu = _central_series(x, nu)
        density = math.exp(log_f)
        central = x * density * series
        p = 0.5 + central
        return math.log(p), density / p, central * (f_nu + series_nu) / p
    fraction, fraction_nu = _tail_fraction(x, nu)
    mills = (1.0 / abs(x) + abs(x) / nu) * fraction
    tail_nu = f_nu + fraction_nu - 1.0 / (nu * (1.0 + nu / (x * x)))
    if x < 0:
        return log_f + math.log(mills), 1.0 / mills, tail_nu
    density = math.exp(log_f)
    tail = density * mills
    return math.log1p(-tail), density / (1 - tail), -tail * tail_nu / (1 - tail)


@helper
def log_interval(bound: float, width: float, law: Law) -> tuple[float, float, float, float]:
    """log P(bound - width < X < bound), with its derivatives in bound, log(width) and nu."""
    if math.isinf(width):
        value, d_bound, d_nu = _log_cdf(bound, law)
        return value, d_bound, 0.0, d_nu
    middle = bound - 0.5 * width
    if width * (abs(log_density(middle, law)[1]) + 1.0 / (1.0 + abs(middle))) < 2e-3:
        # A difference of tails would cancel; two Gauss points are exact to rounding here.
        near = 0.5 - math.sqrt(1 / 12)
        first, first_x, first_nu = log_density(bound - near * width, law)
        second, second_x, second_nu = log_density(bound - (1 - near) * width, law)
        share = 1.0 / (1.0 + math.exp(second - first))
        first_x *= share
        second_x *= 1 - share
        return (
            first + math.log(0.5 * width / share),
            first_x + second_x,
            1.0 - width * (near * first_x + (1 - near) * second_x),
            share * first_nu + (1 - share) * second_nu,
        )
    mirrored = middle > 0
    upper, upper_x, upper_nu = _log_cdf(width - bound if mirrored else bound, law)
    lower, lower_x, lower_nu = _log_cdf(-bound if mirrored else bound - width, law)
    ratio, rest = math.exp(lower - upper), -math.expm1(lower - upper)
    upper_x /= rest
    lower_x *= ratio / rest
    return (
        upper + math.log(rest),
        lower_x - upper_x if mirrored else upper_x - lower_x,
        width * (upper_x if mirrored else lower_x),
        (upper_nu - ratio * lower_nu) / rest,
    )


_NORMAL = Law(math.inf, -0.5 * math.log(2 * math.pi), 0.0)


@helper
def truncated_normal(bound: float, width: float) -> tuple[float, float, float]:
    """The log-probability, mean and variance of a standard normal on an interval."""
    log_p, d_bound, d_width, _ = log_interval(bound, width, _NORMAL)
    gap = max(-bound, bound - width)
    if gap < 25.0 and width > 1e-3:
        variance = 1.0 - d_width - d_bound * (bound + d_bound)
        return log_p, -d_bound, variance
    # Far out, or in a sliver, that formula cancels and the law is a truncated exponential.
    rate = gap + 2.0 / gap if gap >= 25.0 else abs(bound - 0.5 * width)
    spread = 0.5 * rate * width
    if spread < 1e-2:
        offset, variance = width * (0.5 - spread / 6), width * width / 12
    elif spread > 20.0:
        offset, variance = 1.0 / rate, 1.0 / (rate * rate)
    else:
        offset = (1.0 - 2 * spread / math.expm1(2 * spread)) / rate
        variance = (1.0 - (spread / math.sinh(spread)) ** 2) / (rate * rate)
    return log_p, (bound - offset if bound < 0.5 * width else bound - width + offset), variance
