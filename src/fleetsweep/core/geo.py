"""Distances on the globe, and a flat map of a city."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fleetsweep.core.arrays import Floats

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def distance_km(lat: ArrayLike, lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike) -> Floats:
    """Great-circle distance. The arguments broadcast."""
    north, to_north = np.radians(lat), np.radians(to_lat)
    east = np.radians(to_lon) - np.radians(lon)
    haversine = np.sin((to_north - north) / 2) ** 2
    haversine = haversine + np.cos(north) * np.cos(to_north) * np.sin(east / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))


@dataclass(frozen=True)
class Projection:
    """The equirectangular projection around one point, which is accurate enough within a city."""

    lat: float
    lon: float

    @classmethod
    def around(cls, lat: Floats, lon: Floats) -> Self:
        """Return the projection centred on the median of these points."""
        # Counting from one of the points keeps a city on the date line in one piece.
        return cls(float(np.median(lat)), float(lon[0] + np.median(_wrapped(lon - lon[0]))))

    def points(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """Return kilometres east and north of the centre, one row for each point."""
        east = _wrapped(np.asarray(lon, float) - self.lon) * np.cos(np.radians(self.lat))
        north = np.asarray(lat, float) - self.lat
        return np.asarray(KM_PER_DEGREE * np.column_stack([east, north]))


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180
