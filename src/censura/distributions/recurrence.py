"""Product moments by the recurrence that integration by parts gives.

With G_j = g_(n - 2j) / (2 pi)^j, grad G_(j+1) = -scale^-1 (x - loc) G_j. So the integral J_j of
x^k G_j over the box obeys

    J_j(k + e_i) = loc_i J_j(k) + sum_l scale_il [k_l J_(j+1)(k - e_l) + lower face - upper face],

where each face is an integral of the same kind with x_l held at a limit. This is the recurrence
of Kan and Robotti for the normal, and of Galarza's thesis (chapters 1 to 3) for its mixtures.
"""

import math

import numpy as np

from censura.distributions.generators import Gaussian
from censura.distributions.law import Law
from censura.distributions.probabilities import log_mass
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers

Face = tuple[tuple[int, float], ...]

MAX_ORDER = 150
MAX_TERMS = 200_000
_MAX_LATTICES = 1_000
_ROUNDING = 4e-16


class Recurrence:
    """The moments of one law, each with a running bound on its error."""

    def __init__(self, law: Law, tol: float) -> None:
        self.law, self.tol = law, tol
        self._log_mass, self._mass_error = log_mass(law, tol)
        self._faces: dict[Face, Law] = {(): law}
        self._known: dict[tuple[Face, int, tuple[int, ...]], Floats] = {
            ((), 0, (0,) * law.size): np.array([1.0, self._mass_error + _ROUNDING])
        }

    def moment(self, power: Integers, level: int = 0) -> Floats:
        """Return (value, error) of E[X^power G_level / G_0]."""
        return self._integral((), level, tuple(power.tolist()))

    def _integral(self, face: Face, level: int, power: tuple[int, ...]) -> Floats:
        key = (face, 0 if isinstance(self.law.generator, Gaussian) else level, power)
        if key not in self._known:
            self._known[key] = self._reduce(*key) if any(power) else self._base(face, key[1])
        return self._known[key]

    def _base(self, face: Face, level: int) -> Floats:
        indices, values = _split(face)
        held = self.law.take(indices)
        log_value = float(self.law.generator.log_spread(held.distance(values), len(face), level))
        if log_value == -math.inf:
            return np.zeros(2)
        mass, error = log_mass(self.law.given(indices, values, level), self.tol)
        value = math.exp(log_value - held.log_volume + mass - self._log_mass)
        rounding = _ROUNDING * (8 + abs(log_value) + abs(mass) + abs(self._log_mass))
        return np.array([value, value * (error + self._mass_error + rounding) if value else 0.0])

    def _reduce(self, face: Face, level: int, power: tuple[int, ...]) -> Floats:
        """Apply one step. `power` covers the coordinates that the face leaves open."""
        indices, values = _split(face)
        if face not in self._faces:
            self._faces[face] = self.law.given(indices, values)
        law, names = self._faces[face], self.law.others(indices).tolist()
        first = next(place for place, exponent in enumerate(power) if exponent)
        power = lowered(power, first)
        terms = [(law.loc[first], self._integral(face, level, power))]
        for place in np.flatnonzero(law.scale[first]).tolist():
            slope, exponent = law.scale[first, place], power[place]
            if exponent:
                inner = self._integral(face, level + 1, lowered(power, place))
                terms.append((slope * exponent, inner))
            for sign, end in ((1, law.lower[place]), (-1, law.upper[place])):
                if math.isfinite(end):
                    side = tuple(sorted((*face, (names[place], end))))
                    inner = self._integral(side, level + 1, power[:place] + power[place + 1 :])
                    terms.append((sign * slope * end**exponent, inner))
        weights, integrals = (np.array(column) for column in zip(*terms, strict=True))
        errors = integrals[:, 1] + _ROUNDING * np.abs(integrals[:, 0])
        return np.array([weights @ integrals[:, 0], np.abs(weights) @ errors])


def lowered(power: tuple[int, ...], place: int) -> tuple[int, ...]:
    """Return the exponents with one of them reduced by 1."""
    return (*power[:place], power[place] - 1, *power[place + 1 :])


def _split(face: Face) -> tuple[Integers, Floats]:
    indices = np.array([index for index, _ in face], dtype=np.int64)
    return indices, np.array([value for _, value in face])


def obstacle(law: Law, order: int, powers: int) -> InputError | None:
    """Return why the recurrence cannot give `powers` moments of this order, if it cannot."""
    if order >= law.generator.tail_index:
        return InputError(
            f"The recurrence needs the untruncated law to have moments of order {order}, and its "
            f"tail index (nu for the t) is {law.generator.tail_index:g}. Use method='auto'."
        )
    # faces[j] counts the ways to hold j coordinates at a limit.
    faces = np.ones(1)
    for index in law.cut:
        faces = np.convolve(faces, [1.0, 1.0 + law.bounded[index]])[: order + 1]
    levels = 1 if isinstance(law.generator, Gaussian) else 1 + order // 2
    terms = faces.sum() * powers * levels
    lattices = faces[: max(len(law.cut) - 2, 0)].sum() * levels
    if order > MAX_ORDER or terms > MAX_TERMS or lattices > _MAX_LATTICES:
        return InputError(
            f"The recurrence for order {order} in {len(law.cut)} truncated coordinates is too "
            f"large to finish: up to {terms:.2g} terms and {lattices:.2g} lattice integrals. "
            "Use method='lattice'."
        )
    return None
