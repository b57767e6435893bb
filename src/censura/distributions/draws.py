"""Random draws from a restricted law."""

import math
from dataclasses import replace

import numpy as np

from censura.distributions.integration import warn
from censura.distributions.law import Law
from censura.distributions.scores import tilted_plan
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.kernels.boxes.exact_draws import accept_draws, envelope
from censura.kernels.boxes.slice_sampler import slice_chain
from censura.kernels.lanes import WIDTH

# Rejection is given up when it accepts this rarely and would also take this long.
_HOPELESS_RATE = 1e-3
_HOPELESS_NANOSECONDS = 5e9
_PILOT_PROPOSALS = 2**12
_MOST_PROPOSALS = 2**20
_FALLBACK_THIN = 5
_TABLE_STEP = 0.01


def draw(
    law: Law, count: int, rng: np.random.Generator, method: str, burn_in: int, thin: int
) -> Floats:
    """Return (count, n) draws of all the law's coordinates."""
    if count == 0:
        return np.empty((0, law.size))
    if method != "slice" and not len(law.cut):
        return law.loc + law.generator.draw(count, law.size, rng) @ law.cholesky.T
    unit, draws = law.standardised(), None
    if method != "slice" and len(law.generator.components) == 1:
        draws = _exact(unit, count, rng)
        thin = max(thin, _FALLBACK_THIN)
    elif method == "exact":
        raise InputError(
            "Exact truncated draws need a normal, a Student-t, a Pearson VII or a skew form of "
            "them. Use method='slice'."
        )
    if draws is None:
        draws = _slice(unit, count, rng, burn_in, thin)
    draws *= law.widths
    draws += law.loc
    return np.clip(draws, law.lower, law.upper, out=draws)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _exact(unit: Law, count: int, rng: np.random.Generator) -> Floats | None:
    """Return independent draws by rejection, or None after a warning if that is hopeless."""
    ((_, nu, factor),) = unit.generator.components
    core, size = unit.take(unit.cut), len(unit.cut)
    # X = Z / (r * anchor), where the anchor makes 1 the typical radius r given the box.
    typical = 1.0
    if math.isfinite(nu):
        gain, loss, _ = tilted_plan(core, nu, factor)[1].radial[0]
        typical = math.sqrt((nu / 2 + gain) / (nu / 2 + loss))
    anchor = typical / math.sqrt(factor)
    anchored = replace(core, lower=anchor * core.lower, upper=anchor * core.upper)
    blocks, plan, _ = tilted_plan(anchored, math.inf, 1.0)
    box, ceiling, slope = envelope(blocks, plan, core.scale.flatten())

    out = np.empty((count, size + 1))
    found, tried, chances, batch = 0, 0, 0.0, min(2 * count + 2 * WIDTH, _PILOT_PROPOSALS)
    while True:
        radii = _radii(nu, typical, slope, batch, rng)
        more, chance = accept_draws(box, ceiling, slope, radii, _seed(rng), out[found:])
        found, tried, chances = found + more, tried + batch, chances + chance
        if found == count:
            break
        rate = min(chances, found + 3.0) / tried
        needed = (count - found) / rate if rate > 0 else math.inf
        slow = needed * (50 + size * (10 + 0.1 * size)) > _HOPELESS_NANOSECONDS
        if slow and not rate > _HOPELESS_RATE and tried >= _PILOT_PROPOSALS:
            warn(
                f"Exact sampling accepts only about {rate:.1g} of its proposals here, so these "
                "draws come from the slice sampler, and are not independent."
            )
            return None
        batch = int(min(1.1 * needed + 4 * WIDTH, 8 * tried, _MOST_PROPOSALS))

    order = np.concatenate([unit.cut[plan.order], unit.free])
    white = np.hstack([out[:, :size], rng.standard_normal((count, len(unit.free)))])
    white /= anchor * out[:, size:]
    return white @ unit.take(order).cholesky[np.argsort(order)].T


def _radii(nu: float, typical: float, slope: float, tries: int, rng: np.random.Generator) -> Floats:
    """Return whole lanes of draws from r^(nu - 1) exp(slope r - nu (typical r)^2 / 2).

    A tangent to the square leaves a Gamma envelope; about 70% of the `tries` survive.
    """
    if math.isinf(nu):
        return np.ones((tries // WIDTH, WIDTH))
    pull = slope / nu
    root = math.hypot(pull, 2 * typical)
    touch = 2 / (root - pull) if pull < 0 else (root + pull) / (2 * typical**2)
    radii = np.maximum(rng.standard_gamma(nu, tries) * (touch / nu), 1e-150)
    radii = radii[rng.standard_exponential(tries) > nu / 2 * (typical * (radii - touch)) ** 2]
    return radii[: len(radii) // WIDTH * WIDTH].reshape(-1, WIDTH)


def _slice(unit: Law, count: int, rng: np.random.Generator, burn_in: int, thin: int) -> Floats:
    start, whitener = unit.mode(), np.ascontiguousarray(unit.whitener)
    # Steps along the axes suit a tight box, and whitened steps suit strong correlation.
    axes = np.diag(1 / np.linalg.norm(whitener, axis=0))
    lines = np.vstack([axes, unit.cholesky.T[:-1]])
    out = np.empty((count, unit.size))
    slice_chain(
        _table(unit, float(unit.distance(start))),
        whitener,
        np.ascontiguousarray(lines),
        lines @ whitener.T,
        np.array([unit.lower, unit.upper]),
        np.array([start, start]),
        burn_in,
        thin,
        _seed(rng),
        out,
    )
    return out


def _table(unit: Law, nearest: float) -> Floats:
    """Return squared distances and -log g, densest around the least distance in the box."""
    steps = np.exp(np.arange(-46.0, 345.0, _TABLE_STEP))
    reach = unit.generator.reach
    distances = np.concatenate([nearest - steps[steps < nearest][::-1], nearest + steps])
    distances = distances[(distances < reach) & (np.diff(distances, prepend=0.0) > 0)]
    if math.isfinite(reach):
        distances = np.append(distances, reach * (1 - 1e-9))
        distances.sort()
    with np.errstate(all="ignore"):
        depths = -unit.generator.log_density(distances, unit.size)
    finite = np.isfinite(depths)
    return np.array([distances[finite], np.maximum.accumulate(depths[finite])])
