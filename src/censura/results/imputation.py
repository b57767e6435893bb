"""Imputations that need more than a model's conditional moments."""

import numpy as np

from censura.data.formula import Responses
from censura.engines.protocol import Engine
from censura.engines.runs import NUMBERS_AT_ONCE
from censura.kernels.arrays import Floats
from censura.parts.parameters import Values
from censura.results.tables import to_original


def multiple(
    engine: Engine, free: Floats, covariance: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """(count, rows, responses), each under a free vector drawn from this normal law."""
    roots, vectors = np.linalg.eigh(covariance)
    # Along a nearly flat direction the approximation would stray to absurd values.
    factor = vectors * np.sqrt(np.clip(roots, 0, 1))
    points = free + rng.standard_normal((count, len(roots))) @ factor.T
    space = engine.parameters
    return np.array([engine.conditional_draws(space.constrain(x), 1, rng)[0] for x in points])


def original_moments(
    engine: Engine, values: Values, responses: Responses, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each cell's conditional mean and sd on the measured scale, from draws."""
    cells = responses.values
    batch = int(np.clip(NUMBERS_AT_ONCE // cells.lower.size, 16, 4096))
    batches = -(-256 // batch)
    anchor = to_original(engine.conditional_draws(values, 1, rng)[0], responses)
    first, second = np.zeros(cells.shape), np.zeros(cells.shape)
    for _ in range(batches):
        draws = to_original(engine.conditional_draws(values, batch, rng), responses)
        first += (draws - anchor).mean(axis=0) / batches
        second += ((draws - anchor) ** 2).mean(axis=0) / batches
    mean, sd = anchor + first, np.sqrt(np.maximum(second - first**2, 0))
    if engine.family.heavy and engine.family.name != "contaminated_normal":
        logged = [transform.is_log for transform in responses.transforms]
        endless = np.isinf(cells.upper) & logged
        mean[endless] = sd[endless] = np.inf
    return mean, sd
