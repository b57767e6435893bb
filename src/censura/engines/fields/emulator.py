"""A quick stand-in for a costly log-likelihood, so that NUTS can afford its many gradients.

It is a quadratic plus a Gaussian process through true values and gradients. Each round adds points
from where it says that a somewhat wider posterior lies, until it predicts those before seeing them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import linalg, optimize
from scipy.linalg.blas import dtrsv

from censura.engines.sparse.likelihood import refuse_em
from censura.engines.terms import Terms, Weights
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.parameters import ParameterSpace, Values
from censura.parts.tape import Tensor

_GOAL, _TOLERABLE = 0.05, 0.3
"""Of its error at nine in ten new points, which are more widely spread than a posterior."""
_PRIOR_SD, _TEMPERATURE = 1.5, 1.5
_HALF_TRUSTED = 8.0
"""The variance of its error at which half of the process is kept."""
_NEWTON_STEPS, _AUDITS, _DEEP = 6, 6, 8.0
_LENGTHS = (2.0, 4.0, 8.0, 14.0)
_MOST_EQUATIONS, _PARTICLES, _MOVES = 3000, 128, 60


class _Process:
    """Interpolates values and gradients, (points, 1 + dim), with a Gaussian kernel."""

    def __init__(self, points: Floats, heights: Floats, length: float) -> None:
        self.points, self.length, (count, dim) = points / length, length, points.shape
        steps = self.points[:, None] - self.points
        left, right = (np.insert(sign * steps, 0, 1.0, axis=2) for sign in (-1, 1))
        blocks = left[..., :, None] * right[..., None, :] + np.diag(np.arange(dim + 1) > 0)
        blocks *= np.exp(-0.5 * (steps**2).sum(axis=2))[..., None, None]
        matrix = blocks.transpose(0, 2, 1, 3).reshape(heights.size, -1) + 1e-10 * np.eye(
            heights.size
        )
        scaled = heights * np.append(1.0, np.full(dim, length))
        self.factor = linalg.cholesky(matrix, lower=True)
        weights = linalg.cho_solve((self.factor, True), scaled.ravel())
        self.weights = weights.reshape(count, -1)
        self.amplitude = weights @ scaled.ravel() / scaled.size

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        steps = points[:, None] / self.length - self.points
        kernel = np.exp(-0.5 * np.einsum("ijk,ijk->ij", steps, steps))
        terms = kernel * (self.weights[:, 0] + np.einsum("ijk,jk->ij", steps, self.weights[:, 1:]))
        slopes = kernel @ self.weights[:, 1:] - np.einsum("ij,ijk->ik", terms, steps)
        return terms.sum(axis=1), slopes / self.length

    def variance(self, point: Floats) -> tuple[float, Floats]:
        """Of its error at one point, and the gradient of that."""
        steps = point / self.length - self.points
        kernel = np.exp(-0.5 * np.einsum("jk,jk->j", steps, steps))
        covariances = kernel[:, None] * np.insert(steps, 0, 1.0, axis=1)
        whitened = dtrsv(self.factor, covariances.ravel(), lower=True)
        weights = dtrsv(self.factor, whitened, lower=True, trans=1).reshape(covariances.shape)
        slope = kernel @ weights[:, 1:] - (weights * covariances).sum(axis=1) @ steps
        unexplained = 1 - whitened @ whitened
        return self.amplitude * unexplained, -2 * self.amplitude * slope / self.length


@dataclass(eq=False)
class Emulator(Terms):
    """It works in w, where the free vector is ``centre + root @ w`` and the curvature about one."""

    space: ParameterSpace
    centre: Floats
    root: Floats
    peak: float
    process: _Process
    error: float = np.inf

    def __post_init__(self) -> None:
        self.whitening, self.slope = np.linalg.inv(self.root), np.zeros(len(self.root))

    def tilt(self, gap: Callable[[Values], float]) -> None:
        """Add to `total` the linear part of what the emulated likelihood itself misses."""
        steps, constrain = self.root.T / 2, self.space.constrain
        self.slope = np.array(
            [gap(constrain(self.centre + h)) - gap(constrain(self.centre - h)) for h in steps]
        )

    def serves(self, values: Values) -> bool:
        """Whether it is accurate, and a posterior about `values` lies where it was made."""
        distance = np.linalg.norm(self._point(self.space.unconstrain(values)))
        return bool(self.error < _TOLERABLE and distance < 1 + np.sqrt(len(self.root)))

    def _point(self, free: Floats) -> Floats:
        return (self.whitening @ (free - self.centre))[None]

    def pointwise(self, values: Values) -> Floats:
        """Without the tilt, so that it can be held to the likelihood that it emulates."""
        return self.at(self._point(self.space.unconstrain(values)))[0]

    def estimate(self, values: Values, weights: Weights) -> tuple[float, float]:
        return float(self.total(values, weights)), self.error

    def expect(self, values: Values, weights: Weights) -> NoReturn:
        refuse_em()

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        """The process fades where it is unsure, or NUTS finds its bulges beyond the true values."""
        (value, slope), (variance, rise) = self.process(point), self.process.variance(point[0])
        trust = 1 / (1 + (variance / _HALF_TRUSTED) ** 2)
        slope = trust * slope - value * 2 * variance * rise * (trust / _HALF_TRUSTED) ** 2
        return self.peak + trust * value - 0.5 * (point**2).sum(), slope - point

    def total(self, values: Values, weights: Weights) -> Tensor:
        """The map back to the free vector is cheap, and is differenced."""
        numbers = {key: np.array(tape.plain(value), dtype=float) for key, value in values.items()}
        free = self.space.unconstrain(numbers)
        value, slope = self.at(point := self._point(free))
        value, by_free = value + point @ self.slope, (slope[0] + self.slope) @ self.whitening

        def by_value(key: str) -> Floats:
            number, slopes = numbers[key], np.empty(numbers[key].shape)
            for place in np.ndindex(number.shape):
                moved, step = number.copy(), -1e-7 * (number[place] or 1.0)
                moved[place] += step
                slopes[place] = (
                    by_free @ (self.space.unconstrain(numbers | {key: moved}) - free) / step
                )
            return slopes

        inputs = ((x, lambda g, key=key: g * by_value(key)) for key, x in values.items())
        return tape.record(value[0], *inputs)

    def wander(self, particles: Floats, reach: float, rng: np.random.Generator) -> Floats:
        """Metropolis steps on the widened posterior, under a weak prior and within `reach`."""

        def height(points: Floats) -> Floats:
            prior = -0.5 * ((points @ self.root.T / _PRIOR_SD) ** 2).sum(axis=1)
            inside = np.linalg.norm(points, axis=1) < reach
            loglik = self.process(points)[0] - 0.5 * (points**2).sum(axis=1)
            return np.where(inside, loglik / _TEMPERATURE + prior, -np.inf)

        current = height(particles)
        for _ in range(_MOVES):
            proposed = particles + rng.normal(0, 2.4 / np.sqrt(len(self.root)), particles.shape)
            new = height(proposed)
            moved = new > current - rng.exponential(size=len(new))
            particles, current = (
                np.where(moved[:, None], proposed, particles),
                np.where(moved, new, current),
            )
        return particles

    def doubtful_modes(self, starts: Floats) -> Floats:
        """Those uphill of `starts` that could hold a chain, and of which it is unsure."""

        def depth(point: Floats) -> tuple[float, Floats]:
            value, slope = self.at(point[None])
            return self.peak - value[0], -slope[0]

        modes: list[Floats] = []
        for start in starts:
            top = optimize.minimize(depth, start, jac=True, method="L-BFGS-B", tol=1e-4)
            doubtful = top.fun < _DEEP and self.process.variance(top.x)[0] > _TOLERABLE**2
            if doubtful and all(np.linalg.norm(top.x - mode) > 1 for mode in modes):
                modes.append(top.x)
        return np.array(modes)


def emulate(
    loglik: Callable[[Values], Tensor], space: ParameterSpace, near: Values, evaluations: int
) -> Emulator:
    """From a point `near` the maximum, with at most about so many `evaluations`."""

    def true(free: Floats) -> tuple[float, Floats]:
        return tape.value_and_gradient(lambda x: loglik(space.constrain(x)), free)

    centre, dim, rng = space.unconstrain(near), space.size, np.random.default_rng(0)
    peak, gradient = true(centre)
    for steps_left in range(_NEWTON_STEPS, -1, -1):
        bends = np.array([gradient - true(centre + h)[1] for h in 1e-3 * np.eye(dim)]) / 1e-3
        roots, vectors = np.linalg.eigh(0.5 * (bends + bends.T))
        root = vectors / np.sqrt(np.abs(roots) + _PRIOR_SD**-2)
        if not steps_left or np.linalg.norm(gradient @ root) < 2:
            break
        step = root @ (gradient @ root)
        centre = space.unconstrain(space.constrain(centre + step / max(np.abs(step).max() * 2, 1)))
        peak, gradient = true(centre)
    points, heights = np.zeros((1, dim)), np.append(0.0, gradient @ root)[None]
    emulator = Emulator(space, centre, root, peak, _Process(points, heights, _LENGTHS[0]))

    def observed(places: Floats) -> tuple[Floats, Floats]:
        """What the quadratic leaves there. A free vector past a turning point is folded back."""
        frees = [space.unconstrain(space.constrain(centre + root @ w)) for w in places]
        new = (frees - centre) @ emulator.whitening.T
        found = np.array(
            [np.append(value - peak, slope @ root) for value, slope in map(true, frees)]
        )
        found += np.column_stack([0.5 * (new**2).sum(axis=1), new])
        finite = np.isfinite(found).all(axis=1)
        return new[finite], found[finite]

    particles, batch = np.zeros((_PARTICLES, dim)), max(2 * dim, 16)
    for _ in range(max(min(evaluations, _MOST_EQUATIONS // (dim + 1)) // batch, 2)):
        reach = max(np.linalg.norm(points, axis=1).max() + 1.5, np.sqrt(dim) + 2)
        particles = emulator.wander(particles, reach, rng)
        new, found = observed(_farthest_first(particles)[:: _PARTICLES // batch or 1][:batch])
        trials = {size: _Process(points, heights, size) for size in _LENGTHS}
        misses = {size: np.abs(each(new)[0] - found[:, 0]) for size, each in trials.items()}
        errors = {size: float(np.quantile(each, 0.9)) for size, each in misses.items()}
        length = min(errors, key=errors.__getitem__)
        points, heights = np.vstack([points, new]), np.vstack([heights, found])
        emulator.process, emulator.error = _Process(points, heights, length), errors[length]
        if emulator.error < _GOAL and len(points) > batch + 1:
            break
    for _ in range(_AUDITS):
        if not len(modes := emulator.doubtful_modes(1.1 * _farthest_first(points)[:batch])):
            break
        new, found = observed(modes)
        points, heights = np.vstack([points, new]), np.vstack([heights, found])
        emulator.process = _Process(points, heights, length)
    return emulator


def _farthest_first(points: Floats) -> Floats:
    """They test the tails."""
    return points[np.argsort(-np.linalg.norm(points, axis=1))]
