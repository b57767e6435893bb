"""Rank-1 lattice rules on the unit cube, randomly shifted and periodised."""

from functools import cache

import numpy as np

from censura.kernels.arrays import Floats, Integers
from censura.kernels.compilation import helper, inlined
from censura.kernels.lanes import Lanes, absolute, at_least, at_most, floor, splat, where

# The largest primes below the powers of two, so that few lanes idle.
SIZES = np.array(
    [
        *(13, 31, 61, 127, 251, 509, 1021, 2039, 4093, 8191),
        *(16381, 32749, 65521, 131071, 262139, 524287, 1048573),
    ]
)
_SEARCHED_DIMS = 40


def _powers_of_primitive_root(size: int) -> Integers:
    divisors = [k for k in range(1, int(size**0.5) + 1) if (size - 1) % k == 0]
    orders = {*divisors, *((size - 1) // k for k in divisors)} - {size - 1}
    root = next(g for g in range(2, size) if all(pow(g, order, size) != 1 for order in orders))
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < size - 1:
        powers = np.concatenate([powers, powers * pow(root, len(powers), size) % size])
    return powers[: size - 1]


@cache
def _generator(size: int, dims: int) -> Integers:
    """Nuyens and Cools's component-by-component search, for coordinates of falling importance."""
    powers = _powers_of_primitive_root(size)[: (size - 1) // 2]
    x = powers / size
    bernoulli = 2 * np.pi**2 * (x * x - x + 1 / 6)
    spectrum = np.fft.rfft(bernoulli)
    vector = np.random.default_rng(size).integers(1, size, dims)
    product, best, taken = np.ones(len(powers)), 0, np.zeros(len(powers))
    for dim in range(min(dims, _SEARCHED_DIMS)):
        vector[dim] = powers[best]
        taken[best] += 1
        product *= 1 + 0.3 / (1 + dim) * np.roll(bernoulli, -best)
        errors = np.fft.irfft(spectrum * np.fft.rfft(product).conj(), len(powers))
        # Rounding makes exact ties break the same way on every machine.
        errors = np.round(errors / np.abs(errors).max(), 12)
        best = int(np.argmin(np.where(taken == taken.min(), errors, np.inf)))
    return vector


@cache
def rule_table(levels: int, dims: int) -> Floats:
    """One row for each of the first `levels` rules: its size, then its generator / size."""
    rows = [[size, *(_generator(int(size), dims) / size)] for size in SIZES[:levels]]
    return np.array(rows, dtype=float)


@helper
def uniform(seed: int, index: int) -> float:
    """The `index`-th number of a seeded stream on (0, 1), by the SplitMix64 hash."""
    bits = np.uint64(seed) * np.uint64(0xD1342543DE82EF95)
    bits += np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@helper
def smoothness(dims: int, size: float) -> int:
    """How many derivatives the periodising map removes at the faces of the cube.

    A smoother map converges at a higher order, but only once the points resolve its weight.
    """
    if dims == 1:
        return 2
    if dims == 2:
        return 2 if size > 100 else 1 if size > 20 else 0
    if dims == 3:
        return 2 if size > 1000 else 1 if size > 200 else 0
    if dims == 4:
        return 2 if size > 8000 else 1 if size > 2000 else 0
    return 1 if dims == 5 and size > 16000 else 0


@inlined
def periodize(position: Lanes, order: int) -> tuple[Lanes, Lanes]:
    """Map lattice coordinates into (0, 1); also return the map's Jacobian."""
    x = position - floor(position)
    if order == 0:
        mapped, weight = absolute(2.0 * x - 1.0), splat(1.0)
    else:
        bump = x * (1.0 - x)
        low = at_most(x, 1.0 - x)
        if order == 1:
            half, weight = low * low * (3.0 - 2.0 * low), 6.0 * bump
        else:
            half, weight = low * low * low * (10.0 + low * (6.0 * low - 15.0)), 30.0 * bump * bump
        mapped = where(x > 0.5, 1.0 - half, half)
    return at_most(at_least(mapped, 1e-15), 1.0 - 1e-15), weight
