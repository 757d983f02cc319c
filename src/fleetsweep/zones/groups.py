"""The names of zones, and the cells behind them. Workers import this, so H3 is imported late."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.inputs.remarks import Remarks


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


@dataclass(frozen=True)
class Grouping:
    """Which cells make up each zone."""

    zones: tuple[str, ...]
    outlying: tuple[str, ...]
    """Cells with trips that were left out."""
    remarks: Remarks


def zone_named(cells: Sequence[str]) -> str:
    """Return the name of the zone that has these cells, which are given busiest first."""
    return CellGroup(cells) if len(cells) > 1 else cells[0]


def cells_in(zone: str) -> tuple[str, ...]:
    return zone.cells if isinstance(zone, CellGroup) else (zone,)


def zone_attributes(zones: Sequence[str]) -> dict[str, Any]:
    """Return the attributes from which `zones_of` can restore these zones."""
    groups = {str(zone): list(zone.cells) for zone in zones if isinstance(zone, CellGroup)}
    return {"zones": list(zones)} | ({"zone_cells": groups} if groups else {})


def zones_of(attributes: Mapping[str, Any]) -> tuple[str, ...]:
    """The zones of a fitted city with their cells, also after it has been stored."""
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
