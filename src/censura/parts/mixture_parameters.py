"""A mixture's parameters: the shares, and those of its components along a leading axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from censura.kernels.arrays import Floats, Mask
from censura.parts import tape
from censura.parts.parameters import Estimates, Fixed, Fraction, Parameter, Values
from censura.parts.tape import Tensor

SHARE, AXIS = "share", "component"


def component(values: Values, k: int) -> Values:
    """One component's values or estimates. A single number is common to all."""
    return {
        key: value[k] if getattr(tape.plain(value), "ndim", 0) else value
        for key, value in values.items()
        if key != SHARE
    }


def stacked(components: Sequence[Values], share: Floats) -> Values:
    keys = (key for key in components[0] if not key.endswith(" factor"))
    return {key: np.array([each[key] for each in components]) for key in keys} | {SHARE: share}


def mixture_members(members: Sequence[Parameter], count: int) -> list[Parameter]:
    axis = {AXIS: tuple(range(count))}
    return [Shares(SHARE, coords=dict(axis))] + [
        each if isinstance(each, Fixed) else ByComponent(each.name, each, coords=axis | each.coords)
        for each in members
    ]


@dataclass(eq=False)
class Shares(Fraction):
    """They sum to one, so tables lack the last. Their logs move along orthonormal contrasts."""

    @cached_property
    def contrasts(self) -> Floats:
        return linalg.helmert(self.shape[0]).T

    @cached_property
    def entries(self) -> Mask:
        return np.arange(self.shape[0]) < self.shape[0] - 1

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        share = special.softmax(self.contrasts @ tape.plain(free))
        return tape.record(share, (free, lambda g: (share * (g - g @ share)) @ self.contrasts))

    def unconstrain(self, values: Values) -> Floats:
        return np.log(np.maximum(values[self.key], 1e-300)) @ self.contrasts

    def value(self, estimates: Estimates) -> Any:
        share = estimates[self.name]
        holds = (share > 0) & (abs(share.sum() - 1) < 1e-3)
        self.require(holds, estimates, "positive, with a sum of one")
        return share / share.sum()

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        """Half a row more in each component."""
        return 0.5 * tape.log(values[self.key] * self.shape[0]).sum()


@dataclass(eq=False)
class ByComponent(Parameter):
    """One of `inner` for each component."""

    inner: Parameter

    def __post_init__(self) -> None:
        self.turn = self.inner.turn

    @property
    def key(self) -> str:
        return self.inner.key

    @cached_property
    def entries(self) -> Mask:
        return np.broadcast_to(self.inner.entries, self.shape)

    @cached_property
    def labels(self) -> list[str]:
        if self.shape[0] == 1:
            return self.inner.labels
        rests = [label[len(self.name) + 1 : -1] for label in self.inner.labels]
        names = (f"{k}, {rest}" if rest else k for k in range(self.shape[0]) for rest in rests)
        return [f"{self.name}[{name}]" for name in names]

    def _each(self, values: Values) -> Iterator[Values]:
        return (component(values, k) for k in range(self.shape[0]))

    def _own(self, flat: Tensor) -> Iterator[Tensor]:
        size = self.inner.size
        return (flat[k * size : (k + 1) * size] for k in range(self.shape[0]))

    def positive(self) -> Mask:
        return np.broadcast_to(self.inner.positive(), self.shape)

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        each = list(self._each(values))
        found = tape.stack(list(map(self.inner.constrain, self._own(free), each)))
        for key in each[0].keys() - values.keys():
            values[key] = tape.stack([own[key] for own in each])
        return found

    def unconstrain(self, values: Values) -> Floats:
        return np.concatenate(list(map(self.inner.unconstrain, self._each(values))))

    def estimate(self, values: Values) -> Any:
        return np.array(list(map(self.inner.estimate, self._each(values))))

    def value(self, estimates: Estimates) -> Any:
        return np.array(list(map(self.inner.value, self._each(estimates))))

    def at_boundary(self, values: Values) -> str | None:
        edges = enumerate(map(self.inner.at_boundary, self._each(values)))
        return "; ".join(f"in component {k}, {edge}" for k, edge in edges if edge) or None

    def pinned(self, values: Values) -> Mask:
        inner = self.inner
        return np.concatenate(
            [inner.pinned(own) & bool(inner.at_boundary(own)) for own in self._each(values)]
        )

    def less_singular(self, values: Values) -> Values | None:
        each = list(self._each(values))
        moved = list(map(self.inner.less_singular, each))
        if not any(moved):
            return None
        return stacked([new or old for new, old in zip(moved, each, strict=True)], values[SHARE])

    def wald_limits(self, estimate: Floats, reach: Floats) -> Floats:
        return np.concatenate(
            list(map(self.inner.wald_limits, self._own(estimate), self._own(reach)))
        )

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        pairs = zip(self._own(free), self._each(values), strict=True)
        return sum(self.inner.penalty(part, own, scarcity) for part, own in pairs)

    @property
    def has_penalty(self) -> bool:
        return self.inner.has_penalty
