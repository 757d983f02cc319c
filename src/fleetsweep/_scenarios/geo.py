"""Distances on the globe."""

import numpy as np
from numpy.typing import ArrayLike

from fleetsweep._core.arrays import Floats

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def distance_km(lat: ArrayLike, lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike) -> Floats:
    """Great-circle distance. The arguments broadcast."""
    north, to_north = np.radians(lat), np.radians(to_lat)
    east = np.radians(to_lon) - np.radians(lon)
    haversine = np.sin((to_north - north) / 2) ** 2
    haversine = haversine + np.cos(north) * np.cos(to_north) * np.sin(east / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))
