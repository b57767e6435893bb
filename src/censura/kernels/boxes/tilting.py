"""Botev's minimax tilt of a standard box, extended to the t law's radius.

Let theta be the means of the untruncated proposals for y = unit @ x, and m and v the mean offsets
and variances after truncation, so that y = theta + m. The saddle point maximises

    F = -|x|^2 / 2 + sum(m^2 / 2 + log P),

which is concave in y. Steps are Newton's in y but taken in theta, which has no constraints, so the
search cannot leave the box. Any tilt gives an unbiased rule, so stopping short only costs variance.
"""

import math

from censura.kernels.arrays import Floats
from censura.kernels.boxes.cholesky import factorize
from censura.kernels.boxes.standard_box import BOUND, SPAN, TILT, StandardBox
from censura.kernels.compilation import helper
from censura.kernels.special.univariate import truncated_normal

THETA, TRIAL, OFFSET, VARIANCE, POSITION, STEP, TILT_ROWS = range(7)


@helper
def _objective(box: StandardBox, dim: int, work: Floats, radius: float, fresh: bool) -> float:
    """F at the trial theta. With `fresh`, theta is first set to that of no tilt."""
    value = 0.0
    for k in range(dim):
        centre = 0.0
        for j in range(k):
            centre += box.unit[k, j] * work[POSITION, j]
        if fresh:
            work[TRIAL, k] = centre
        theta = work[TRIAL, k]
        bound, width = radius * box.cells[BOUND, k] - theta, radius * box.cells[SPAN, k]
        log_p, offset, variance = truncated_normal(bound, width)
        position = theta + offset - centre
        work[OFFSET, k], work[POSITION, k] = offset, position
        work[VARIANCE, k] = min(max(variance, 1e-10), 1.0)
        value += log_p + 0.5 * (offset - position) * (offset + position)
    return value


@helper
def _newton_step(box: StandardBox, dim: int, work: Floats) -> float:
    """Solve (I + unit' diag(1/v - 1) unit) dx = unit' m - x; return the predicted gain."""
    unit, hessian = box.unit, box.d_unit
    for k in range(dim):
        work[STEP, k] = -work[POSITION, k]
        for j in range(k + 1):
            hessian[k, j] = 1.0 if j == k else 0.0
        stiffness = 1.0 / work[VARIANCE, k] - 1.0
        for i in range(k + 1):
            work[STEP, i] += unit[k, i] * work[OFFSET, k]
            scaled = stiffness * unit[k, i]
            for j in range(i + 1):
                hessian[i, j] += scaled * unit[k, j]
    if not factorize(hessian, dim):
        return 0.0
    gain = 0.0
    for k in range(dim):
        for j in range(k):
            work[STEP, k] -= hessian[k, j] * work[STEP, j]
        work[STEP, k] /= hessian[k, k]
        gain += work[STEP, k] * work[STEP, k]
    for k in range(dim - 1, -1, -1):
        work[STEP, k] /= hessian[k, k]
        for j in range(k):
            work[STEP, j] -= hessian[k, j] * work[STEP, k]
    for k in range(dim - 1, -1, -1):
        for j in range(k):
            work[STEP, k] += unit[k, j] * work[STEP, j]
        work[STEP, k] /= work[VARIANCE, k]
    return gain


@helper
def _climb(
    box: StandardBox, dim: int, work: Floats, radius: float, value: float
) -> tuple[float, float]:
    """Take one damped Newton step from the trial theta; return the new F and the predicted gain."""
    predicted = _newton_step(box, dim, work)
    if not predicted > 1e-6:
        return value, 0.0
    for k in range(dim):
        work[THETA, k] = work[TRIAL, k]
    length = 1.0
    while True:
        for k in range(dim):
            work[TRIAL, k] = work[THETA, k] + length * work[STEP, k]
        reached = _objective(box, dim, work, radius, length < 0)
        if reached > value or length == 0.0:
            return reached, predicted if length else 0.0
        length = 0.25 * length if length > 1e-8 else 0.0


@helper
def find_tilt(box: StandardBox, dim: int, nu: float, work: Floats) -> tuple[float, float, float]:
    """Write each cell's tilt into `box`; return the radius's, as `radial_proposal` takes it.

    The radius follows the mean-field update u = (nu + sum(1 - v)) / (nu + |x|^2 / u).
    """
    radius, gain, loss, sharpness = 1.0, 0.0, 0.0, 0.0
    value = _objective(box, dim, work, radius, dim > 0)
    for iteration in range(200):
        before = value
        warming = iteration < 2 and not math.isinf(nu)
        if not warming:
            value, predicted = _climb(box, dim, work, radius, value)
            # Far from the saddle |x| is too large, and would drive the radius to zero.
            if predicted > 1.0:
                continue
        settled = not warming and not value - before > 1e-4
        if not math.isinf(nu):
            gain, loss, sharpness = 0.0, 0.0, 0.0
            for k in range(dim):
                pinned = 0.5 * (1.0 - work[VARIANCE, k])
                gain += pinned
                loss += 0.5 * (work[POSITION, k] / radius) * (work[POSITION, k] / radius)
                if not math.isinf(box.cells[SPAN, k]):
                    sharpness += pinned * pinned * 1.6
            change = math.sqrt((0.5 * nu + gain) / (0.5 * nu + loss)) / radius
            if warming or abs(change - 1.0) > 0.01:
                radius *= change
                for k in range(dim):
                    work[TRIAL, k] *= change
                value, settled = _objective(box, dim, work, radius, warming), False
        if settled:
            break
    for k in range(dim):
        # The saddle point leaves the last cell untilted, and a probability never draws it.
        tilt = work[POSITION, k] - work[OFFSET, k]
        box.cells[TILT, k] = tilt if k < dim - 1 and math.isfinite(tilt) else 0.0
    return (gain, loss, sharpness) if math.isfinite(gain + loss) else (0.0, 0.0, 0.0)
