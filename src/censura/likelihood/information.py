"""Covariance matrices of the estimates: observed, empirical, sandwich and Louis's."""

from collections.abc import Iterable

import numpy as np

from censura.engines.protocol import SEARCH_TOLERANCE, Engine
from censura.engines.terms import CompleteLikelihood
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.likelihood.objective import curvature, jacobian, objective
from censura.parts.families import TAIL_PARAMETERS
from censura.parts.parameters import ParameterSpace

KINDS = ("observed", "empirical", "sandwich", "louis", "cluster")
_FLAT, _HELD = 1e-5, 1e8


def check_kind(kind: str) -> str:
    if kind not in KINDS:
        raise InputError(f"cov_type={kind!r} is unknown. Choose one of {KINDS}.")
    return kind


def _scores(space: ParameterSpace, likelihood: CompleteLikelihood, free: Floats) -> Floats:
    def pointwise(x: Floats) -> Floats:
        return likelihood.pointwise(space.constrain(x))

    return jacobian(pointwise, free, 1e-6, pointwise(free))


def _counted_once(engine: Engine, scores: Floats) -> Floats:
    """Weighted scores, shrunk so that their squares count each block as often as its weight."""
    weights = engine.block_weights
    return scores if weights is None else scores / np.sqrt(weights + (weights == 0))[:, None]


def squared_scores(engine: Engine, free: Floats, kind: str, clusters: Integers | None) -> Floats:
    """The sum of the squared scores of the blocks, or of their clusters.

    Weights count repeated blocks in the "empirical" kind, and are sampling weights in the others.
    """
    space = engine.parameters
    scores = _scores(space, engine.likelihood(space.constrain(free), SEARCH_TOLERANCE), free)
    if clusters is not None:
        sums = np.array([np.bincount(clusters, each) for each in scores.T], dtype=float)
        return sums @ sums.T
    if len(scores) <= space.size:
        raise InputError(
            f"Empirical and sandwich errors need more independent blocks ({len(scores)}) than "
            f"parameters ({space.size}). Use the observed information."
        )
    weights = np.ones(len(scores)) if engine.block_weights is None else engine.block_weights
    scores -= np.outer(weights, scores.sum(axis=0) / weights.sum())
    scores = _counted_once(engine, scores) if kind == "empirical" else scores
    return scores.T @ scores


def keeping_edges(
    space: ParameterSpace, edges: Iterable[str], squares: Floats, observed: Floats
) -> Floats:
    """Scores vanish at a turning point, so a parameter on its boundary keeps its curvature."""
    held = np.zeros(space.size, dtype=bool)
    for name in edges:
        held[space.places[name]] = True
    values, vectors = np.linalg.eigh((observed - squares) * np.outer(held, held))
    return squares + (vectors * np.maximum(values, 0)) @ vectors.T


def louis_information(engine: Engine, free: Floats, rng: np.random.Generator) -> Floats:
    """The complete data's mean information, less the variance of their score, over draws."""
    space = engine.parameters
    count = int(np.clip(20_000 // engine.n_blocks, 400, 2000))
    complete = engine.complete_likelihood(space.constrain(free), count, rng)
    whole = engine.likelihood(space.constrain(free), SEARCH_TOLERANCE) if engine.recorded else None
    function = objective(space, lambda at: complete(at) + (whole.truncation(at) if whole else 0.0))
    scores = _counted_once(engine, _scores(space, complete, free))
    scores -= scores.mean(axis=0)
    flat = scores.reshape(-1, space.size)
    return curvature(function, free, function(free)[1]) - flat.T @ flat / (len(scores) - 1)


def invert(information: Floats) -> tuple[Floats, Floats]:
    """The inverse within the directions that curve down, and the other directions as columns."""
    roots, vectors = np.linalg.eigh(information)
    curved = roots > _FLAT
    return (vectors[:, curved] / roots[curved]) @ vectors[:, curved].T, vectors[:, ~curved]


def reported_covariance(
    space: ParameterSpace, free: Floats, information: Floats, meat: Floats | None = None
) -> Floats:
    """The delta method, from the free vector to the flat estimates.

    An estimate gets NaN if the likelihood is flat along it, or if it is pinned on its boundary.
    """
    values, held = space.constrain(free), np.zeros(space.size)
    edges = space.at_boundary(values)
    # Near the normal, the tails of a slash or a contamination trade off with the scale.
    for name in edges.keys() & TAIL_PARAMETERS:
        held[space.places[name]] = _HELD * space.members[name].pinned(values)
    covariance, flat = invert(information + np.diag(held))
    if meat is not None:
        covariance = covariance @ meat @ covariance
    slopes = jacobian(space.reported, free, 1e-6, space.reported(free))
    lengths = np.linalg.norm(slopes, axis=1)
    undefined = np.linalg.norm(slopes @ flat, axis=1) > 0.05 * lengths
    for name in edges:
        undefined[space.places[name]] |= space.members[name].pinned(values)
    covariance = slopes @ covariance @ slopes.T
    covariance[undefined], covariance[:, undefined] = np.nan, np.nan
    return 0.5 * (covariance + covariance.T)
