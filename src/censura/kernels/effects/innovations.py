"""Each complete cell of a nested model, given the cells before it: a Kalman filter on the path."""

import math

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import kernel


@kernel
def whiten(residuals: Floats, loadings: Floats, fresh: Integers) -> None:
    """Replace residuals (cells, copies) by their standardised innovations.

    A residual is ``loadings @ z`` plus a standard normal error. At each cell the effects z are
    new, and standard normal, from the axis `fresh` on.
    """
    axes, copies = loadings.shape[1], residuals.shape[1]
    mean, scale, gain = np.zeros((axes, copies)), np.zeros((axes, axes)), np.zeros(axes)
    for cell in range(len(residuals)):
        for j in range(fresh[cell], axes):
            for k in range(axes):
                scale[j, k] = scale[k, j] = j == k
            for copy in range(copies):
                mean[j, copy] = 0.0
        variance = 1.0
        for j in range(axes):
            gain[j] = 0.0
            for k in range(axes):
                gain[j] += scale[j, k] * loadings[cell, k]
            variance += gain[j] * loadings[cell, j]
            for copy in range(copies):
                residuals[cell, copy] -= loadings[cell, j] * mean[j, copy]
        for j in range(axes):
            for k in range(axes):
                scale[j, k] -= gain[j] * gain[k] / variance
            for copy in range(copies):
                mean[j, copy] += gain[j] / variance * residuals[cell, copy]
        for copy in range(copies):
            residuals[cell, copy] /= math.sqrt(variance)
