"""Ladders of ever finer rules for integrals against a standard normal law."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from censura.engines.runs import offsets
from censura.kernels.arrays import Floats, Integers
from censura.kernels.curves.integration import Rules

MOST_EFFECTS = 12
_HERMITE_NODES = {
    1: (3, 5, 7, 11, 17, 27, 45, 80, 150, 300),
    2: (3, 5, 7, 10, 14, 20, 30, 45, 70),
    3: (3, 4, 5, 7, 9, 12, 16, 22),
    4: (3, 4, 5, 6, 8, 10, 12),
}
_SOBOL_POWERS = (7, 8, 9, 10, 12, 14)
_TAIL = 0.06
"""Sampled points t + _TAIL t^3 reach the long tails that a curve gives to its effects."""


def is_sampled(dim: int) -> bool:
    """Whether the rules are quasi-random, with errors that are independent between subjects."""
    return dim not in _HERMITE_NODES


def _hermite(count: int, dim: int) -> tuple[Floats, Floats]:
    """The Gauss-Hermite product rule, without its far corners."""
    line, weights = special.roots_hermitenorm(count)
    index = np.indices([count] * dim).reshape(dim, -1).T
    index = index[(line[index] ** 2).sum(axis=1) <= np.clip(line[-1] ** 2, 40, 600) + 1e-9]
    return line[index], np.log(weights[index] / math.sqrt(2 * math.pi)).sum(axis=1)


@cache
def _sobol(power: int, dim: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(dim, seed=power).random_base2(power)  # type: ignore[no-any-return]


def normal_points(power: int, dim: int, shift: Floats | float = 0.0) -> Floats:
    """``2^power`` evenly spread standard normal points; a random `shift` makes each a draw."""
    return special.ndtri(np.clip((_sobol(power, dim) + shift) % 1, 1e-12, 1 - 1e-12))


def sampled(power: int, dim: int, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Weighted points with long tails, whose first three moments are exactly the normal's."""
    half = normal_points(power - 1, dim, shift)
    plain = np.concatenate([half, -half])
    stretch = _TAIL / math.sqrt(dim)
    nodes = plain * (1 + stretch * plain**2)
    logs = (np.log1p(3 * stretch * plain**2) + 0.5 * (plain**2 - nodes**2)).sum(axis=1)
    logs -= special.logsumexp(logs)
    roots, vectors = np.linalg.eigh((nodes.T * np.exp(logs)) @ nodes)
    return nodes @ (vectors / np.sqrt(roots)) @ vectors.T, logs


class Proposals(NamedTuple):
    """For each of some copies, an equal mixture of normal laws of t."""

    copies: Integers
    """Their flat positions among (subjects, copies)."""
    means: Floats
    """(copies, components, q)."""
    roots: Floats
    """The components' precisions are ``root @ root.T``."""

    def rules(self, power: int, rng: np.random.Generator) -> list[tuple[Floats, Floats]]:
        """For each, ``2^power`` weighted points, which the components share equally."""
        found, (_, components, dim) = [], self.means.shape
        volumes, inverses = np.linalg.slogdet(self.roots)[1], np.linalg.inv(self.roots)
        for mean, root, volume, inverse in zip(
            self.means, self.roots, volumes, inverses, strict=True
        ):
            points = normal_points(power, dim, rng.random(dim)).reshape(components, -1, dim)
            nodes = (mean[:, None] + points @ inverse).reshape(-1, dim)
            precision = root @ root.swapaxes(1, 2)
            pulls = (precision @ mean[..., None])[..., 0]
            squares = (nodes[:, :, None] * nodes[:, None]).reshape(len(nodes), -1)
            logs = pulls @ nodes.T - 0.5 * precision.reshape(components, -1) @ squares.T
            logs += (volume - 0.5 * (pulls * mean).sum(axis=1))[:, None]
            peak = logs.max(axis=0)
            density = peak + np.log(np.exp(logs - peak).mean(axis=0) * len(nodes))
            found.append((nodes, -0.5 * (nodes**2).sum(axis=1) - density))
        return found


def table(rules: list[tuple[Floats, Floats]]) -> Rules:
    nodes, logs = map(np.concatenate, zip(*rules, strict=True))
    first = offsets(np.array([len(weights) for _, weights in rules]))
    return Rules(np.insert(nodes, 0, 1.0, axis=1), logs + 0.5 * (nodes**2).sum(axis=1), first)


@cache
def rungs(dim: int) -> list[tuple[Floats, Floats]]:
    if is_sampled(dim):
        return [sampled(power, dim) for power in _SOBOL_POWERS]
    return [_hermite(count, dim) for count in _HERMITE_NODES[dim]]


@cache
def ladder(dim: int) -> Rules:
    return table(rungs(dim))
