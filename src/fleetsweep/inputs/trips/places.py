"""Finds the city that trips are in, and the files that belong to another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.clock import is_inhabited, timezone_at
from fleetsweep.inputs.remarks import Remarks, some
from fleetsweep.inputs.stations import is_on_globe
from fleetsweep.inputs.trips.columns import SIDES
from fleetsweep.inputs.trips.parsing import ParsedTable, all_batches
from fleetsweep.inputs.trips.settings import USUAL_MAX_KM

_CITY_KM = 25.0
"""Files whose centres are nearer are of one city, even if their trips never meet."""
_ROW = 10_000


def fix_swapped_axes(part: ParsedTable, remarks: Remarks) -> None:
    """Swap latitude and longitude back if most latitudes are above 90, which is impossible."""
    for side in SIDES:
        lat, lon = f"{side}_lat", f"{side}_lon"
        beyond = sum(((np.abs(b[lat]) > 90) & (np.abs(b[lon]) <= 90)).sum() for b in part.batches)
        if 2 * beyond > sum(np.isfinite(batch[lat]).sum() for batch in part.batches):
            _swap_axes(part, side, remarks)


def centre_of(parts: Sequence[ParsedTable]) -> tuple[float, float] | None:
    """Return the city's centre, going by a sample of the trips' starts."""
    batches = all_batches(parts)
    step = sum(len(batch["start"]) for batch in batches) // 100_000 + 1
    lat, lon = (np.concatenate([b[f"start_{x}"][::step] for b in batches]) for x in ("lat", "lon"))
    return busiest_point(lat, lon)


def busiest_point(lat: Floats, lon: Floats) -> tuple[float, float] | None:
    """Return the median of the points in the fullest square degree, or None if there are none.

    The median of all points could fall between two cities.
    """
    usable = is_on_globe(lat, lon)
    if not usable.any():
        return None
    lat, lon = lat[usable], lon[usable]
    square = np.round(lat) * 1000 + np.round(lon)
    fullest = square == pd.Series(square).mode()[0]
    return float(np.median(lat[fullest])), float(np.median(lon[fullest]))


def city_timezone(centre: tuple[float, float] | None, given: str | None, remarks: Remarks) -> str:
    """Return the given time zone, or else that of the centre.

    Warn if the centre would be on land, or in the given zone, only with its axes swapped.
    """
    if centre is None:
        return given or "UTC"
    lat, lon = centre
    here = timezone_at(lat, lon)
    mirrored = timezone_at(lon, lat) if abs(lon) <= 90 else here
    if (is_inhabited(mirrored) and not is_inhabited(here)) or mirrored == given != here:
        remarks.warn(
            f"Latitude and longitude look swapped: latitude {lat:.3f}, longitude {lon:.3f} is "
            f"{'in ' + here if is_inhabited(here) else 'at sea or on ice'}, and the other way "
            f"round is in {mirrored}. If so, swap them in trips.columns (--column) or in the file."
        )
    return given or here


def other_cities(parts: Sequence[ParsedTable], max_km: float, remarks: Remarks) -> set[str]:
    """Return the files whose trips never meet those of the largest group of files, and warn.

    A file that would belong with its latitude and longitude swapped is corrected instead.
    """
    cells = {part.name: _cells(part.batches) for part in parts} if len(parts) > 1 else {}
    waiting = sorted((p for p in parts if len(cells.get(p.name, ()))), key=lambda p: -p.rows)
    groups: list[list[ParsedTable]] = []
    while waiting:
        group, size = [waiting.pop(0)], 0
        while size < len(group):
            size, area = len(group), _area([cells[part.name] for part in group])
            group += [part for part in waiting if np.isin(cells[part.name], area).mean() >= 0.1]
            waiting = [part for part in waiting if all(part is not other for other in group[size:])]
        groups.append(group)
    groups.sort(key=lambda group: -sum(part.rows for part in group))
    return {
        part.name
        for group in groups[1:]
        if _is_other_city(group, groups[0], max_km, remarks)
        for part in group
    }


def _is_other_city(
    group: list[ParsedTable], main: list[ParsedTable], max_km: float, remarks: Remarks
) -> bool:
    centre, own = centre_of(main), centre_of(group)
    if centre is None or own is None:
        return False
    km, names = float(distance_km(*own, *centre)), some([part.name for part in group])
    if km > max_km and distance_km(*own[::-1], *centre) <= _CITY_KM:
        for part in group:
            for side in SIDES:
                _swap_axes(part, side, remarks)
        return False
    if km <= (max_km if max_km > USUAL_MAX_KM else _CITY_KM):
        return False
    one_area = f" If both are one service area, set trips.max_km (--max-km) above {USUAL_MAX_KM:g}."
    remarks.warn(
        f"Set aside as another city's trips: {names}, {km:,.0f} km from those in {main[0].name}. "
        f"To study that city, give its files alone.{one_area * (km <= USUAL_MAX_KM)}"
    )
    return True


def _swap_axes(part: ParsedTable, side: str, remarks: Remarks) -> None:
    remarks.warn(f"{part.name}: latitude and longitude are swapped, and were swapped back.")
    for batch in part.batches:
        batch[f"{side}_lat"], batch[f"{side}_lon"] = batch[f"{side}_lon"], batch[f"{side}_lat"]


def _cells(batches: Sequence[Arrays]) -> Ints:
    """Return the square of a tenth of a degree in which each of a sample of trip ends lies."""
    step = sum(len(batch["start"]) for batch in batches) // 2_000 + 1
    lat, lon = (
        np.concatenate([batch[f"{side}_{axis}"][::step] for batch in batches for side in SIDES])
        for axis in ("lat", "lon")
    )
    usable = is_on_globe(lat, lon)
    return np.asarray(np.floor(lat[usable] * 10) * _ROW + np.floor(lon[usable] * 10), np.int64)


def _area(files: Sequence[Ints]) -> Ints:
    """Return the squares that hold more than stray trips, and their neighbours."""
    squares, counts = np.unique(np.concatenate(files), return_counts=True)
    around = [north * _ROW + east for north in (-1, 0, 1) for east in (-1, 0, 1)]
    return np.unique(squares[counts >= 0.002 * counts.sum(), None] + around)
