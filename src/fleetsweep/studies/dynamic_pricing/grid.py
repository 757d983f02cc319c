"""The city as a plane in kilometres, tiled with small cells called spots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.geo import Projection
from fleetsweep.zones.groups import STATION_RESOLUTION, cells_in, stations_among

if TYPE_CHECKING:
    import xarray as xr

_RESOLUTION = 9
"""Spots of about 0.1 km², unless the zones are smaller or the city is vast."""
_MOST_SPOTS = 50_000
_PARTS = ("lat", "lon", "zone")


@dataclass(frozen=True)
class SpotGrid:
    """The spots that tile a city's zones. Vehicles are valued once for each spot."""

    lat: Floats
    """With `lon`, the middle of each spot."""
    lon: Floats
    zone: Ints
    """Each spot's zone, in ascending order."""
    radius_km: float
    """The radius of a circle as large as a spot."""

    @classmethod
    def of(cls, zones: Sequence[str]) -> SpotGrid:
        """Tile the zones with H3 cells of one resolution. A station is one spot."""
        import h3

        from fleetsweep.zones.stations import coordinates
        from fleetsweep.zones.zoning import locate

        if stations := stations_among(zones):
            # Two stations may share a cell, and each must have a spot.
            area = h3.average_hexagon_area(STATION_RESOLUTION, "km^2")
            return cls(*coordinates(stations), np.arange(len(zones)), (area / np.pi) ** 0.5)
        cells = [cell for zone in zones for cell in cells_in(zone)]
        levels = np.array([h3.get_resolution(cell) for cell in cells])
        level = max(_RESOLUTION, int(levels.max()))
        # Each H3 cell has seven children.
        while level > levels.max() and (7.0 ** (level - levels)).sum() > _MOST_SPOTS:
            level -= 1
        spots = sorted({spot for cell in cells for spot in h3.cell_to_children(cell, level)})
        lat, lon = np.array([h3.cell_to_latlng(spot) for spot in spots]).T
        zone = locate(lat, lon, zones)
        kept = np.argsort(zone, kind="stable")[np.count_nonzero(zone < 0) :]
        radius = (h3.cell_area(spots[0], "km^2") / np.pi) ** 0.5
        return cls(lat[kept], lon[kept], zone[kept], float(radius))

    @classmethod
    def stored_in(cls, inputs: xr.Dataset) -> SpotGrid:
        """Read the grid that `added_to` wrote into a study's inputs."""
        lat, lon, zone = (inputs[f"spot_{part}"].to_numpy() for part in _PARTS)
        return cls(lat, lon, zone, inputs.attrs["spot_radius_km"])

    def added_to(self, city: xr.Dataset) -> xr.Dataset:
        """Return the fitted city with the grid's arrays added."""
        parts = {f"spot_{part}": ("spot", getattr(self, part)) for part in _PARTS}
        return city.assign(parts).assign_attrs(spot_radius_km=self.radius_km)

    @cached_property
    def centres(self) -> Floats:
        """Return each spot's kilometres east and north of the city's centre."""
        return self.projection.points(self.lat, self.lon)

    @property
    def zone_km2(self) -> Floats:
        return np.asarray(np.diff(self._zone_starts) * np.pi * self.radius_km**2)

    @cached_property
    def projection(self) -> Projection:
        # The centre has a spot's own longitude, since a mean would fail across the date line.
        return Projection(float(np.median(self.lat)), float(np.sort(self.lon)[len(self.lon) // 2]))

    def scatter(self, zones: Ints, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Draw a random point in each of these zones, and return the points and their spots."""
        pick, angle, radial = rng.random((3, len(zones)))
        first, end = self._zone_starts[zones], self._zone_starts[zones + 1]
        spots = first + (pick * (end - first)).astype(np.int64)
        direction = np.column_stack([np.cos(2 * np.pi * angle), np.sin(2 * np.pi * angle)])
        return self.centres[spots] + (self.radius_km * np.sqrt(radial))[:, None] * direction, spots

    def zone_means(self, by_spot: Floats) -> Floats:
        """Average an array with a row for each spot over the spots of each zone."""
        totals = np.add.reduceat(by_spot, self._zone_starts[:-1])
        return np.asarray(totals / np.diff(self._zone_starts)[:, None])

    @cached_property
    def _zone_starts(self) -> Ints:
        return np.searchsorted(self.zone, np.arange(self.zone[-1] + 2))
