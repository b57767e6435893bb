"""Rules for the mixing variable u that a heavy-tailed family gives to each subject."""

from functools import cache

import numpy as np
from scipy import special

from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.families import Family
from censura.parts.parameters import Values
from censura.parts.tape import Tensor

_hermite = cache(special.roots_hermitenorm)


def mixing_rule(
    family: Family, values: Values, shape: Floats, rate: Floats, count: int
) -> tuple[Tensor, Tensor]:
    """log u and log weights, (subjects, nodes), for the prior mean of ``~ u^shape exp(-rate u)``.

    The nodes are the quantiles of that product with the prior, at about `count` Hermite scores.
    """
    if not family.heavy:
        return np.zeros((len(shape), 1)), np.zeros((len(shape), 1))
    scores, weights = _hermite(count)
    half = 0.5 * values["nu"]
    a, b = (shape + tape.plain(half))[:, None], (rate + tape.plain(half))[:, None]
    lower = special.gammaincinv(a, special.ndtr(scores[: count // 2]))
    upper = special.gammainccinv(a, special.ndtr(-scores[count // 2 :]))
    u = np.maximum(np.hstack([lower, upper]) / b, 1e-30)
    tilted = a * np.log(b * u) - b * u - special.gammaln(a)
    return np.log(u), log_prior(family, values, u) + (np.log(weights / weights.sum()) - tilted)


def log_prior(family: Family, values: Values, u: Floats) -> Tensor:
    """The log-density of log u."""
    if not family.heavy:
        return np.zeros(u.shape)
    half = 0.5 * values["nu"]
    return half * (np.log(u) - u) + (half * tape.log(half) - tape.gammaln(half))


def draw_mixing(family: Family, values: Values, count: int, rng: np.random.Generator) -> Floats:
    if not family.heavy:
        return np.ones(count)
    return rng.gamma(values["nu"] / 2, 2 / values["nu"], count)
