"""One order for components, whose likelihood is the same in every order."""

from typing import Any

import numpy as np
from scipy import linalg, optimize

from censura.kernels.arrays import Floats, Integers
from censura.parts import tape
from censura.parts.mixture_parameters import SHARE, ByComponent, Shares
from censura.parts.parameters import ParameterSpace, Values
from censura.parts.tape import Tensor

_WALL = 15.0
"""What it costs, in log-density, to exchange the two components that are most alike."""


def permutation(space: ParameterSpace, order: Integers) -> Floats:
    """The orthogonal map of the free vector that puts the components in this order."""
    shuffle, blocks = np.eye(len(order))[order], list[np.ndarray]()
    for member in space.members.values():
        if isinstance(member, Shares):
            blocks.append(member.contrasts.T @ shuffle @ member.contrasts)
        elif isinstance(member, ByComponent):
            blocks.append(np.kron(shuffle, np.eye(member.inner.size)))
    return linalg.block_diag(*blocks)


def _distances(values: Values, like: Values, basis: Floats, xp: Any) -> list[Tensor]:
    """From each component of `like` to all of `values`: squared, in means and in log scales.

    Like Fisher's metric, it weighs a shift of the mean by the spread within components.
    """
    count, dim = len(like[SHARE]), like["Sigma"].shape[-1]
    diagonal = np.eye(dim * dim)[:, :: dim + 1]
    within = like[SHARE] @ like["Sigma"].reshape(count, -1) @ diagonal + 1e-300
    whiten = np.kron(np.linalg.inv(basis).T, np.diag(within**-0.5))

    def features(at: Values, xp: Any) -> tuple[Tensor, Tensor]:
        variances = at["Sigma"].reshape((count, -1)) @ diagonal + 1e-6 * within
        return at["beta"].reshape((count, -1)) @ whiten, xp.log(variances) * 0.5**0.5

    pairs = list(zip(features(values, xp), features(like, tape), strict=True))
    return [
        sum((own - other[k]) ** 2 @ np.ones(other.shape[1]) for own, other in pairs)
        for k in range(count)
    ]


def matching_order(values: Values, like: Values, basis: Floats) -> Integers:
    """The order in which the components of `values` are most like those of `like`."""
    return optimize.linear_sum_assignment(np.array(_distances(values, like, basis, tape)))[1]


def order_term(values: Values, like: Values, basis: Floats, xp: Any) -> Tensor:
    """The log-chance that each place in turn picks its own component, by likeness to `like`'s.

    These chances sum to one over all orders. So in a posterior they choose the labels, smoothly,
    and change nothing that does not depend on labels.
    """
    apart = np.array(_distances(like, like, basis, tape))
    sharpness = _WALL / max(apart[~np.eye(len(apart), dtype=bool)].min(), 0.25)
    total = 0.0
    for k, distances in enumerate(_distances(values, like, basis, xp)[:-1]):
        odds = sharpness * (distances[k] - distances[k + 1 :])
        against = odds[0]
        for j in range(1, len(apart) - k - 1):
            against = against + xp.softplus(odds[j] - against)
        total = total - xp.softplus(against)
    return total
