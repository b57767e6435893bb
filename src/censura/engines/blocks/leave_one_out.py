"""Predict each cell of a field from all the others."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import linalg

from censura.engines.blocks.engine import BlockEngine
from censura.engines.marginals import normal_log_mass
from censura.kernels.arrays import Floats
from censura.kernels.boxes.sampling import conditional_draws
from censura.kernels.sparse.sites import normal_sites
from censura.parts.parameters import Values

_SWEEPS, _DAMPING, _SETTLED = 200, 0.6, 1e-3


def _cavities(
    precision: Floats, pull: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Expectation propagation for a normal law, given in its natural form, within a box.

    Returns its mean and covariance, and each cell's mean and variance without its own bounds.
    """
    sites = np.zeros((2, len(pull)))
    for _ in range(_SWEEPS):
        factor = linalg.cho_factor(precision + np.diag(sites[0]), check_finite=False)
        covariance = linalg.cho_solve(factor, np.eye(len(pull)), check_finite=False)
        mean, variance = covariance @ (pull + sites[1]), np.diag(covariance)
        spread = 1 / np.maximum(1 / variance - sites[0], 1e-300)
        centre = spread * (mean / variance - sites[1])
        _, slope, curvature = normal_sites(lower, upper, centre[None], spread[None])[:, 0]
        shrinkage = np.maximum(1 - spread * curvature, 1e-10)
        if np.all(np.abs(centre + spread * slope - mean) < _SETTLED * np.sqrt(variance)):
            break
        sites += _DAMPING * (np.stack([curvature, slope + curvature * centre]) / shrinkage - sites)
    return mean, covariance, centre, spread


def leave_one_out(field: BlockEngine, values: Values) -> dict[str, Floats]:
    """The `mean`, `sd` and `log_score` of each cell given the others; NaN where it is missing."""
    law, blocks = field.law(values), field.layout.blocks
    seen = np.flatnonzero(~field.response.is_missing[:, 0])
    lower, upper = (blocks.lower - law.loc)[seen], (blocks.upper - law.loc)[seen]
    scale = law.scale.reshape(len(law.loc), -1)[np.ix_(seen, seen)]
    precision = linalg.cho_solve(linalg.cho_factor(scale), np.eye(len(seen)))
    censored = lower != upper
    errors, across = np.where(censored, 0.0, lower), precision[censored]
    box = across[:, censored], -across @ errors, lower[censored], upper[censored]
    errors[censored], covariance, centre, spread = _cavities(*box)
    variance = 1 / (np.diag(precision) - (across * (covariance @ across)).sum(axis=0) * ~censored)
    mean = errors - variance * (precision @ errors)
    mean[censored], variance[censored] = centre, spread
    sd, table = np.sqrt(variance), np.full((3, len(law.loc)), np.nan)
    table[:, seen] = mean + law.loc[seen], sd, normal_log_mass(mean, sd, lower, upper)
    return dict(zip(("mean", "sd", "log_score"), table, strict=True))


def field_scores(
    field: BlockEngine, centre: Values, draws: Iterable[Values], rng: np.random.Generator
) -> Iterator[Floats]:
    """At each of `draws`, the score of each seen cell given a draw of all the others."""
    blocks, seen = field.layout.blocks, np.flatnonzero(~field.response.is_missing[:, 0])
    plan, size = field.given_data(centre).plan, len(blocks.lower)
    for values in draws:
        law = field.law(values)
        cells = conditional_draws(blocks, plan, law, 1, int(rng.integers(1 << 31)), 8)[0][:, -1]
        factor = linalg.cholesky(law.scale.reshape(size, size)[seen][:, seen], check_finite=False)
        root = linalg.lapack.dtrtri(factor)[0]
        variance = 1 / (root**2).sum(axis=1)
        mean = cells[seen] - variance * (root @ (root.T @ (cells - law.loc)[seen]))
        yield normal_log_mass(mean, np.sqrt(variance), blocks.lower[seen], blocks.upper[seen])
