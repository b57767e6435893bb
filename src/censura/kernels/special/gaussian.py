"""The standard normal law on lanes, without underflow in its tails.

A probability is held as ``mantissa * exp(exponent)``, so the usual case needs no logarithm.
benchmarks/fit_gaussian_coefficients.py derives the rational approximations.
"""

import math

from censura.kernels.compilation import helper, inlined
from censura.kernels.lanes import (
    Lanes,
    absolute,
    any_lane,
    at_least,
    at_most,
    binary_exponent,
    floor,
    polynomial,
    power_of_two,
    sqrt,
    where,
)

DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)
_LOG_TWO = math.log(2)
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH = tuple(2 / k for k in range(17, 0, -2))
# fmt: off
_TAIL_ABOVE = (
    1.0732749748599735e-05, 0.0002334282392526821, 0.002500388553912227, 0.016867069844519855,
    0.07761310283178315, 0.24858155834496412, 0.5422182311413868, 0.7428440047370525,
    0.5000000000000061,
)
_TAIL_BELOW = (
    2.6903013984378362e-05, 0.000585117824609067, 0.006294447660484937, 0.042864592042861756,
    0.2007609344437259, 0.664210884011011, 1.5414186321881502, 2.40646375953049,
    2.283572570278935, 1.0,
)
_QUANTILE_ABOVE = (
    0.0007949936416366312, -0.0002694748733118972, 0.0025836819433389473, 0.009507082915083846,
    0.013307922454702642, 0.057789083240837466, 0.05507258631911139, 0.2858848713001631,
    0.1578959680496067, 0.8996455862261155, 0.09238191604377298, 1.2533141373156076,
)
_QUANTILE_BELOW = (
    0.0005616576340075814, -0.001284812557878111, 0.0058922398781661636, -0.01175454066525185,
    0.06051495498938432, -0.13796263383862623, 0.43056390887319734, -0.6785296915460309,
    1.2669350153095167, -0.9734874466789107, 1.0,
)
# fmt: on


@inlined
def exp(x: Lanes) -> Lanes:
    """e^x; zero below 1e-200, which keeps slow subnormal numbers out of later products."""
    bounded = at_most(at_least(x, -460.0), 709.0)
    whole = floor(bounded * (1 / _LOG_TWO) + 0.5)
    value = polynomial(bounded - whole * _LOG_TWO, _EXP) * power_of_two(whole)
    return where(x < -460.0, 0.0, value)


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm of positive x."""
    whole = binary_exponent(x * 1.4142135623730951)
    near_one = x * power_of_two(0.0 - whole)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return whole * _LOG_TWO + ratio * polynomial(ratio * ratio, _ATANH)


@helper
def log_of(mantissa: Lanes, exponent: Lanes) -> Lanes:
    """log(mantissa * exp(exponent)); a zero mantissa counts as 1e-305."""
    return exponent + log(at_least(mantissa, 1e-305))


@inlined
def scaled_tail(x: Lanes) -> Lanes:
    """Phi(-|x|) exp(x^2 / 2), to a relative error of 2e-14."""
    size = at_most(absolute(x), 1e30)
    return polynomial(size, _TAIL_ABOVE) / polynomial(size, _TAIL_BELOW)


@helper
def _far_quantile(log_p: Lanes) -> Lanes:
    """Phi^-1(p) for log p below -40: Newton steps from the asymptote."""
    square = at_least(-2.0 * log_p, 80.0)
    x = sqrt(square - log(2 * math.pi * square))
    for _ in range(2):
        tail = scaled_tail(x)
        x += (log(tail) - 0.5 * x * x - log_p) * tail * (1 / DENSITY_AT_ZERO)
    return 0.0 - x


@inlined
def quantile(p: Lanes, mantissa: Lanes, exponent: Lanes) -> Lanes:
    """Phi^-1(p), where p = mantissa * exp(exponent) may have underflowed; error 6e-13."""
    depth = 0.0 - log(4.0 * mantissa * at_least(1.0 - p, 1e-16)) - exponent
    root = sqrt(at_most(depth, 40.0) + 4.0) - 2.0
    x = (2.0 * p - 1.0) * polynomial(root, _QUANTILE_ABOVE) / polynomial(root, _QUANTILE_BELOW)
    if any_lane(depth > 40.0):
        x = where(depth > 40.0, _far_quantile(0.0 - depth - 2 * _LOG_TWO), x)
    return x


@helper
def plain_quantile(p: Lanes) -> Lanes:
    """Phi^-1(p) for p strictly between 0 and 1."""
    return quantile(p, p, 0.0 * p)
