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

from censura.bayes import ops
from censura.bayes.priors import Context, default_prior
from censura.data.columns import suggestion
from censura.errors import InputError
from censura.parts.correlations import Decay
from censura.parts.families import Skewness
from censura.parts.instruments import TiedVariances
from censura.parts.parameters import Fixed, Parameter, ParameterSpace, Values
from censura.parts.scales import Covariance, Scale, Variance
from censura.parts.tape import Tensor

Priors = Mapping[str, Any] | None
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
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"priors[{name!r}] does not suit a parameter of shape {shape}: {error}. {_FORMS}"
        ) from error
    return variable if found == shape else pt.broadcast_to(variable, shape)


def _checked(space: ParameterSpace, priors: Priors) -> dict[str, Any]:
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must be a dict, such as {'nu': pm.Gamma.dist(2, 0.1)}.")
    names = [name for name, member in space.members.items() if not isinstance(member, Fixed)]
    for name in list(names):
        names += [f"{name}_sd"] * isinstance(space.members[name], Variance | Covariance)
        names += [f"{name}_eta"] * isinstance(space.members[name], Covariance)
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
    if isinstance(member, Covariance) and not callable(prior) and member.size > 1:
        raise InputError(
            f"priors[{member.name!r}] must be a function that returns the matrix. Or give "
            f"'{member.name}_sd', a distribution, and '{member.name}_eta', the LKJ shape."
        )
    estimate = _given(member.name, prior, member.shape)
    if isinstance(member, Decay):
        power = estimate[1] if member.size == 2 else 1.0
        rate = -pt.log(estimate[:1]) * member.unit**power
        context.tensors[member.key] = pt.concatenate([rate, estimate[1:]])
    return estimate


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
            factor, own = member.to_origin(context.tensors, pt), {name, f"{name}_sd"} & set(given)
            context.tensors[member.key] = estimate / factor if own else estimate
            estimate = estimate if own else estimate * factor
        if name not in model.named_vars:
            pm.Deterministic(name, estimate, dims=tuple(member.coords) or None)
        elif model[name] is not estimate:
            raise InputError(
                f"priors[{name!r}] must return the variable named {name!r}, with the shape "
                f"{member.shape}, or else name its variables differently."
            )
        elif member.coords:
            model.named_vars_to_dims[name] = tuple(member.coords)
        if isinstance(member, Skewness):
            scale, lam = context.tensors[member.scale.key], pt.atleast_1d(estimate)
            estimate = ops.skewness(pt.atleast_2d(scale), lam)
        context.tensors.setdefault(member.key, estimate)
    return context, {name: words[name] for name in space.members if name in words}
