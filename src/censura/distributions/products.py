"""Product moments E[X_1^k_1 ... X_p^k_p] of a restricted law."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from censura.distributions import integration, routes
from censura.distributions.law import Law
from censura.distributions.moments import inflations
from censura.distributions.quadrature import Rule
from censura.distributions.recurrence import MAX_ORDER, MAX_TERMS, Recurrence, lowered
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers

_CHUNK_VALUES = 2**23


def product_moment(law: Law, power: Integers, method: str, tol: float | None) -> float:
    """Return the product moment with these exponents on the leading coordinates."""
    accuracy, wanted = routes.accuracy_for(tol), np.flatnonzero(power)
    what = f"The moment {tuple(power.tolist())}"
    law = law.marginal(wanted)
    power = np.pad(power[wanted], (0, law.size - len(wanted)))
    growth = int(power[~law.bounded].sum())
    routes.require_moment(law, growth, what)
    plan = routes.routes(law, method, int(power.sum()), _states(power))
    if not len(wanted):
        return 1.0
    for route in plan:
        if route == "recurrence":
            value, error = Recurrence(law, accuracy.required / 50).moment(power)
            # A moment that symmetry makes zero is judged against the size of its factors.
            typical = np.abs(np.clip(law.loc + np.outer([-1, 1], law.widths), law.lower, law.upper))
            error /= max(abs(value), np.prod(typical.max(axis=0) ** power))
        else:
            problem = _Problem(law, power)
            value, error = integration.refine(problem.core, route, growth, accuracy, problem.solve)
        if error <= min(routes.TRUSTED_RECURRENCE, accuracy.aim):
            break
    integration.warn_if_short(f"{what}, by {route},", error, accuracy.required)
    return float(value)


def _states(power: Integers) -> int:
    return min(math.prod((power + 1).tolist()), 10**18)


class _Problem:
    """Sums a product over points of the restricted coordinates, with the others in closed form."""

    def __init__(self, law: Law, power: Integers) -> None:
        self.law, self.power = law, power
        self.core = law.take(law.cut).standardised()
        self.slopes, self.residual = law.regression(law.cut)
        free = power[law.free]
        terms = _states(free) * (1 + int(free.sum()) // 2)
        if terms > MAX_TERMS or free.sum() > MAX_ORDER:
            raise InputError(
                f"The recurrence for order {free.sum()} in {len(free)} untruncated coordinates is "
                "too large to finish. Average over rvs() instead."
            )
        self.chunk = max(_CHUNK_VALUES // terms, 1)

    def solve(self, rules: Iterable[Rule]) -> tuple[float, float]:
        log_masses, values, sizes = np.array([self._by_rule(rule) for rule in rules]).T
        share = integration.shares(log_masses)
        error = integration.ratio_error(share, values)
        return share @ values, float(error / (share @ sizes)) if error else 0.0

    def _by_rule(self, rule: Rule) -> tuple[float, float, float]:
        log_mass, weights = integration.normalised(rule)
        chunks = np.array_split(rule.points, 1 + len(weights) // self.chunk)
        values = np.concatenate([self._given_core(chunk) for chunk in chunks])
        return float(log_mass), float(weights @ values), float(weights @ np.abs(values))

    def _given_core(self, points: Floats) -> Floats:
        """Return the product's expectation at each point, by the recurrence with no faces."""
        law = self.law
        offsets = points * law.widths[law.cut]
        centres = law.loc[law.free] + offsets @ self.slopes.T

        @cache
        def expected(power: tuple[int, ...], level: int) -> Floats:
            if not any(power):
                if level == 0:
                    return np.ones(len(points))
                return inflations(self.core, self.core.distance(points), level)
            first = next(place for place, exponent in enumerate(power) if exponent)
            power = lowered(power, first)
            total = centres[:, first] * expected(power, level)
            for place in np.flatnonzero(power * self.residual[first]):
                slope = power[place] * self.residual[first, place]
                total += slope * expected(lowered(power, int(place)), level + 1)
            return total

        values = expected(tuple(self.power[law.free].tolist()), 0)
        expected.cache_clear()
        for column, index in enumerate(law.cut):
            if self.power[index]:
                values = values * (law.loc[index] + offsets[:, column]) ** self.power[index]
        return values
