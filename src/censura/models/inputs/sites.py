"""Read where and when the rows of a spatial model were sampled."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import column_source, numeric_column
from censura.errors import DataWarning, InputError
from censura.kernels.arrays import Floats
from censura.models.inputs.clock import Clock, read_dates

EARTH_RADIUS = 6371.0088
"""The mean radius, in km."""
_LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng)(?![a-z])|longitude", re.IGNORECASE)
_LATITUDE = re.compile(r"(?<![a-z])lat(?![a-z])|latitude", re.IGNORECASE)


def _on_sphere(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees[:, 0] % 360), np.radians(degrees[:, 1])
    across = np.where(np.abs(degrees[:, 1]) == 90, 0.0, np.cos(lat))
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])


def _local_axes(points: Floats) -> Floats:
    """East, north and up at the middle of points on the unit sphere, as columns."""
    x, y, z = points.mean(axis=0)
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.column_stack([east, np.cross(up, east), up])


def _degrees(frame: pd.DataFrame, coords: Sequence[str]) -> Floats:
    columns = [numeric_column(frame, name, "coordinate") for name in coords]
    for name, column, role, most in zip(
        coords, columns, ("longitude", "latitude"), (360, 90), strict=True
    ):
        column_source(frame, name, role).refuse(
            np.abs(column) > most,
            f"{{value}} is no {role} in degrees. With lonlat=True, coords names the longitude "
            "and then the latitude; for projected coordinates, leave lonlat out.",
        )
    return np.column_stack(columns)


def _warn_of_degrees(coords: Sequence[str], points: Floats) -> None:
    """Degrees go by such names, or else lie in their ranges well away from the origin."""
    for lon, lat in ((0, 1), (1, 0)):
        east, north = np.abs(points[:, lon]), np.abs(points[:, lat])
        named = _LONGITUDE.search(coords[lon]) and _LATITUDE.search(coords[lat])
        placed = lon == 0 and (east.min() > 2 or points[:, 0].min() < 0) and north.min() > 10
        wide = np.ptp(points, axis=0).max() > 1
        if east.max() <= 360 and north.max() <= 90 and (named or (placed and wide)):
            squeeze = np.cos(np.radians(north.max()))
            if wide or squeeze < 0.95:
                warnings.warn(
                    f"{coords[lon]!r} and {coords[lat]!r} look like degrees, but are taken as "
                    f"plain coordinates, though a degree east is as little as {squeeze:.2f} of a "
                    "degree north here. If they are degrees, give lonlat=True, with the longitude "
                    "first; if not, lonlat=False silences this.",
                    DataWarning,
                    stacklevel=4,
                )
            return


def coordinate_names(coords: Any, time: str | None) -> list[str]:
    names = [coords] if isinstance(coords, str) else list(coords)
    if not names or len(set(names)) < len(names) or time in names:
        raise InputError(
            f"coords={coords!r} must name different columns, as in ['x', 'y'], and not the time."
        )
    return names


@dataclass(frozen=True)
class Locator:
    """Turns a table's rows into the sites of `parts.fields.geometry`.

    Degrees become points in space, in km. Their distances are chords, on which every correlation
    that is valid in three dimensions stays valid; a chord of 1,000 km is 0.1% short of its arc.
    """

    coords: list[str]
    axes: Floats | None
    """With degrees, the local axes in the middle of the fitted sites."""
    clock: Clock | None

    @classmethod
    def of(cls, frame: pd.DataFrame, names: list[str], lonlat: Any, time: str | None) -> "Locator":
        if lonlat not in (None, True, False):
            raise InputError(f"lonlat={lonlat!r} must be True or False.")
        clock = None if time is None else Clock(time, read_dates(frame, time) is not None)
        if not lonlat:
            locator = cls(names, None, clock)
            if lonlat is None and len(names) == 2:
                _warn_of_degrees(names, locator.plain(frame))
            return locator
        if len(names) != 2 or (_LATITUDE.search(names[0]) and _LONGITUDE.search(names[1])):
            raise InputError(
                f"With lonlat=True, coords={names!r} must name two columns: the longitude, and "
                "then the latitude."
            )
        return cls(names, _local_axes(_on_sphere(_degrees(frame, names))), clock)

    @property
    def columns(self) -> list[str]:
        return self.coords + ([self.clock.name] if self.clock else [])

    def plain(self, frame: pd.DataFrame) -> Floats:
        """The coordinates as the user wrote them."""
        return np.column_stack([numeric_column(frame, name, "coordinate") for name in self.coords])

    def sites(self, frame: pd.DataFrame) -> Floats:
        if self.axes is None:
            points = self.plain(frame)
        else:
            # BLAS could round two equal rows differently, which would part one location in two.
            terms = _on_sphere(_degrees(frame, self.coords))[:, :, None] * self.axes
            points = EARTH_RADIUS * terms.sum(axis=1)
        return np.column_stack([points, self.clock.read(frame)]) if self.clock else points
