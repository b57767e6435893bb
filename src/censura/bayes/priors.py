"""The default prior of each kind of parameter: weak, and scaled to the data.

The random variables are standardised, so that a sampler's default steps and jitter suit them.
"""

from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from censura.kernels.arrays import Floats
from censura.parts.correlations import Bounded, Decay
from censura.parts.curves.mean import CurveCoefficients
from censura.parts.families import DegreesOfFreedom, OutlierPrecision, OutlierShare, Skewness
from censura.parts.fields.correlations import Smoothness
from censura.parts.fields.geometry import Anisotropy
from censura.parts.fields.scales import FieldVariance, Range
from censura.parts.instruments import TiedVariances
from censura.parts.means import Coefficients, FieldCoefficients, Intercepts
from censura.parts.parameters import Parameter, Values
from censura.parts.scales import Covariance, Variance
from censura.parts.serial import Stationary, from_partial, to_partial
from censura.parts.tape import Tensor

_COEFFICIENT_SD = 10.0
_SD_SCALE = 2.5
_LAM_SD = 3.0
_RANGE_SHARE, _RANGE_LOG_SD = 0.1, 1.5
_ELONGATION_SD = 1.0


@dataclass
class Context:
    """What a prior may read while it builds its variables."""

    tensors: Values
    """The values of the parameters built so far."""
    centre: Values
    """Plausible values, where the chains start."""
    options: dict[str, Any]
    """The user's priors for parts of a parameter, such as "Sigma_sd"."""
    starts: dict[str, Any]
    """Filled with the starting value of each random variable."""
    signed: dict[str, float] = field(default_factory=dict)
    """Filled with the standard deviations whose signs mean nothing, and with their units."""

    def variable(self, name: str, start: Any, kind: Any, **parameters: Any) -> Tensor:
        self.starts[name] = start
        # PyTensor would hold a plain 3.0 in single precision.
        exact = {key: pt.as_tensor(number, dtype="float64") for key, number in parameters.items()}
        return kind(name, **exact, shape=np.shape(start))


def shown(numbers: Any) -> str:
    text = ", ".join(f"{number:.3g}" for number in np.ravel(numbers))
    return text if np.size(numbers) == 1 else f"[{text}]"


@singledispatch
def default_prior(parameter: Parameter, context: Context) -> tuple[Tensor, str]:
    """The parameter as the estimates have it, and its prior in words."""
    raise NotImplementedError(f"{type(parameter).__name__} has no default prior.")


def _normal(name: str, start: Floats, context: Context) -> Tensor:
    return context.variable(f"{name}_standard", start, pm.Normal, sigma=_COEFFICIENT_SD)


def _non_centred(beta: FieldCoefficients, start: Floats, context: Context) -> Tensor:
    """The same prior, sampled in units of the level's own uncertainty, which removes a funnel."""
    level = pt.sqrt(beta.level_variance(context.tensors)) / beta.reach
    unit, name = pt.concatenate([level[None], np.ones(len(start) - 1)]), f"{beta.name}_standard"
    context.starts[name] = np.zeros(len(start))
    return start + unit * pm.Normal(name, -start / unit, _COEFFICIENT_SD / unit, shape=len(start))


@default_prior.register
def _(beta: Coefficients, context: Context) -> tuple[Tensor, str]:
    start = beta.unconstrain(context.centre).reshape(beta.shape) * beta.unit / beta.reach
    if isinstance(beta, FieldCoefficients):
        standard = _non_centred(beta, start, context)
    else:
        standard = _normal(beta.name, start, context)
    spread = shown(_COEFFICIENT_SD * beta.reach)
    words = f"Normal({shown(beta.centre)}, {spread})"
    if "term" in beta.coords:
        words = f"Normal(0, {spread}) on orthonormalised predictors, about the mean response"
    elif any(dim.endswith("_term") for dim in beta.coords):
        words = f"Normal(0, {spread}) on orthonormalised predictors"
    if beta.shape:
        standard = pt.as_tensor(beta.basis) @ standard
    return beta.centre + standard * beta.reach, words


@default_prior.register
def _(beta: CurveCoefficients, context: Context) -> tuple[Tensor, str]:
    """Sampled in units of its standard error: a wider jitter could reach another labelling."""
    sd, unit = _SD_SCALE * beta.reach * beta.spread, beta.unit * beta.spread / np.sqrt(beta.rows)
    start = (context.centre[beta.key] - beta.centre) / unit
    standard = context.variable(f"{beta.name}_standard", start, pm.Normal, sigma=sd / unit)
    return beta.centre + standard * unit, f"Normal({shown(beta.centre)}, {shown(sd)})"


@default_prior.register
def _(alpha: Intercepts, context: Context) -> tuple[Tensor, str]:
    standard = _normal(alpha.name, alpha.unconstrain(context.centre), context)
    height = alpha.centre + standard * alpha.unit
    words = f"Normal({shown(alpha.centre)}, {shown(_COEFFICIENT_SD * alpha.unit)})"
    words += f" for the reading at a true value of {alpha.pivot:.3g}"
    return height - context.tensors[alpha.slopes.key] * alpha.pivot, words


def _deviations(
    name: str, typical: Any, start: Any, context: Context, signed: bool = False, stretch: Any = 1.0
) -> tuple[Tensor, str]:
    """Standard deviations whose variances are about `typical`.

    One that may be near zero is better `signed`: its logarithm would have a long, flat tail. The
    sampler moves in units of `stretch`, which leaves the prior as it is.
    """
    if (given := context.options.get(f"{name}_sd")) is not None:
        return given(np.shape(typical)), "as given"
    start = np.sqrt(np.maximum(start / typical, 1e-3))
    kind = pm.StudentT if signed else pm.HalfStudentT
    relative = context.variable(f"{name}_sd", start, kind, nu=3.0, sigma=_SD_SCALE / stretch)
    unit = np.sqrt(typical)
    return relative * (stretch * unit), f"HalfStudentT(3, {shown(_SD_SCALE * unit)})"


@default_prior.register
def _(variance: Variance, context: Context) -> tuple[Tensor, str]:
    start, tied = context.centre[variance.key], isinstance(variance, TiedVariances)
    start = start[1:] if tied else start
    stretch = growth = 1.0
    if isinstance(variance, FieldVariance):
        growth = variance.growth(context.centre)
        stretch = pt.sqrt(variance.growth(context.tensors) / growth)
    name, typical, signed = variance.name, variance.typical, variance.may_vanish
    if signed and f"{name}_sd" not in context.options:
        context.signed[f"{name}_sd"] = float(np.sqrt(np.mean(typical) / growth))
    sd, words = _deviations(name, typical, start, context, signed, stretch)
    if isinstance(variance, TiedVariances):
        known, share = variance.known, variance.share
        return pt.concatenate([known + share * sd[:1] ** 2, sd**2]), f"sd ~ {words}"
    return sd**2, f"sd ~ {words}"


def _signed(name: str, start: Floats, shape: Any, context: Context) -> Tensor:
    """A symmetric Beta variable on (-1, 1)."""
    unit = 0.5 + 0.5 * np.clip(start, -0.98, 0.98)
    return 2 * context.variable(name, unit, pm.Beta, alpha=shape, beta=shape) - 1


@default_prior.register
def _(scale: Covariance, context: Context) -> tuple[Tensor, str]:
    """LKJ through its canonical partial correlations, whose graph compiles in moments."""
    name, dim, start = scale.name, len(scale.root), context.centre[scale.key]
    sd, words = _deviations(name, np.diag(scale.typical), np.diag(start), context)
    if scale.diagonal or dim == 1:
        return np.eye(dim) * sd**2, f"sd ~ {words}"
    eta, (rows, columns) = context.options.get(f"{name}_eta", 2.0), np.tril_indices(dim, -1)
    squares = (lower := np.linalg.cholesky(start + 1e-6 * np.diag(np.diag(scale.typical)))) ** 2
    begin = (lower / np.sqrt(np.maximum(squares @ np.tri(dim), 1e-300)))[rows, columns]
    partial = _signed(f"{name}_partial", begin, eta + (dim - 2 - columns) / 2, context)
    places = np.full((dim, dim), len(rows))
    places[rows, columns] = np.arange(len(rows))
    below = pt.concatenate([partial, np.zeros(1)])[places.ravel()].reshape((dim, dim))
    rest = pt.exp(0.5 * pt.log1p(-(below**2)) @ np.tri(dim, k=-1).T)
    factor = sd[:, None] * (below + np.eye(dim)) * rest
    return factor @ factor.T, f"sd ~ {words}; correlation ~ LKJ({eta:g})"


@default_prior.register
def _(phi: Range, context: Context) -> tuple[Tensor, str]:
    median = _RANGE_SHARE * phi.farthest
    least = np.clip(np.log(10 * phi.nearest / median), -8, -3)
    start = np.clip(np.log(context.centre[phi.key] / median), least, 3)
    relative = context.variable(f"{phi.name}_log", start, pm.Normal, sigma=_RANGE_LOG_SD)
    words = f"LogNormal(log {median:.3g}, {_RANGE_LOG_SD:g})"
    return pt.exp(relative) * median, words


@default_prior.register
def _(ellipse: Anisotropy, context: Context) -> tuple[Tensor, str]:
    start = np.clip(context.centre[ellipse.key], -3, 3) + 1e-3
    pair = context.variable(f"{ellipse.name}_standard", start, pm.Normal, sigma=_ELONGATION_SD)
    length = pt.sqrt((pair**2).sum())
    angle = 45 + pt.arctan(-pair[0] / (length + pair[1])) * (180 / np.pi)
    words = f"angle ~ Uniform(-45, 135); sinh(log ratio) ~ Rayleigh({_ELONGATION_SD:g})"
    return pt.stack([length + pt.sqrt(1 + length**2), angle]), words


@default_prior.register
def _(kappa: Smoothness, context: Context) -> tuple[Tensor, str]:
    middle, half = np.log(kappa.high * kappa.low) / 2, np.log(kappa.high / kappa.low) / 2
    start = (np.log(context.centre[kappa.key]) - middle) / half
    words = f"log kappa ~ Beta(2, 2) from log {kappa.low:g} to log {kappa.high:g}"
    return pt.exp(middle + half * _signed(f"{kappa.name}_share", start, 2.0, context)), words


@default_prior.register
def _(nu: DegreesOfFreedom, context: Context) -> tuple[Tensor, str]:
    start = np.clip(context.centre[nu.key] - nu.least, 0.5, 20)
    rate = 0.1 * nu.tail_ratio
    excess = context.variable("nu_excess", start, pm.Gamma, alpha=2.0, beta=rate)
    return nu.least + excess, f"{nu.least:g} + Gamma(2, rate {rate:g})"


@default_prior.register
def _(nu: OutlierShare, context: Context) -> tuple[Tensor, str]:
    start = np.clip(context.centre[nu.key], 0.02, 0.6)
    return context.variable(nu.name, start, pm.Beta, alpha=2.0, beta=8.0), "Beta(2, 8)"


@default_prior.register
def _(rho: OutlierPrecision, context: Context) -> tuple[Tensor, str]:
    start = np.minimum(context.centre[rho.key], 0.6)
    return context.variable(rho.name, start, pm.Beta, alpha=1.0, beta=2.0), "Beta(1, 2)"


@default_prior.register
def _(lam: Skewness, context: Context) -> tuple[Tensor, str]:
    start = lam.estimate(context.centre)
    start = start / max(1.0, float(np.linalg.norm(start)) / _LAM_SD)
    return context.variable(lam.name, start, pm.Normal, sigma=_LAM_SD), f"Normal(0, {_LAM_SD:g})"


@default_prior.register
def _(phi: Stationary, context: Context) -> tuple[Tensor, str]:
    partial = _signed(f"{phi.name}_partial", to_partial(context.centre[phi.key]), 1.0, context)
    return from_partial(partial, phi.size, pt), "partial autocorrelations ~ Uniform(-1, 1)"


@default_prior.register
def _(phi: Bounded, context: Context) -> tuple[Tensor, str]:
    middle, half = (phi.high + phi.low) / 2, (phi.high - phi.low) / 2
    signed = _signed(f"{phi.name}_share", (context.centre[phi.key] - middle) / half, 1.0, context)
    words = f"Uniform({phi.low:.3g}, {phi.high:.3g})"
    return middle + half * signed, words


@default_prior.register
def _(phi: Decay, context: Context) -> tuple[Tensor, str]:
    decay, name = context.centre[phi.key], phi.name
    rate = context.variable(f"{name}_rate", np.clip(decay[:1], 0.02, 3), pm.Exponential, lam=1.0)
    words = f"correlation at a lag of {phi.unit:.3g} ~ Uniform(0, 1)"
    if phi.size == 1:
        context.tensors[phi.key] = rate
        return pt.exp(-rate / phi.unit), words
    power = 1 + _signed(f"{name}_power", decay[1:] - 1, 2.0, context)
    context.tensors[phi.key] = pt.concatenate([rate, power])
    correlation = pt.exp(-rate / phi.unit**power)
    return pt.concatenate([correlation, power]), f"{words}; power ~ 2 Beta(2, 2)"
