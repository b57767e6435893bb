"""A population whose random effects act within a nonlinear curve."""

import math
import warnings
from functools import cache, cached_property

import numpy as np
from scipy import special

from censura.data.transforms import Transform
from censura.errors import AccuracyWarning, InputError
from censura.kernels.arrays import Floats
from censura.parts import tape
from censura.parts.curves.effects import CurveEffects
from censura.parts.curves.errors import VarianceTerms, variance_terms
from censura.parts.curves.mean import CurveMean
from censura.parts.parameters import Values
from censura.results.answers.laws import Law, mixing_nodes
from censura.results.answers.population import Population

_HERMITE_NODES = {1: 32, 2: 16, 3: 10, 4: 7}
_POINTS, _MIXING_NODES = 512, 14


@cache
def _scattered(dim: int) -> tuple[Floats, Floats]:
    """Normal points of equal weight, in opposite pairs. They suit a distribution function."""
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(dim, scramble=False).random(_POINTS) + 0.5 / _POINTS)
    points = half if dim == 1 else np.vstack([half, -half])
    return points, np.full(len(points), 1 / len(points))


@cache
def _hermite(dim: int, fewer: int) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_hermitenorm(_HERMITE_NODES.get(dim, 5) - fewer)
    grid = np.indices([len(nodes)] * dim).reshape(dim, -1).T
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)


class CurvePopulation(Population):
    """Its mean is not the curve at effects of zero, but the average of the subjects' curves."""

    @property
    def _effects(self) -> CurveEffects:
        return self.parts.effects[0]  # type: ignore[return-value]

    def nodes(self, plain: bool) -> int:
        return 4 * _POINTS * (1 + _MIXING_NODES * self.parts.family.heavy)

    def check_means(self, values: Values, transforms: list[Transform]) -> None:
        if self.tail_index(values) < math.inf:
            raise InputError(
                f"With {self.parts.family.name} effects inside a curve the mean need not exist. "
                "Ask for statistic='median', or fit family='normal'."
            )
        fine, coarse = (self._mean(values, transforms[0], fewer) for fewer in (0, 1))
        if not np.isfinite(fine).all():
            raise InputError(
                "Some values of the random effects leave the curve undefined or infinite, so it "
                "has no mean. Ask for statistic='median', or write a positive parameter as exp(a)."
            )
        if np.abs(fine - coarse).max() > 0.01 * np.abs(fine).max():
            text = "The mean over the random effects rests on extreme subjects, and may not exist"
            warnings.warn(f"{text}. Prefer statistic='median'.", AccuracyWarning, stacklevel=7)

    def summary(self, values: Values, transforms: list[Transform] | None) -> Floats:
        if transforms:
            return self._mean(values, transforms[0])[:, None]
        law = self._law(values, *_scattered(len(self._effects.names)))
        # A subject whose curve is undefined is no subject.
        defined = np.isfinite(law.offset + law.sd)
        weight = law.weight * defined
        law = Law(
            law.base,
            np.where(defined, law.offset, 0),
            law.delta,
            np.where(defined, law.sd, 1),
            weight / weight.sum(axis=1, keepdims=True),
        )
        return law.median()[:, None]

    def _mean(self, values: Values, transform: Transform, fewer: int = 0) -> Floats:
        with np.errstate(all="ignore"):
            return self._law(values, *_hermite(len(self._effects.names), fewer)).mean(transform)

    @cached_property
    def _variance_terms(self) -> VarianceTerms:
        return variance_terms(self.parts.errors, len(self))

    def _law(self, values: Values, points: Floats, weights: Floats) -> Law:
        mean, rows = self.parts.mean, len(self)
        assert isinstance(mean, CurveMean)
        inflation, chances = mixing_nodes(self.parts.family, values)
        kept = np.argsort(-chances)[:_MIXING_NODES]
        inflation = inflation[kept, None]
        weight = chances[kept, None] * weights / chances[kept].sum()
        variances, axes = np.linalg.eigh(values["D"])
        effects = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T @ points.T
        shifts = np.zeros((len(mean.start), 1, *weight.shape))
        shifts[self._effects.places, 0] = effects[:, None] * np.sqrt(inflation)
        parameters = mean.parameter_values(tape)(values)[..., None, None] + shifts
        columns = np.repeat(mean.columns, weight.size, axis=0)
        curve = mean.expression.evaluate(parameters.reshape(len(shifts), -1), columns)[0]
        curve = curve.reshape(rows, *weight.shape)
        constant, growing, power = self._variance_terms(values)
        variance = constant[:, None, None] + growing[:, None, None] * (curve**2) ** power
        return Law.of(np.zeros(rows), curve, 0.0, np.sqrt(variance * inflation), weight)
