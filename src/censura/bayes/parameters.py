"""Put a model's parameters into a PyMC model, under the default priors or the user's."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pymc.pytensorf import rvs_in_graph

from censura.bayes import components, ops  # noqa: F401 (it registers priors)
from censura.bayes.priors import Context, default_prior
from censura.data.columns import suggestion
from censura.errors import InputError
from censura.parts.correlations import Decay
from censura.parts.families import Skewness
from censura.parts.fields.geometry import Anisotropy
from censura.parts.instruments import TiedVariances
from censura.parts.mixture_parameters import ByComponent, component
from censura.parts.parameters import Fixed, Parameter, ParameterSpace, Values
from censura.parts.scales import Covariance, Scale, Variance
from censura.parts.tape import Tensor

Priors = Mapping[str, Any] | None
_TINY = 1e-300
_FORMS = (
    "Give a distribution such as pm.Normal.dist(0, 1), or a function of the name that creates the "
    "variable, such as lambda name: pm.Normal(name, 0, 1, shape=3)."
)


def _given(name: str, prior: Any, shape: tuple[int, ...]) -> Tensor:
    """The user's prior as a variable of this shape."""
    try:
        if callable(prior):
            variable = pt.as_tensor(prior(name))
        elif isinstance(getattr(getattr(prior, "owner", None), "op", None), MeasurableOp):
            np.broadcast_to(np.empty(prior.shape.eval(mode="FAST_COMPILE")), shape)
            batch = shape[: len(shape) - prior.owner.op.ndim_supp]
            variable = pm.modelcontext(None).register_rv(change_dist_size(prior, batch), name)
        else:
            raise InputError(f"priors[{name!r}] is {prior!r}, which is no prior. {_FORMS}")
        found = tuple(variable.shape.eval(mode="FAST_COMPILE").tolist())
        if shape != np.broadcast_shapes(found, shape):
            raise ValueError(f"it has the shape {found}")
        if np.prod(found) < np.prod(shape) and rvs_in_graph([variable]):
            raise InputError(
                f"priors[{name!r}] makes a variable of shape {found}, which would tie together the "
                f"entries of a parameter of shape {shape}. Give each its own, as in "
                f"lambda name: pm.HalfNormal(name, 1, shape={shape})."
            )
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"priors[{name!r}] does not suit a parameter of shape {shape}: {error}. {_FORMS}"
        ) from error
    return variable if found == shape else pt.broadcast_to(variable, shape)


def _kind(member: Parameter) -> Parameter:
    return member.inner if isinstance(member, ByComponent) else member


def _checked(space: ParameterSpace, priors: Priors) -> dict[str, Any]:
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must be a dict, such as {'nu': pm.Gamma.dist(2, 0.1)}.")
    names = [name for name, member in space.members.items() if not isinstance(member, Fixed)]
    for name in list(names):
        kind = _kind(space.members[name])
        names += [f"{name}_sd"] * isinstance(kind, Variance | Covariance)
        names += [f"{name}_eta"] * isinstance(kind, Covariance)
    for name, prior in (priors or {}).items():
        if name not in names:
            advice = suggestion(str(name), names, "names that take a prior")
            raise InputError(f"priors has {name!r}, which this model does not estimate. {advice}")
        whole = name.removesuffix("_sd").removesuffix("_eta")
        if whole != name and whole in (priors or {}):
            raise InputError(f"priors has both {whole!r} and {name!r}. Give one of them.")
        if name.endswith("_eta") and not (isinstance(prior, Real) and float(prior) > 0):
            raise InputError(f"priors[{name!r}] must be a positive number, the LKJ shape.")
    return dict(priors or {})


def _replaced(member: Parameter, prior: Any, context: Context) -> Tensor:
    if isinstance(member, TiedVariances):
        raise InputError(f"One of {member.name} is tied, so give priors['{member.name}_sd'].")
    if isinstance(_kind(member), Covariance) and not callable(prior) and _kind(member).size > 1:
        raise InputError(
            f"priors[{member.name!r}] must be a function that returns the matrix. Or give "
            f"'{member.name}_sd', a distribution, and '{member.name}_eta', the LKJ shape."
        )
    return _given(member.name, prior, member.shape)


def _decay(member: Decay, phi: Tensor, drawn: Tensor | None) -> Tensor:
    """The rate and power behind `phi`. Under the default prior, they were `drawn` first."""
    power = phi[1] if member.size == 2 else 1.0
    rate = -pt.log(pt.maximum(phi[:1], _TINY)) * member.unit**power
    if drawn is not None:
        # With lags far below the unit of time, the correlation over a whole unit underflows.
        rate = pt.where((phi[:1] <= _TINY) & (drawn[:1] > rate), drawn[:1], rate)
    return pt.concatenate([rate, phi[1:]])


def _value(member: Parameter, context: Context) -> Tensor:
    """What formulas take, from the model's named variable, so that `pm.do` on it reaches them."""
    named, tensors = pm.modelcontext(None)[member.name], context.tensors
    estimate = (
        pt.specify_shape(named.astype("float64"), member.shape)
        if member.shape
        else named.astype("float64")
    )
    return _from_estimate(member, estimate, tensors)


def _from_estimate(member: Parameter, estimate: Tensor, tensors: Values) -> Tensor:
    if isinstance(member, ByComponent):
        each = range(member.shape[0])
        return pt.stack(
            [_from_estimate(member.inner, estimate[k], component(tensors, k)) for k in each]
        )
    if isinstance(member, Skewness):
        return ops.skewness(pt.atleast_2d(tensors[member.scale.key]), pt.atleast_1d(estimate))
    if isinstance(member, Anisotropy):
        turn = estimate[1] * (np.pi / 90) + np.array([np.pi / 2, 0.0])
        return (estimate[0] - 1 / estimate[0]) / 2 * pt.sin(turn)
    if isinstance(member, Decay):
        return _decay(member, estimate, tensors.get(member.key))
    if isinstance(member, Scale) and member.pivot is not None:
        return estimate / member.to_origin(tensors, pt)
    return tensors.get(member.key, estimate)


def add_parameters(
    space: ParameterSpace, priors: Priors, centre: Values
) -> tuple[Context, dict[str, str]]:
    """Add the parameters to the PyMC model in context. Returns their tensors, and their priors."""
    given, model, words = _checked(space, priors), pm.modelcontext(None), {}
    parts = {n: partial(_given, n, p) if n.endswith("_sd") else p for n, p in given.items()}
    context = Context({}, centre, parts, {})
    for member in space.in_turn:
        name = member.name
        if isinstance(member, Fixed):
            context.tensors[member.key] = pt.constant(np.float64(member.number))
            continue
        model.add_coords({dim: list(labels) for dim, labels in member.coords.items()})
        if name in given:
            estimate, words[name] = _replaced(member, given[name], context), "as given"
        else:
            estimate, words[name] = default_prior(member, context)
        if isinstance(member, Scale) and member.pivot is not None:
            # The user's priors are on the estimate, and the default ones on the value.
            own = {name, f"{name}_sd"} & set(given)
            estimate = estimate if own else estimate * member.to_origin(context.tensors, pt)
        if name not in model.named_vars:
            pm.Deterministic(name, estimate, dims=tuple(member.coords) or None)
        elif model[name] is not estimate:
            raise InputError(
                f"priors[{name!r}] must return the variable named {name!r}, with the shape "
                f"{member.shape}, or else name its variables differently."
            )
        elif member.coords:
            model.named_vars_to_dims[name] = tuple(member.coords)
        context.tensors[member.key] = _value(member, context)
    return context, {name: words[name] for name in space.members if name in words}
