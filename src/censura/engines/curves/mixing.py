"""Rules for the mixing variable u that a heavy-tailed family gives to each subject."""

from functools import cache

import numpy as np
from scipy import special

from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.families import Family
from censura.parts.mixing import NodeMixing, TwoPointMixing
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_hermite = cache(special.roots_hermitenorm)


def mixing_rule(
    family: Family, values: Values, shape: Floats, rate: Floats, count: int
) -> tuple[Tensor, Tensor]:
    """log u and log weights, (subjects, nodes), for the prior mean of ``~ u^shape exp(-rate u)``.

    In a t family the nodes are the quantiles of that product with the prior, at `count` Hermite
    scores. The slash needs about twice as many.
    """
    if isinstance(family.mixing, NodeMixing):
        return family.mixing.rule(values, shape, rate, 2 * count + 2)
    if not family.heavy:
        return np.zeros((len(shape), 1)), np.zeros((len(shape), 1))
    (scores, weights), half = _hermite(count), 0.5 * tape.plain(values["nu"])
    a, b = shape[:, None] + half, rate[:, None] + half
    lower = special.gammaincinv(a, special.ndtr(scores[: count // 2]))
    upper = special.gammainccinv(a, special.ndtr(-scores[count // 2 :]))
    u = np.maximum(np.hstack([lower, upper]) / b, 1e-30)
    tilted = a * np.log(b * u) - b * u - special.gammaln(a)
    log_u, log_prior = completed(family, values, u)
    return log_u, log_prior + (np.log(weights / weights.sum()) - tilted)


def held_rule(
    family: Family, values: Values, nu: float, shape: Floats, rate: Floats, count: int
) -> tuple[Tensor, Tensor]:
    """As `mixing_rule`. Near this `nu` the nodes stay put, so that the gradient is exact."""
    continuous = family.heavy and not isinstance(family.mixing, TwoPointMixing)
    if not continuous or abs(np.log(tape.plain(values["nu"]) / nu)) > 0.1:
        return mixing_rule(family, values, shape, rate, count)
    log_u, log_weights = mixing_rule(family, {"nu": nu}, shape, rate, count)
    now, then = (completed(family, at, np.exp(log_u))[1] for at in (values, {"nu": nu}))
    return log_u, now + (log_weights - then)


def completed(family: Family, values: Values, u: Floats) -> tuple[Tensor, Tensor]:
    """For points of u that are held while the values move: log u, and its log-density."""
    law, log_u = family.mixing, np.log(u)
    if isinstance(law, TwoPointMixing):
        # What is held is whether the subject is an outlier.
        wide, nu = 1.0 * (u < 1), values["nu"]
        return tape.log(values["rho"]) * wide, tape.log(nu) * wide + tape.log1p(-nu) * (1 - wide)
    if isinstance(law, NodeMixing):
        return log_u, law.log_prior(values, log_u)
    if not family.heavy:
        return log_u, log_u
    half = 0.5 * values["nu"]
    return log_u, half * (log_u - u) + (half * tape.log(half) - tape.gammaln(half))
