"""Gamma-function terms in forms that stay accurate as the degrees of freedom grow."""

import math

from censura.kernels.compilation import helper


@helper
def stirling_remainder(a: float) -> tuple[float, float]:
    """lgamma(a) - (a - 1/2) log a + a - log(2 pi) / 2, and its derivative."""
    x, product, reciprocals = a, 1.0, 0.0
    while x < 12.0:
        product *= x
        reciprocals += 1.0 / x
        x += 1.0
    s = 1.0 / (x * x)
    value = (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))) / x
    slope = -s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    if x > a:
        log_x, log_a = math.log(x), math.log(a)
        value += (x - 0.5) * log_x - (a - 0.5) * log_a - (x - a) - math.log(product)
        slope += log_x - log_a - 0.5 / x + 0.5 / a - reciprocals
    return value, slope


@helper
def log_density_constant(nu: float, dim: float) -> tuple[float, float]:
    """The log of a standard t density at its centre, and its derivative in nu (inf: normal)."""
    normal = -0.5 * dim * math.log(2 * math.pi)
    if math.isinf(nu) or dim == 0:
        return normal, 0.0
    a, half = 0.5 * nu, 0.5 * dim
    upper, upper_slope = stirling_remainder(a + half)
    lower, lower_slope = stirling_remainder(a)
    growth = math.log1p(half / a)
    value = (a + half - 0.5) * growth - half + upper - lower
    slope = growth - (a + half - 0.5) * half / (a * (a + half)) + upper_slope - lower_slope
    return normal + value, 0.5 * slope
