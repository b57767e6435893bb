"""A model's parameters in their three forms.

- *Estimates* are what users see, under the names of the papers.
- *Values* are what formulas take. They differ only where the papers' form is awkward to compute
  with: `Delta` stands for `lam`, and `decay` for a correlation per unit of time.
- The *free* vector is what optimisers move: unconstrained, and scaled to the data. A limit that an
  estimate can reach is a turning point of the map (a square or a sine), so a maximum on the
  boundary is an ordinary stationary point, with the usual quadratic convergence.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from censura.errors import InputError
from censura.kernels.arrays import Floats, Mask
from censura.parts import tape
from censura.parts.tape import Tensor

Values = dict[str, Tensor]
Estimates = dict[str, Any]
Coords = dict[str, Sequence[Any]]


@dataclass(eq=False)
class Parameter(ABC):
    """One named number or array. `coords` names its dimensions and labels their entries."""

    name: str
    coords: Coords = field(default_factory=dict, kw_only=True)

    @property
    def key(self) -> str:
        """Its name among the values."""
        return self.name

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    @cached_property
    def entries(self) -> Mask:
        """A mask of the entries that are estimated, and so appear in flat tables."""
        return np.ones(self.shape, dtype=bool)

    @cached_property
    def size(self) -> int:
        return int(self.entries.sum())

    @cached_property
    def labels(self) -> list[str]:
        """A name for each estimated entry, leaving out a dimension that says nothing."""
        axes = list(self.coords.values())
        shown = [k for k, axis in enumerate(axes) if len(axis) > 1 or (k == 0 and self.named)]
        names = [", ".join(str(entry[k]) for k in shown) for entry in itertools.product(*axes)]
        kept = itertools.compress(names, self.entries.ravel())
        return [f"{self.name}[{name}]" if name else self.name for name in kept]

    named = False
    """Whether a lone entry keeps its label."""
    turn = 0
    """Higher if its constraint or its prior reads parameters that follow it in the tables."""

    def positive(self) -> Mask:
        """A mask of the entries that cannot be negative; their intervals use the log scale."""
        return np.zeros(self.shape, dtype=bool)

    @abstractmethod
    def constrain(self, free: Tensor, values: Values) -> Tensor:
        """Its value, from its part of the free vector and the values that precede it."""

    @abstractmethod
    def unconstrain(self, values: Values) -> Floats:
        """Its part of the free vector."""

    def estimate(self, values: Values) -> Any:
        return values[self.key]

    def value(self, estimates: Estimates) -> Any:
        """The inverse of `estimate`. Raises `InputError` outside the parameter's domain."""
        return estimates[self.name]

    def at_boundary(self, values: Values) -> str | None:
        """In plain words, the edge on which the value lies, if any."""
        return None

    def pinned(self, values: Values) -> Mask:
        """On a boundary, which of its flat entries have no standard error."""
        return np.ones(self.size, dtype=bool)

    def less_singular(self, values: Values) -> Values | None:
        """If it must stay regular but is nearly singular, the values some way back from there."""
        return None

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        """Intervals within its range, from (entries, 1) estimates and (entries, 2) margins."""
        logged = self.positive()[self.entries][:, None]
        return np.where(logged, estimate * np.exp(reach / estimate), estimate + reach)

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        """What a penalized fit adds to the log-likelihood, to keep it finite and regular."""
        return 0.0

    @property
    def has_penalty(self) -> bool:
        return type(self).penalty is not Parameter.penalty

    def require(self, holds: Any, estimates: Estimates, rule: str) -> None:
        if not np.all(holds):
            shown = np.asarray(estimates[self.name]).tolist()
            raise InputError(f"estimates[{self.name!r}] is {shown}, but it must be {rule}.")


def between(free: Tensor, low: Any, high: Any) -> Tensor:
    """Map the real line onto [low, high], turning at both ends."""
    return 0.5 * (low + high) + 0.5 * (high - low) * tape.sin(free)


def from_between(value: Any, low: Any, high: Any) -> Floats:
    return np.atleast_1d(np.arcsin(np.clip((2 * value - low - high) / (high - low), -1, 1)))


@dataclass(eq=False)
class Fraction(Parameter, ABC):
    """Its entries lie between 0 and 1, and their intervals are symmetric in the log odds."""

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        return special.expit(special.logit(estimate) + reach / (estimate * (1 - estimate)))


@dataclass(eq=False)
class Fixed(Parameter):
    """A parameter that the user set. It appears in the estimates, but not in tables."""

    number: Any
    domain: Parameter

    @cached_property
    def entries(self) -> Mask:
        return np.zeros(self.shape, dtype=bool)

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return np.float64(self.number)

    def unconstrain(self, values: Values) -> Floats:
        return np.empty(0)

    def value(self, estimates: Estimates) -> Any:
        return self.domain.value(estimates)


class ParameterSpace:
    """All of a model's parameters, in the order of its tables."""

    def __init__(self, parameters: Sequence[Parameter], scarcity: float | None = None) -> None:
        """A `scarcity` of the data, in (0, 1], turns the parameters' penalties on."""
        self.scarcity = scarcity
        self.members = {parameter.name: parameter for parameter in parameters}
        ends = np.cumsum([0, *(parameter.size for parameter in parameters)]).tolist()
        self.places = dict(zip(self.members, map(slice, ends, ends[1:]), strict=False))
        self.size: int = ends[-1]
        self.in_turn = sorted(parameters, key=lambda parameter: parameter.turn)

    @cached_property
    def labels(self) -> list[str]:
        return [label for member in self.members.values() for label in member.labels]

    def constrain(self, free: Tensor) -> Values:
        values: Values = {}
        for member in self.in_turn:
            values[member.key] = member.constrain(free[self.places[member.name]], values)
        return values

    def penalty(self, free: Tensor, values: Values) -> Tensor:
        """At a free vector and its values; zero unless the fit is penalized."""
        if self.scarcity is None:
            return 0.0
        members = self.members.items()
        return sum(each.penalty(free[self.places[n]], values, self.scarcity) for n, each in members)

    def unconstrain(self, values: Values) -> Floats:
        return np.concatenate([member.unconstrain(values) for member in self.members.values()])

    def estimates(self, values: Values) -> Estimates:
        return {
            name: np.array(member.estimate(values))
            if member.shape
            else float(member.estimate(values))
            for name, member in self.members.items()
        }

    def flatten(self, estimates: Mapping[str, Any]) -> Floats:
        """The estimated entries as one vector. Leading axes, such as draws, are kept."""
        parts = [
            np.asarray(estimates[n])[..., m.entries] for n, m in self.members.items() if m.size
        ]
        return np.concatenate(parts, axis=-1)

    def reported(self, free: Floats) -> Floats:
        """The flat estimates at a free vector."""
        return self.flatten(self.estimates(self.constrain(free)))

    def at_boundary(self, values: Values) -> dict[str, str]:
        edges = {name: member.at_boundary(values) for name, member in self.members.items()}
        return {name: edge for name, edge in edges.items() if edge}

    def values(self, estimates: Mapping[str, Any]) -> Values:
        """Check a user's estimates, and convert them."""
        given = {n: m.number for n, m in self.members.items() if isinstance(m, Fixed)}
        if not isinstance(estimates, Mapping):
            raise InputError(f"estimates must be a dict with the keys {list(self.members)}.")
        given.update(estimates)
        if given.keys() != self.members.keys():
            raise InputError(
                f"estimates has the keys {list(estimates)}, but this model needs "
                f"{list(self.members)}, as in fit.estimates."
            )
        arrays = {name: _shaped(given[name], member) for name, member in self.members.items()}
        return {member.key: member.value(arrays) for member in self.members.values()}


def _shaped(value: Any, parameter: Parameter) -> Any:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"estimates[{parameter.name!r}] must hold numbers.") from None
    if array.squeeze().shape != tuple(length for length in parameter.shape if length != 1):
        wanted = " x ".join(parameter.coords) or "one number"
        raise InputError(
            f"estimates[{parameter.name!r}] has the shape {array.shape}, but must have the shape "
            f"{parameter.shape} ({wanted})."
        )
    parameter.require(np.isfinite(array), {parameter.name: array}, "finite")
    return array.reshape(parameter.shape)[()]
