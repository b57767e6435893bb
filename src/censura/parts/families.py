"""The error families, and the parameters that they add: `nu`, `rho` and `lam`."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from censura.errors import InputError
from censura.kernels.arrays import Floats, Mask
from censura.parts import penalties, tape
from censura.parts.mixing import BetaMixing, GammaMixing, Mixing, NodeMixing, TwoPointMixing
from censura.parts.parameters import (
    Estimates,
    Fixed,
    Fraction,
    Parameter,
    Values,
    between,
    from_between,
)
from censura.parts.scales import Covariance, Variance
from censura.parts.tape import Tensor

_MIXING = {
    "normal": Mixing(),
    "student_t": GammaMixing(),
    "skew_normal": Mixing(),
    "skew_t": GammaMixing(),
    "slash": BetaMixing(),
    "contaminated_normal": TwoPointMixing(),
}
FAMILIES = tuple(_MIXING)
KERNEL_FAMILIES = tuple(name for name, law in _MIXING.items() if not isinstance(law, NodeMixing))
"""Those that the kernels integrate by themselves."""
TAIL_PARAMETERS = ("nu", "rho")
NU_MAX = 1e5
LAM_MAX = 100.0
_ANGLE_MAX = math.atan(LAM_MAX)
_NO_KURTOSIS = 0.006
"""The excess kurtosis of a t with 1000 degrees of freedom, or of a slash with a nu of 23."""
_FEWEST_OUTLIERS, _MOST_OUTLIERS = 1e-9, 0.99


@dataclass(frozen=True)
class Family:
    """An error family. A number for `nu` fixes it.

    `nu_min` is in degrees of freedom. A slash has the tails of a t with 2 nu of them.
    """

    name: str = "normal"
    nu: float | None = None
    nu_min: float = 2.0

    def __post_init__(self) -> None:
        if self.name not in FAMILIES:
            raise InputError(f"family={self.name!r} is unknown. Choose one of {FAMILIES}.")
        if self.nu is not None and not self.heavy:
            raise InputError(
                f"nu={self.nu} has no meaning for family={self.name!r}. "
                "Leave nu out, or choose a family with heavy tails, such as 'student_t'."
            )
        if self.nu is not None and self.name == "contaminated_normal":
            if not (isinstance(self.nu, Real) and 0 < self.nu < 1):
                raise InputError(
                    f"nu={self.nu!r} must lie between 0 and 1: in the contaminated normal it is "
                    "the share of outliers."
                )
            return
        name, number = ("nu_min", self.nu_min) if self.nu is None else ("nu", self.nu)
        least = 1 if self.name == "skew_t" else 0
        if not (isinstance(number, Real) and least < number < NU_MAX):
            reason = ": skew-t errors are centred, so they need a mean" if least else ""
            raise InputError(
                f"{name}={number!r} must be a number above {least} and below {NU_MAX:g}{reason}."
            )

    @property
    def skew(self) -> bool:
        return self.name.startswith("skew")

    @property
    def mixing(self) -> Mixing:
        return _MIXING[self.name]

    @property
    def heavy(self) -> bool:
        """Whether it has a mixing variable. Only in a t family is `nu` degrees of freedom."""
        return type(self.mixing) is not Mixing

    @property
    def by_nodes(self) -> bool:
        """Whether engines must sum their normal terms over nodes of that variable."""
        return isinstance(self.mixing, NodeMixing)

    def freedom(self, values: Values) -> Tensor:
        """The degrees of freedom that kernels take: infinite, except in a t family."""
        return values["nu"] if isinstance(self.mixing, GammaMixing) else math.inf

    def contains(self, other: "Family") -> bool:
        tails = not other.heavy or type(other.mixing) is type(self.mixing)
        return tails and other.skew <= self.skew

    def symmetric(self) -> "Family":
        return replace(
            self, name={"skew_t": "student_t", "skew_normal": "normal"}.get(self.name, self.name)
        )

    def parameters(self, scale: Covariance | Variance | None = None) -> list[Parameter]:
        """`lam`, as the skewness of what `scale` scales, and `nu` and `rho`, where it has them."""
        members: list[Parameter] = []
        if self.skew and scale is not None:
            members.append(Skewness("lam", scale, coords=dict(list(scale.coords.items())[:1])))
        if not self.heavy:
            return members
        free: Parameter = DegreesOfFreedom("nu", self.nu_min, 1.0 if self.skew else 0.0)
        if self.name == "slash":
            free = DegreesOfFreedom("nu", self.nu_min / 2, 0.0, tail_ratio=2.0)
        if contaminated := self.name == "contaminated_normal":
            free = OutlierShare("nu")
        members.append(free if self.nu is None else Fixed("nu", self.nu, free))
        return members + [OutlierPrecision("rho")] * contaminated

    def starts(self) -> list[Values]:
        """Contamination has modes with a few far outliers, and with many near ones."""
        if self.name == "contaminated_normal":
            pairs = (0.1, 0.15), (0.4, 0.25), (0.02, 0.02)
            return [{"nu": self.nu or nu, "rho": rho} for nu, rho in pairs]
        usual = (self.nu_min + 4.0) / (2 if self.name == "slash" else 1)
        return [{"nu": self.nu or usual} if self.heavy else {}]

    def start(self) -> Values:
        return self.starts()[0]


def selection_mean(values: Values, xp: Any = tape) -> Tensor:
    """The mean of the half-normal or half-t variable that skews: errors subtract Delta times it."""
    if "nu" not in values:
        return math.sqrt(2 / math.pi)
    nu = values["nu"]
    return xp.sqrt(nu / math.pi) * xp.exp(xp.gammaln((nu - 1) / 2) - xp.gammaln(nu / 2))


@dataclass(eq=False)
class DegreesOfFreedom(Parameter):
    """nu, moved as 1 / nu so that the normal is a near and regular limit."""

    least: float
    exists_above: float
    tail_ratio: float = 1.0
    """The degrees of freedom of a t with the same tails, divided by nu."""

    def positive(self) -> Mask:
        return np.ones((), dtype=bool)

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return 1 / between(free[0], 1 / NU_MAX, 1 / self.least)

    def unconstrain(self, values: Values) -> Floats:
        return from_between(1 / values[self.key], 1 / NU_MAX, 1 / self.least)

    def value(self, estimates: Estimates) -> Any:
        nu = estimates[self.name]
        self.require(nu > self.exists_above, estimates, f"above {self.exists_above:g}")
        return nu

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        return np.maximum(super().wald_limits(estimate, reach), self.least)

    def at_boundary(self, values: Values) -> str | None:
        if values[self.key] < self.least * 1.002:
            least = "nu_min" if self.tail_ratio == 1 else f"nu_min / {self.tail_ratio:g}"
            return f"nu is at {least} = {self.least:g}: the tails may be heavier still"
        if values[self.key] > (1000 if self.tail_ratio == 1 else 23):
            return "nu is so large that the errors are normal in effect"
        return None


def _uncontaminated(values: Values) -> bool:
    nu, extra = values["nu"], 1 / values["rho"] - 1
    return bool(3 * nu * (1 - nu) * (extra / (1 + nu * extra)) ** 2 < _NO_KURTOSIS)


@dataclass(eq=False)
class OutlierShare(Fraction):
    """The contaminated normal's nu."""

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return between(free[0], _FEWEST_OUTLIERS, _MOST_OUTLIERS)

    def unconstrain(self, values: Values) -> Floats:
        return from_between(values[self.key], _FEWEST_OUTLIERS, _MOST_OUTLIERS)

    def value(self, estimates: Estimates) -> Any:
        nu = estimates[self.name]
        self.require(0 <= nu < 1, estimates, "a share, from 0 to below 1")
        return np.maximum(nu, 1e-300)

    def at_boundary(self, values: Values) -> str | None:
        if _uncontaminated(values):
            return "nu says nothing, since the errors are normal in effect"
        if values[self.key] > _MOST_OUTLIERS - 1e-3:
            return f"nu is at its cap of {_MOST_OUTLIERS:g}: nearly every block is an outlier"
        return None


@dataclass(eq=False)
class OutlierPrecision(Fraction):
    """The contaminated normal's rho, which turns at the normal."""

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return tape.exp(-(free[0] ** 2))

    def unconstrain(self, values: Values) -> Floats:
        return np.atleast_1d(np.sqrt(-np.log(values[self.key])))

    def value(self, estimates: Estimates) -> Any:
        self.require(0 < estimates[self.name] <= 1, estimates, "above 0 and at most 1")
        return estimates[self.name]

    def at_boundary(self, values: Values) -> str | None:
        if _uncontaminated(values):
            return "rho is 1 or there are no outliers, so the errors are normal in effect"
        return None


@dataclass(eq=False)
class Skewness(Parameter):
    """``Delta = scale^(1/2) lam / sqrt(1 + lam'lam)``, with the symmetric square root.

    Any other factor of the scale gives the same Delta from a rotated lam, so the optimiser uses the
    triangular one. The free vector's length sets the angle arctan|lam|, which turns at the cap.
    """

    scale: Covariance | Variance

    @property
    def key(self) -> str:
        return "Delta"

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        factor = values.get(f"{self.scale.key} factor")
        length = tape.sqrt(free @ free + 1e-200)
        size = tape.sin(_ANGLE_MAX * tape.sin(length / _ANGLE_MAX))
        return (self.scale.factor(values) if factor is None else factor) @ free * (size / length)

    def _relative(self, values: Values) -> tuple[Floats, Floats, float]:
        factor = self.scale.factor(values)
        delta = np.linalg.solve(factor, values[self.key]) if factor.any() else factor[0]
        length = max(float(np.linalg.norm(delta)), 1e-300)
        return factor, delta / length, math.asin(min(length, math.sin(_ANGLE_MAX)))

    def unconstrain(self, values: Values) -> Floats:
        _, direction, angle = self._relative(values)
        return direction * _ANGLE_MAX * math.asin(min(angle / _ANGLE_MAX, 1.0))

    def estimate(self, values: Values) -> Any:
        factor, direction, angle = self._relative(values)
        return (_rotation(factor) @ direction * math.tan(angle)).reshape(self.shape)

    def value(self, estimates: Estimates) -> Any:
        lam = np.atleast_1d(estimates[self.name])
        factor = self.scale.factor({self.scale.key: self.scale.value(estimates)})
        return factor @ _rotation(factor).T @ lam / math.sqrt(1 + lam @ lam)

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        return np.clip(estimate + reach, -LAM_MAX, LAM_MAX)

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        angle = _ANGLE_MAX * tape.sin(tape.sqrt(free @ free + 1e-200) / _ANGLE_MAX)
        share = tape.sin(angle) ** 2
        return penalties.for_distance(share / (1 - share))

    def at_boundary(self, values: Values) -> str | None:
        if math.tan(self._relative(values)[2]) > 0.9 * LAM_MAX:
            return f"|lam| is at its cap of {LAM_MAX:g}: one tail is cut off sharply"
        return None


def _rotation(factor: Floats) -> Floats:
    """The orthogonal Q with ``factor = symmetric root @ Q``; exact however the units differ."""
    left, _, right = np.linalg.svd(factor)
    return left @ right
