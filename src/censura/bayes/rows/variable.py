"""The random variable behind censura's PyMC distributions: its draws, density and transform."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from censura import distributions
from censura.bayes.rows.densities import RowLaw, log_probability
from censura.kernels.arrays import Floats
from censura.parts.tape import Tensor

_FROZEN = {
    "normal": lambda mu, scale, lam, nu, extra: distributions.Normal(mu, scale),
    "student_t": lambda mu, scale, lam, nu, extra: distributions.StudentT(mu, scale, nu),
    "skew_normal": lambda mu, scale, lam, nu, extra: distributions.SkewNormal(mu, scale, lam),
    "skew_t": lambda mu, scale, lam, nu, extra: distributions.SkewT(mu, scale, lam, nu),
    "slash": lambda mu, scale, lam, nu, extra: distributions.Slash(mu, scale, nu),
    "pearson_vii": lambda mu, scale, lam, nu, m: distributions.PearsonVII(mu, scale, m, nu),
    "contaminated_normal": lambda mu, scale, lam, nu, rho: distributions.ContaminatedNormal(
        mu, scale, nu, rho
    ),
}


class RowVariable(RandomVariable):
    """A vector that is censored or `truncated` at `lower` and `upper`.

    The parameters are those of `RowLaw`, then lower and upper, and then the two bounds of an
    observed `Censored`. These apply to a cell that holds their stand-in. A NaN is a missing cell.
    """

    name, dtype = "censura_row", "float64"
    signature = "(p),(p,p),(p),(),(),(p),(p),(p),(p)->(p)"
    __props__ = (*RandomVariable.__props__, "family", "truncated", "points")

    def __init__(self, family: str, truncated: bool, points: int, **options: Any) -> None:
        self.family, self.truncated, self.points = family, truncated, points
        super().__init__(**options)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Floats:
        *parameters, size = arguments
        cores = [p.shape[p.ndim - n :] for p, n in zip(parameters, self.ndims_params, strict=True)]
        leading = [
            p.shape[: p.ndim - n] for p, n in zip(parameters, self.ndims_params, strict=True)
        ]
        batch, dim = np.broadcast_shapes(*leading) if size is None else tuple(size), cores[1][0]
        mu, scale, lam, nu, extra, lower, upper = (
            np.broadcast_to(p, batch + core).reshape(-1, *core)
            for p, core in zip(parameters[:7], cores, strict=False)
        )
        low, high = (
            (lower - mu, upper - mu) if self.truncated else (0 * mu - np.inf, 0 * mu + np.inf)
        )
        # Rows that differ only in location are drawn together.
        shapes = np.column_stack([scale.reshape(len(mu), -1), lam, nu, extra, low, high])
        _, firsts, group = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
        errors = np.empty((len(mu), dim))
        for number, row in enumerate(firsts):
            law = _FROZEN[self.family](np.zeros(dim), scale[row], lam[row], nu[row], extra[row])
            rows = np.flatnonzero(group == number)
            if np.isinf([low[row], high[row]]).all():
                errors[rows] = law.rvs(len(rows), rng)
            else:
                # Families that have no exact sampler run a chain, which thinning all but decouples.
                errors[rows] = law.truncate(low[row], high[row]).rvs(len(rows), rng, thin=10)
        return np.clip(mu + errors, lower, upper).reshape(*batch, dim)


def _conditions(law: RowLaw) -> list[Tensor]:
    conditions = [law.nu > 0]
    if law.family == "contaminated_normal":
        conditions += [law.nu < 1, law.extra > 0, law.extra <= 1]
    if law.family == "pearson_vii":
        conditions.append(2 * law.extra > law.scale.shape[-1])
    return conditions


@_logprob.register(RowVariable)
def _row_logp(
    op: RowVariable, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any
) -> Tensor:
    (value,), law = values, RowLaw(op.family, *parameters[:5])
    lower, upper, least, most = parameters[5:]
    missing = pt.isnan(value)
    value = pt.where(missing, 0.0, value)
    if op.truncated:
        low, high = pt.where(missing, lower, value), pt.where(missing, upper, value)
        logp = log_probability(law, low, high, op.points)
        logp -= log_probability(law, lower, upper, op.points)
        logp = pt.where(((lower <= low) & (high <= upper)).all(axis=-1), logp, -np.inf)
    else:
        middle = pt.where(pt.isinf(most), least, least / 2 + most / 2)
        bounded = pt.eq(value, pt.where(pt.isinf(least), most, middle))
        low = pt.where(bounded, least, pt.minimum(value, upper))
        high = pt.where(bounded, most, pt.maximum(value, lower))
        low = pt.where(missing | (value <= lower), -np.inf, low)
        high = pt.where(missing | (value >= upper), np.inf, high)
        logp = log_probability(law, low, high, op.points)
    message = "lower < upper, and nu, m and rho in their ranges"
    return check_parameters(logp, lower < upper, *_conditions(law), msg=message)


@_support_point.register(RowVariable)
def _row_start(op: RowVariable, variable: Any, rng: Any, size: Any, *parameters: Any) -> Tensor:
    mu, scale, lam, nu, extra, lower, upper, *_ = parameters
    margin = pt.minimum(pt.sqrt(pt.diagonal(scale, axis1=-2, axis2=-1)), upper - lower) / 2
    point = pt.clip(mu, lower + margin, upper - margin)
    point = pt.broadcast_arrays(point, lam, nu[..., None], extra[..., None])[0]
    return point if rv_size_is_none(size) else pt.broadcast_to(point, (*size, point.shape[-1]))


class _Box(Interval):
    """PyMC's interval transform, for a vector that is one variable."""

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


@_default_transform.register(RowVariable)
def _row_transform(op: RowVariable, variable: Any) -> Any:
    return _Box(bounds_fn=lambda *inputs: inputs[-4:-2]) if op.truncated else None
