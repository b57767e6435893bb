"""The default priors of a mixture. Its components all get the same ones."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from censura.bayes.priors import Context, default_prior
from censura.parts.mixture_parameters import AXIS, ByComponent, Shares, component
from censura.parts.scales import Scale
from censura.parts.tape import Tensor

_CONCENTRATION = 2.0


@default_prior.register
def _(share: Shares, context: Context) -> tuple[Tensor, str]:
    """A Dirichlet, by breaking a stick."""
    centre, (count,) = np.maximum(context.centre[share.key], 0.005), share.shape
    if count == 1:
        return pt.as_tensor(np.ones(1)), "1"
    start, later = (centre / np.cumsum(centre[::-1])[::-1])[:-1], np.arange(count - 1, 0, -1)
    breaks = context.variable(
        f"{share.name}_breaks", start, pm.Beta, alpha=_CONCENTRATION, beta=_CONCENTRATION * later
    )
    left = pt.exp(np.tri(count, count - 1, -1) @ pt.log1p(-breaks))
    return left * pt.concatenate([breaks, np.ones(1)]), f"Dirichlet({_CONCENTRATION:g})"


@default_prior.register
def _(member: ByComponent, context: Context) -> tuple[Tensor, str]:
    inner, estimates = member.inner, []
    for k in range(member.shape[0]):
        own = Context(
            component(context.tensors, k), component(context.centre, k), context.options, {}
        )
        with pm.Model(name=f"{AXIS}_{k}") as model:
            estimate, words = default_prior(inner, own)
        context.starts |= {model.name_for(name): start for name, start in own.starts.items()}
        if isinstance(inner, Scale) and f"{inner.name}_sd" not in context.options:
            estimate = estimate * inner.to_origin(own.tensors, pt)
        estimates.append(estimate)
    return pt.stack(estimates), f"each {words}"
