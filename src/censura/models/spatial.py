"""Geostatistical models with censored sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from censura.data.columns import column_source, row_name
from censura.engines.fields.engine import FieldEngine
from censura.engines.fields.sparse import SparseField
from censura.errors import InputError
from censura.models.base import Model
from censura.models.inputs.field_engines import field_engine, is_small
from censura.models.inputs.formula import Inputs, Options
from censura.models.inputs.sites import Locator, coordinate_names
from censura.models.spatial_fit import SpatialFit
from censura.parts.families import Family
from censura.parts.fields.correlations import SpatialCorrelation
from censura.parts.fields.field import Field, Nugget
from censura.parts.fields.geometry import Geometry
from censura.parts.model import Parts
from censura.results.bound import Prediction

# Older pickles look for the fit's class here.
__all__ = ["Spatial", "SpatialFit"]

_PRECISION = "For rows of unequal precision, use scale= or errors=."


class Spatial(Model):
    """A censored response on a Gaussian field, with the covariance ``sigma2 R + tau2 I``.

    Parameters
    ----------
    formula : str
        One response and its trend, which may hold smooths.
    data : DataFrame
        One row a measurement. Locations may repeat.
    coords : sequence of str
        The columns of coordinates, in one unit of length; distances are Euclidean.
    lonlat : bool, optional
        Whether `coords` are the longitude and the latitude, in degrees. Ranges are then in km.
    time : str, optional
        A column of numbers or dates. It gets a range of its own, `phi_time`, in days for dates.
    anisotropy : bool
        Whether the range depends on the direction. `phi` is then the geometric mean of the
        longest and the shortest; `anisotropy` holds their ratio, and the longest one's bearing.
    correlation : {"exponential", "gaussian", "matern", "power_exponential", "spherical"}
        R, as a function of the distance divided by the range `phi`.
    kappa : float or "estimate", optional
        The smoothness of ``"matern"``, or power of ``"power_exponential"``; by default 1.5.
    nugget : float, optional
        Fixes `tau2`.
    neighbors : int or "all", optional
        Vecchia's approximation with so many neighbours, or none. By default a field is exact up to
        3,162 rows with at most 2,000 censored, and has 20 neighbours beyond (30 with `time`).
    family : {"normal", "student_t"}
        The law of each row's own noise, whose squared scale is `tau2`. The field stays Gaussian.
    weights : str, optional
        A column of counts: a row of weight 2 is two equal measurements at its site. That needs
        `nugget`, `errors`, or a site whose measurements differ.
    nu, nu_min, scale, errors, missing
        As for `Regression`. `scale` and `errors` act on the noise.
    """

    _fit_class = SpatialFit
    _engine: FieldEngine
    _former_options: ClassVar[dict[str, Any]] = {"neighbors": "all"}

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        coords: Sequence[str],
        lonlat: bool | None = None,
        time: str | None = None,
        anisotropy: bool = False,
        correlation: str = "exponential",
        kappa: float | str | None = None,
        nugget: float | None = None,
        neighbors: int | str | None = None,
        family: str = "normal",
        nu: float | None = None,
        nu_min: float = 2.0,
        weights: str | None = None,
        scale: str | None = None,
        errors: Mapping[str, str | float] | None = None,
        missing: str = "raise",
    ) -> None:
        shared = Options(family, nu, nu_min, weights, scale, errors, missing)
        function = SpatialCorrelation.checked(correlation, kappa)
        _check_noise(shared, nugget)
        self._coords = coordinate_names(coords, time)
        needs = [*self._coords, time]
        inputs = Inputs(formula, data, shared, single="Spatial", needs=needs, smooths=True)
        self._locator = Locator.of(inputs.frame, self._coords, lonlat, time)
        if anisotropy not in (True, False) or (anisotropy and len(self._coords) != 2):
            raise InputError("anisotropy must be True or False, and True needs two coordinates.")
        field = Field(
            sites=self._locator.sites(inputs.frame),
            correlation=function,
            geometry=Geometry(time is not None, bool(anisotropy)),
            may_vanish=nugget != 0,
        )
        _check_sites(inputs.frame, field, time)
        noise = Nugget(names=inputs.responses.names, fixed=nugget)
        parts = inputs.parts(inputs.mean(), noise, [field], centred=nugget is None)
        if weights is not None:
            _check_weights(inputs, weights, parts, field, nugget)
        engine = field_engine(inputs.cells.values, parts, neighbors)
        if isinstance(engine, SparseField):
            neighbors = engine.neighbors if neighbors is None else neighbors
        elif is_small(engine.response):
            neighbors = None
        options: dict[str, Any] = {"coords": self._coords, "lonlat": lonlat, "time": time}
        options |= {"anisotropy": anisotropy, "correlation": correlation, "kappa": kappa}
        options |= {"nugget": nugget, "neighbors": neighbors}
        super().__init__(formula, inputs, options, engine)

    def _prediction(self, data: Any, nugget: bool = True) -> Prediction:
        frame, engine, inputs = self._rows(data), self._engine, self._inputs
        field = replace(engine.field, sites=self._locator.sites(frame))
        new = inputs.new_parts(engine.parts, frame, [field])
        law = partial(engine.kriging, new, inputs.readings(frame), bool(nugget))
        return Prediction(frame.index, inputs.responses, law)

    def _block_index(self) -> pd.Index:
        return self.data.index if self._engine.family.heavy else pd.Index(["field"])


def _check_noise(options: Options, nugget: Any) -> None:
    family = Family(options.family, options.nu, options.nu_min).name
    if family not in ("normal", "student_t"):
        raise InputError(
            f"Spatial has family='normal' and 'student_t', not {family!r}: one field cannot show "
            "its own skewness or tails, only those of its noise. Try a log response."
        )
    if nugget is not None and (
        isinstance(nugget, bool) or not (isinstance(nugget, Real) and 0 <= float(nugget) < np.inf)
    ):
        raise InputError(f"nugget={nugget!r} must be a variance, or None to estimate it.")
    if nugget == 0 and options.scale is not None:
        raise InputError("scale= multiplies the nugget, so it cannot go with nugget=0.")
    if nugget == 0 and options.errors is None and (family != "normal" or options.weights):
        raise InputError(
            "Heavy tails and weights act on the noise, so they cannot go with nugget=0."
        )


def _check_sites(frame: pd.DataFrame, field: Field, time: str | None) -> None:
    sites = field.sites
    if len(np.unique(field.geometry.space(sites), axis=0)) < 3:
        raise InputError("A spatial correlation needs three locations or more. Use Regression.")
    if time is not None and np.ptp(sites[:, -1]) == 0:
        raise InputError(f"Column {time!r} (time) never changes, so it has no range. Drop time=.")
    if field.correlation.name == "spherical" and time is not None and sites.shape[1] > 3:
        raise InputError(
            "The spherical correlation is valid in three dimensions at most, and these sites have "
            "more, with their time. Choose another, such as 'exponential'."
        )
    _, firsts, place = np.unique(sites, axis=0, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(firsts[place.ravel()] != np.arange(len(sites)))
    if not field.may_vanish and len(repeats):
        first = firsts[place.ravel()[repeats[0]]]
        raise InputError(
            f"The location of {row_name(frame, first)} is repeated in "
            f"{row_name(frame, repeats[0])}, and nugget=0 would make their values equal. Leave "
            "nugget out, to estimate it."
        )


def _check_weights(inputs: Inputs, name: str, parts: Parts, field: Field, nugget: Any) -> None:
    """A weight counts equal measurements at a site."""
    cells, weights, known = inputs.responses.values[:, 0], parts.weights, parts.errors.known
    assert weights is not None
    source = column_source(inputs.frame, name, "weights")
    source.refuse(
        (cells.is_censored | parts.family.heavy) & (weights > 0) & (weights < 1),
        f"{{value}} is below 1, but in a field a weight counts equal measurements. {_PRECISION}",
    )
    seen = np.column_stack([field.sites, cells.lower])[cells.is_observed & (weights > 0)]
    replicated = len(np.unique(seen, axis=0)) > len(np.unique(seen[:, :-1], axis=0))
    if not (replicated or nugget):
        source.refuse(
            cells.is_observed & (weights > 1) & (known is None or known[:, 0] == 0),
            "{value} counts equal measurements at one site. No site has two that differ, so the "
            "likelihood would grow without end as the nugget fell. Fix it with nugget=. "
            f"{_PRECISION}",
        )
