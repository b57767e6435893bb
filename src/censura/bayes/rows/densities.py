"""Log-densities and log-probabilities of elliptical and skew rows, as PyTensor graphs."""

import math
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from censura.bayes import ops
from censura.kernels.boxes.lattice import SIZES, rule_table
from censura.kernels.program.packed import ABOVE, BELOW, EXACT, UNKNOWN, WITHIN
from censura.parts.tape import Tensor

_MOST_DIMS = 202
_SLASH_STEP = 0.4


class RowLaw(NamedTuple):
    """Parameters with any leading axes. The meaning of `nu` and `extra` depends on the family."""

    family: str
    mu: Tensor
    scale: Tensor
    lam: Tensor
    nu: Tensor
    extra: Tensor
    """Pearson's m, or the contaminated normal's rho."""


def _elliptical(
    mu: Tensor, scale: Tensor, nu: Tensor, lower: Tensor, upper: Tensor, points: int
) -> Tensor:
    """The kernel sees each cell moved to 0 and, if it has two ends, shrunk to unit width.

    So the limits act through the location and scale, and have gradients too.
    """
    mu, lower, upper, *_ = pt.broadcast_arrays(mu, lower, upper, scale[..., 0], nu[..., None])
    has_lower, has_upper = lower > -np.inf, upper < np.inf
    low, high = pt.where(has_lower, lower, 0.0), pt.where(has_upper, upper, 0.0)
    within = has_lower & has_upper & (low < high)
    kinds = pt.where(has_upper, pt.where(within, WITHIN, EXACT), ABOVE)
    kinds = pt.where(has_lower, kinds, pt.where(has_upper, BELOW, UNKNOWN))
    width, dim = pt.where(within, high - low, 1.0), mu.shape[-1]
    scale = pt.broadcast_to(scale, (*mu.shape, dim))
    columns = (
        ((mu - pt.where(has_lower, low, high)) / width).reshape((-1, dim)),
        (scale / (width[..., None] * width[..., None, :])).reshape((-1, dim * dim)),
        pt.broadcast_to(nu[..., None], (*tuple(mu.shape)[:-1], 1)).reshape((-1, 1)),
    )
    level = min(int(np.searchsorted(SIZES, 0.9 * points)), len(SIZES) - 1)
    rule = rule_table(level + 1, _MOST_DIMS)[-1]
    logliks = ops.KernelOp("row_logliks")(kinds.ravel(), rule, pt.concatenate(columns, axis=1))[0]
    return pt.specify_shape(logliks.reshape(tuple(mu.shape)[:-1]), mu.type.shape[:-1])


def _appended(cells: Tensor, last: float) -> Tensor:
    return pt.concatenate([cells, pt.full_like(cells[..., :1], last)], axis=-1)


def _skew(law: RowLaw, lower: Tensor, upper: Tensor, points: int) -> Tensor:
    mu, lower, upper, delta = pt.broadcast_arrays(
        law.mu, lower, upper, ops.skewness(law.scale, law.lam)
    )
    scale = law.scale + pt.zeros_like(delta[..., None])
    top = pt.concatenate([scale, delta[..., None]], axis=-1)
    joint = pt.concatenate([top, _appended(delta, 1.0)[..., None, :]], axis=-2)
    ends = _appended(lower, 0.0), _appended(upper, np.inf)
    return math.log(2) + _elliptical(_appended(mu, 0.0), joint, law.nu, *ends, points)


def _slash_mixture(nu: Tensor) -> tuple[Tensor, Tensor]:
    """A Beta(nu, 1) precision exp(-t), by the trapezoid rule in a variable that crowds at t = 0."""
    s = np.arange(-3.2, 24, _SLASH_STEP)
    inner = s - np.exp(-s)
    t, log_slope = np.logaddexp(0, inner), np.log1p(np.exp(-s)) - np.logaddexp(0, -inner)
    log_weights = pt.log(nu * _SLASH_STEP) + log_slope - nu * t
    # The last node stands for all that lie beyond it, a geometric series.
    return log_weights - (t == t[-1]) * pt.log(-pt.expm1(-nu * _SLASH_STEP)), pt.as_tensor(
        np.exp(-t)
    )


def _mixture(law: RowLaw, lower: Tensor, upper: Tensor, points: int) -> Tensor:
    nu, rho = law.nu[..., None], law.extra[..., None]
    if law.family == "slash":
        (log_weights, precisions), points = _slash_mixture(nu), max(points // 16, 1)
    else:
        log_weights = pt.concatenate([pt.log(nu), pt.log1p(-nu)], axis=-1)
        precisions = _appended(rho, 1.0)
    scales = law.scale[..., None, :, :] / precisions[..., None, None]
    mu, lower, upper = (cells[..., None, :] for cells in (law.mu, lower, upper))
    terms = log_weights + _elliptical(mu, scales, pt.as_tensor(np.inf), lower, upper, points)
    peak = terms.max(axis=-1, keepdims=True)
    return peak[..., 0] + pt.log(pt.exp(terms - peak).sum(axis=-1))


def log_probability(law: RowLaw, lower: Tensor, upper: Tensor, points: int) -> Tensor:
    """Of the box between two limits (..., p); a cell whose limits are equal gives its density."""
    if law.family.startswith("skew"):
        return _skew(law, lower, upper, points)
    if law.family in ("slash", "contaminated_normal"):
        return _mixture(law, lower, upper, points)
    scale, nu = law.scale, law.nu
    if law.family == "pearson_vii":
        nu = 2 * law.extra - scale.shape[-1]
        scale = scale * (law.nu / nu)[..., None, None]
    return _elliptical(law.mu, scale, nu, lower, upper, points)
