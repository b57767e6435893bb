"""How far apart two sites of a field are, in ranges: in space, by direction, and in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats, Mask
from censura.parts.parameters import Estimates, Parameter, Values
from censura.parts.tape import Tensor

_MOST_RATIO = 200.0


@dataclass(eq=False)
class Anisotropy(Parameter):
    """The ratio of the longest range to the shortest, and the longest one's bearing in degrees.

    Its value is ``sinh(log ratio) * (cos 2 angle, sin 2 angle)``, which is smooth at isotropy.
    Bearings run from -45 to 135, so that neither north nor east lies where they wrap round.
    """

    @property
    def key(self) -> str:
        return "elongation"

    def positive(self) -> Mask:
        return np.array([True, False])

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return free

    def unconstrain(self, values: Values) -> Floats:
        return np.array(values[self.key])

    def estimate(self, values: Values) -> Any:
        cosine, sine = values[self.key]
        ratio = np.exp(np.arcsinh(np.hypot(cosine, sine)))
        return np.array([ratio, 45 + np.degrees(np.arctan2(-cosine, sine)) / 2])

    def value(self, estimates: Estimates) -> Any:
        ratio, angle = estimates[self.name]
        self.require(ratio >= 1, estimates, "a ratio of 1 or more, and then an angle in degrees")
        turn = 2 * np.radians(angle)
        return np.sinh(np.log(ratio)) * np.array([np.cos(turn), np.sin(turn)])

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        return np.maximum(super().wald_limits(estimate, reach), [[1.0], [-np.inf]])

    def at_boundary(self, values: Values) -> str | None:
        if self.estimate(values)[0] > _MOST_RATIO:
            return f"{self.name} is so strong that the field varies in only one direction"
        return None


@dataclass(frozen=True)
class Geometry:
    """Sites are rows of coordinates: east and north first, and if `timed`, the time last."""

    timed: bool = False
    anisotropic: bool = False

    def space(self, sites: Floats) -> Floats:
        return sites[..., :-1] if self.timed else sites

    def lags(self, steps: Floats) -> Floats:
        """The differences of pairs of sites, (pairs, coordinates), as `in_ranges` takes them."""
        squares = (self.space(steps) ** 2).sum(axis=1)
        if not (self.timed or self.anisotropic):
            return np.sqrt(squares)
        terms = [squares]
        if self.anisotropic:
            east, north = steps[:, :2].T
            terms += [east**2 + north**2, east**2 - north**2, -2 * east * north]
        return np.column_stack(terms + [steps[:, -1] ** 2] * self.timed)

    def in_ranges(self, lags: Tensor, values: Values, xp: Any) -> Tensor:
        """Distances in units of the range, between sites that differ."""
        if not (self.timed or self.anisotropic):
            return lags * (1 / values["phi"])
        weights = [values["phi"] ** -2.0]
        if self.anisotropic:
            cosine, sine = values["elongation"][0], values["elongation"][1]
            excess = xp.sqrt(1 + cosine * cosine + sine * sine) - 1
            weights += [weights[0] * term for term in (excess, cosine, sine)]
        if self.timed:
            weights.append(values["phi_time"] ** -2.0)
        return xp.sqrt(lags @ xp.stack(weights))

    def stretched(self, sites: Floats, values: Values) -> Floats:
        """Coordinates whose plain distances are those of `in_ranges`."""
        points = sites / values["phi"]
        if self.timed:
            points[:, -1] = sites[:, -1] / values["phi_time"]
        if self.anisotropic:
            cosine, sine = values["elongation"]
            level = np.sqrt(1 + cosine**2 + sine**2)
            form = [[level + cosine, -sine], [-sine, level - cosine]]
            points[:, :2] = points[:, :2] @ np.linalg.cholesky(form)
        return points
