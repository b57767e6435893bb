"""The probability of a censored cell under a normal law, with the derivatives that EP needs."""

import math

import numpy as np

from censura.kernels.arrays import Floats
from censura.kernels.compilation import kernel
from censura.kernels.special.univariate import truncated_normal


@kernel
def normal_sites(lower: Floats, upper: Floats, mean: Floats, variance: Floats) -> Floats:
    """Log-likelihoods, their slopes in the mean, and minus their second derivatives.

    `mean` and `variance` are (copies, cells), and the result is (3, copies, cells). Equal bounds
    give a density.
    """
    result = np.zeros((3, *mean.shape))
    for copy in range(len(mean)):
        for cell in range(len(lower)):
            low, high = lower[cell], upper[cell]
            if math.isinf(low) and math.isinf(high):
                continue
            inverse = 1.0 / math.sqrt(variance[copy, cell])
            signed = -inverse if math.isinf(high) else inverse
            bound = ((low if math.isinf(high) else high) - mean[copy, cell]) * signed
            if low == high:
                value = math.log(inverse) - 0.5 * (bound * bound + math.log(2 * math.pi))
                centre, spread = bound, 0.0
            else:
                value, centre, spread = truncated_normal(bound, (high - low) * inverse)
            result[0, copy, cell] = value
            result[1, copy, cell] = centre * signed
            result[2, copy, cell] = (1.0 - spread) * inverse * inverse
    return result
