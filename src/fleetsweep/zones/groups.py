"""The names of zones, and the cells behind them. Workers import this, so H3 is imported late."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.inputs.remarks import Remarks

STATION_RESOLUTION = 10


class CellGroup(str):
    """The name of a zone of several cells: its busiest cell, `+`, and the number of the others.

    It is a string that also carries its cells. Those are lost when it is stored as text, so a
    fitted city keeps them in an attribute, from which `zones_of` restores them.
    """

    cells: tuple[str, ...]

    def __new__(cls, cells: Sequence[str]) -> Self:
        group = super().__new__(cls, f"{cells[0]}+{len(cells) - 1}")
        group.cells = tuple(cells)
        return group

    def __reduce__(self) -> tuple[type[Self], tuple[tuple[str, ...]]]:
        return type(self), (self.cells,)


class StationZone(str):
    """The name of a zone that is one station: its id, or else its name.

    Where a study needs an area, the station has the small H3 cell that it stands in.
    """

    lat: float
    lon: float
    place: str

    def __new__(cls, name: str, lat: float, lon: float, place: str) -> Self:
        station = super().__new__(cls, name)
        station.lat, station.lon, station.place = lat, lon, place
        return station

    def __reduce__(self) -> tuple[type[Self], tuple[str, float, float, str]]:
        return type(self), (str(self), self.lat, self.lon, self.place)


@dataclass(frozen=True)
class Grouping:
    """The zones, where they are groups of cells or stations."""

    zones: tuple[str, ...]
    outlying: tuple[str, ...]
    """Cells with trips that were left out."""
    remarks: Remarks


def zone_named(cells: Sequence[str]) -> str:
    """Return the name of the zone that has these cells, which are given busiest first."""
    return CellGroup(cells) if len(cells) > 1 else cells[0]


def stations_among(zones: Sequence[str]) -> list[StationZone]:
    """Return the zones that are stations, which are all of a city's zones or none."""
    return [zone for zone in zones if isinstance(zone, StationZone)]


def fewer_zones(zones: Sequence[str]) -> str:
    """Return the way to get fewer zones than these, as the end of a sentence of advice."""
    if stations_among(zones):
        return 'pool the stations with zones.method = "h3"'
    return "lower zones.resolution"


def cells_in(zone: str) -> tuple[str, ...]:
    if isinstance(zone, StationZone):
        import h3

        return (h3.latlng_to_cell(zone.lat, zone.lon, STATION_RESOLUTION),)
    return zone.cells if isinstance(zone, CellGroup) else (zone,)


def zone_attributes(zones: Sequence[str]) -> dict[str, Any]:
    """Return the attributes from which `zones_of` can restore these zones."""
    named = [zone for zone in zones if isinstance(zone, CellGroup | StationZone)]
    more = {
        "zone_cells": {str(zone): list(cells_in(zone)) for zone in named},
        "stations": [[each.lat, each.lon, each.place] for each in stations_among(zones)],
    }
    return {"zones": list(zones)} | {key: value for key, value in more.items() if value}


def zones_of(attributes: Mapping[str, Any]) -> tuple[str, ...]:
    """The zones of a fitted city with their cells, also after it has been stored."""
    if "stations" in attributes:
        pairs = zip(attributes["zones"], attributes["stations"], strict=True)
        return tuple(StationZone(name, *where) for name, where in pairs)
    return tuple(map(zone_named, cells_by_zone(attributes["zones"], attributes)))


def cells_by_zone(names: Iterable[str], attributes: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Return the cells of each named zone, from the attributes of a fitted city."""
    groups = attributes.get("zone_cells", {})
    return [tuple(groups.get(name) or cells_in(name)) for name in names]


def zone_areas_km2(zones: Sequence[str]) -> Floats:
    """The area of each of `City.zones`. A coarser cell loses the finer zones that lie in it."""
    import h3

    areas = {cell: h3.cell_area(cell, "km^2") for zone in zones for cell in cells_in(zone)}
    left = dict(areas)
    for cell, area in areas.items():
        above = (h3.cell_to_parent(cell, level) for level in range(h3.get_resolution(cell)))
        if holders := [parent for parent in above if parent in areas]:
            left[holders[-1]] -= area
    return np.array([sum(left[cell] for cell in cells_in(zone)) for zone in zones])
