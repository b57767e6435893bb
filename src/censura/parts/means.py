"""The linear mean, and the parameters that set a location."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from censura.kernels.arrays import Floats
from censura.parts import penalties
from censura.parts.parameters import Coords, Parameter, Values
from censura.parts.part import Baseline, Formula, Mean
from censura.parts.tape import Tensor


@dataclass(eq=False)
class Coefficients(Parameter):
    """``centre + basis @ free * unit``: a number, a vector, or terms x responses."""

    centre: Floats
    """The value that says "no effect": for a design, the one that predicts the mean response."""
    basis: Floats
    """(terms, terms), such that ``design @ basis`` has orthogonal columns of unit mean square."""
    unit: Floats
    """The residual standard deviation of each response, which scales the optimiser's steps."""
    reach: Floats
    """The whole standard deviation of each response, which scales priors."""

    named = True

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        if not self.shape:
            return self.centre + free[0] * self.unit
        return self.centre + (self.basis @ free.reshape(self.shape)) * self.unit

    def unconstrain(self, values: Values) -> Floats:
        shift = np.atleast_1d((values[self.key] - self.centre) / self.unit)
        return np.linalg.solve(self.basis, shift).ravel()

    def penalty(self, free: Tensor, values: Values, scarcity: float) -> Tensor:
        standard = free * np.broadcast_to(self.unit / self.reach, self.shape).ravel()
        return penalties.for_distance(standard @ standard)


@dataclass(eq=False)
class FieldCoefficients(Coefficients):
    """Coefficients whose first is a field's level, which is the less sure the longer the range."""

    extent: float
    sites: int

    turn = 2

    def level_variance(self, values: Values) -> Tensor:
        """Roughly the variance of the level's estimate."""
        share = values["phi"] / (values["phi"] + 0.75 * self.extent)
        return values["sigma2"] * share + (values["sigma2"] + values["tau2"]) / self.sites


@dataclass(eq=False)
class Intercepts(Parameter):
    """Intercepts of lines, moved as the lines' heights at `pivot` to part them from the slopes."""

    centre: Floats
    unit: Floats
    slopes: Coefficients
    pivot: float

    named, turn = True, 1

    def constrain(self, free: Tensor, values: Values) -> Tensor:
        return self.centre + free * self.unit - values[self.slopes.key] * self.pivot

    def unconstrain(self, values: Values) -> Floats:
        return (values[self.key] + values[self.slopes.key] * self.pivot - self.centre) / self.unit


def whitening_basis(design: Floats) -> Floats:
    """An upper-triangular B such that ``design @ B`` has orthogonal columns of unit mean square."""
    gram = design.T @ design / len(design)
    lengths = np.sqrt(np.diag(gram))
    if not len(gram) or np.linalg.cond(gram / np.outer(lengths, lengths)) < 1e8:
        return np.linalg.inv(np.linalg.cholesky(gram).T)
    return np.linalg.inv(np.linalg.qr(design, mode="r")) * np.sqrt(len(design))


def least_squares(design: Floats, filled: Floats, coords: Coords, name: str = "beta") -> Baseline:
    """Regress `filled`, (rows, responses) with NaN for missing, on the design.

    The coefficients are a matrix if `coords` has two dimensions, and else a vector.
    """
    basis, seen = whitening_basis(design), ~np.isnan(filled)
    mean, reach = np.nanmean(filled, axis=0), np.nanstd(filled, axis=0)
    known = np.where(seen, filled, 0.0)
    white = basis.T @ (design.T @ known) / len(design)
    for k in np.flatnonzero(~seen.all(axis=0)):
        white[:, k] = np.linalg.lstsq(design[seen[:, k]] @ basis, known[seen[:, k], k])[0]
    beta = basis @ white
    residuals = np.where(seen, known - design @ beta, 0.0)
    reach = np.where(reach > 0, reach, np.maximum(np.abs(mean), 1.0))
    unit = np.maximum(np.sqrt((residuals**2).sum(axis=0) / seen.sum(axis=0)), 1e-9 * reach)
    centre = np.outer(basis @ (basis.T @ design.mean(axis=0)), mean)
    each = filled.shape[1 : len(coords)]
    shape = (len(basis), *each)
    parameter = Coefficients(
        name, centre.reshape(shape), basis, unit.reshape(each), reach.reshape(each), coords=coords
    )
    return Baseline([parameter], {name: beta.reshape(shape)}, unit, residuals)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearMean(Mean):
    """``design @ beta + offset``."""

    design: Floats
    terms: tuple[str, ...]
    responses: tuple[str, ...] | None = None
    """Their names, if `beta` has a column for each. Without them it is a vector."""
    offset: Floats | None = None

    by_row = ("design", "offset")

    def baseline(self, filled: Floats) -> Baseline:
        coords: Coords = {"term": self.terms}
        if self.responses is not None:
            coords["response"] = self.responses
        rest = filled if self.offset is None else filled - self.offset[:, None]
        return least_squares(self.design, rest, coords)

    def formula(self, xp: Any) -> Formula:
        design = xp.data(self.design)
        if self.offset is None:
            return lambda values: (design @ values["beta"]).ravel()
        offset = xp.data(np.repeat(self.offset, len(self.responses) if self.responses else 1))
        return lambda values: (design @ values["beta"]).ravel() + offset
