"""Which vehicles a customer can walk to, when both stand at random points of their zones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.geo import KM_PER_DEGREE, distance_km
from fleetsweep.zones.groups import StationZone, stations_among

_POINTS_PER_ZONE = 24
_PROBES_PER_ZONE_COVERED = 32
_FEWEST_PROBES, _MOST_PROBES = 64, 512
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


class Walks(NamedTuple):
    """For a few points in each zone, the zones within a walk. The point's own zone comes first."""

    starts: Ints
    """[zone, point, 2]: where the point's entries begin and end."""
    zone: Ints
    miss: Floats
    """The chance that one vehicle in that zone is too far from the point."""


NO_WALKS = Walks(np.empty((0, 0, 2), np.int64), np.empty(0, np.int64), np.empty(0))
"""Every customer reaches every vehicle in her zone, and no other."""


def walks_within(zones: Sequence[str], walk_km: float) -> Walks:
    """Estimate, from sample points in each zone, the share of every zone within `walk_km`."""
    from fleetsweep.zones.groups import zone_areas_km2
    from fleetsweep.zones.zoning import locate

    if stations := stations_among(zones):
        return _between_stations(stations, walk_km)
    areas, circle = zone_areas_km2(zones), np.pi * walk_km**2
    wanted = _PROBES_PER_ZONE_COVERED * circle / areas.min()
    probes = int(np.clip(wanted, _FEWEST_PROBES, _MOST_PROBES))
    # Points on a golden-angle spiral cover a disc evenly.
    degrees = walk_km / KM_PER_DEGREE * np.sqrt((np.arange(probes) + 0.5) / probes)
    angles = _GOLDEN_ANGLE * np.arange(probes)
    entries = []
    for home, (lat, lon) in enumerate(_points(zones)):
        north = lat[:, None] + degrees * np.sin(angles)
        east = lon[:, None] + degrees * np.cos(angles) / np.cos(np.radians(lat[:, None]))
        for hits in locate(north.ravel(), east.ravel(), zones).reshape(north.shape):
            near, counts = np.unique(hits[hits >= 0], return_counts=True)
            share = np.minimum(counts / probes * circle / areas[near], 1.0)
            order = np.lexsort((-share, near != home))
            entries.append((near[order], 1 - share[order]))
    edges = np.cumsum([0, *(len(near) for near, _ in entries)])
    starts = np.column_stack([edges[:-1], edges[1:]]).reshape(len(zones), -1, 2)
    near, miss = (np.concatenate(part) for part in zip(*entries, strict=True))
    return Walks(starts, near.astype(np.int64), miss)


def _between_stations(stations: Sequence[StationZone], walk_km: float) -> Walks:
    """A station is one point, so a customer reaches all of its vehicles or none. Nearest first."""
    lat, lon = np.array([(station.lat, station.lon) for station in stations]).T
    km = distance_km(lat[:, None], lon[:, None], lat, lon)
    home, near = np.nonzero(km <= walk_km)
    near = near[np.lexsort((km[home, near], home))]
    edges = np.searchsorted(home, np.arange(len(stations) + 1))
    return Walks(np.column_stack([edges[:-1], edges[1:]])[:, None], near, np.zeros(len(near)))


def _points(zones: Sequence[str]) -> list[tuple[Floats, Floats]]:
    """Return, for each zone, the latitudes and longitudes of points that are spread over it."""
    import h3

    from fleetsweep.zones.groups import cells_in
    from fleetsweep.zones.zoning import locate

    spread = []
    for number, zone in enumerate(zones):
        parts = (h3.cell_to_children(c, h3.get_resolution(c) + 2) for c in cells_in(zone))
        lat, lon = np.array([h3.cell_to_latlng(spot) for part in parts for spot in sorted(part)]).T
        # A coarse zone does not include the finer zones that lie in it.
        own = np.flatnonzero(locate(lat, lon, zones) == number)
        own = own if len(own) else np.arange(len(lat))
        chosen = own[(2 * np.arange(_POINTS_PER_ZONE) + 1) * len(own) // (2 * _POINTS_PER_ZONE)]
        spread.append((lat[chosen], lon[chosen]))
    return spread
