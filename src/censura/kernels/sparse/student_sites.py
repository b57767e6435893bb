"""The likelihood of a cell whose location is normal and whose error is Student's t.

The error is normal given a gamma mixing variable u. The trapezoidal rule in log u converges
geometrically, and runs outward from u = 1 until what is left cannot matter.
"""

import math

import numpy as np

from censura.kernels.arrays import Floats
from censura.kernels.compilation import kernel
from censura.kernels.special.gamma import stirling_remainder
from censura.kernels.special.univariate import (
    log_density,
    log_interval,
    standard_law,
    truncated_normal,
)

_NEGLIGIBLE = 21.0
_MOST_NODES = 2000


@kernel
def student_sites(
    lower: Floats, upper: Floats, mean: Floats, variance: Floats, scale: Floats, nu: float
) -> Floats:
    """(6, cells): the three of `normal_sites`, derivatives in the squared `scale` and nu, E[u]."""
    result, shape = np.zeros((6, len(mean))), 0.5 * nu
    step = 1 / math.sqrt(3 + 1.1 * shape)
    remainder, remainder_slope = stirling_remainder(shape)
    constant = math.log(step) + 0.5 * math.log(shape / (2 * math.pi)) - remainder
    for cell in range(len(mean)):
        low, high, sums = lower[cell], upper[cell], result[:, cell]
        peak, sign = -math.inf, -1.0 if math.isinf(high) else 1.0
        gap = ((low if math.isinf(high) else high) - mean[cell]) * sign
        for direction in (1, -1):
            for node in range(direction < 0, _MOST_NODES):
                log_u = direction * node * step
                u = math.exp(log_u)
                fall, inverse = 1 + log_u - u, 1 / math.sqrt(variance[cell] + scale[cell] / u)
                term = shape * fall + (math.log(inverse) if low == high else 0.0)
                if not term > peak - _NEGLIGIBLE:
                    break
                if low == high:
                    centre, spread = gap * inverse, 0.0
                    term -= 0.5 * (centre * centre + math.log(2 * math.pi))
                else:
                    log_p, centre, spread = truncated_normal(gap * inverse, (high - low) * inverse)
                    term += log_p
                if term > peak:
                    sums *= math.exp(peak - term)
                    peak = term
                share, second = math.exp(term - peak), (centre**2 + spread - 1) * inverse**2
                sums[0] += share
                sums[1] += share * centre * inverse * sign
                sums[2] += share * second
                sums[3] += share * second * 0.5 / u
                sums[4] += share * 0.5 * (fall + 0.5 / shape - remainder_slope)
                sums[5] += share * u
        total = sums[0]
        sums /= total
        sums[0], sums[2] = constant + peak + math.log(total), sums[1] ** 2 - sums[2]
    return result


@kernel
def student_cells(lower: Floats, upper: Floats, mean: Floats, scale: Floats, nu: float) -> Floats:
    """At known locations, (copies, cells): the log-likelihoods, their slopes, and NaN."""
    result, law = np.full((3, *mean.shape), np.nan), standard_law(nu)
    for copy in range(len(mean)):
        for cell in range(len(lower)):
            low, high, inverse = lower[cell], upper[cell], 1 / math.sqrt(scale[cell])
            signed = -inverse if math.isinf(high) else inverse
            bound = ((low if math.isinf(high) else high) - mean[copy, cell]) * signed
            if low == high:
                value, slope, _ = log_density(bound, law)
                value += math.log(inverse)
            else:
                value, slope, _, _ = log_interval(bound, (high - low) * inverse, law)
            result[0, copy, cell], result[1, copy, cell] = value, -slope * signed
    return result
