"""H3 zones: which cell a point is in, and which cells make up a city."""

from collections.abc import Sequence
from dataclasses import dataclass

import h3.api.basic_int as h3
import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.geo import KM_PER_DEGREE, distance_km
from fleetsweep._scenarios.remarks import Remarks
from fleetsweep._scenarios.settings import ZoneSettings

MAX_ZONES = 5_000
_CHUNK = 1_000_000
_PROBE = 100_000
_POINTS_PER_BOX = 16
_SIDES = ("start", "end")


@dataclass(frozen=True)
class Zoning:
    """The zones of a trip log, and each trip's place among them."""

    zones: tuple[str, ...]
    places: tuple[str, ...]
    lat: Floats
    lon: Floats
    origin: Ints
    destination: Ints


def zone_trips(trips: pd.DataFrame, settings: ZoneSettings) -> Zoning:
    cells, ends = trip_cells(trips, settings.resolution)
    visits = sum(np.bincount(end, minlength=len(cells)) for end in ends)
    zones, zone_of_cell = np.unique(_merged(cells, visits, settings), return_inverse=True)
    if len(zones) > MAX_ZONES:
        raise InputError(
            f"The trips fall in {len(zones):,} zones, and the limit is {MAX_ZONES:,}. Lower "
            f"zones.resolution (now {settings.resolution}) or raise zones.merge_below."
        )
    origin, destination = (zone_of_cell.astype(np.int32)[end] for end in ends)
    spots = _meeting_points(trips, origin, destination)
    return Zoning(
        tuple(h3.int_to_str(int(zone)) for zone in zones),
        tuple(spots["name"]),
        spots["lat"].to_numpy(),
        spots["lon"].to_numpy(),
        origin,
        destination,
    )


def trip_cells(trips: pd.DataFrame, resolution: int) -> tuple[Ints, list[Ints]]:
    """The cells that trips touch, and the place in that list of each start and of each end."""
    found = []
    for side in _SIDES:
        lat, lon = trips[f"{side}_lat"].to_numpy(), trips[f"{side}_lon"].to_numpy()
        codes, distinct = pd.factorize(cells_of(lat, lon, resolution), size_hint=1024)
        found.append((codes.astype(np.int32), distinct))
    cells = np.union1d(found[0][1], found[1][1])
    return cells, [np.searchsorted(cells, own).astype(np.int32)[codes] for codes, own in found]


def cells_of(lat: Floats, lon: Floats, resolution: int) -> Ints:
    """H3 takes one point at a time, so stations are looked up once, and free points by a grid."""
    every = len(lat) // _PROBE + 1
    scattered = len(pd.unique(lat[::every])) > _PROBE / 5
    grid = _Grid(lat[::every], lon[::every], len(lat), resolution) if scattered else None
    cells = np.zeros(len(lat), np.int64)
    for first in range(0, len(lat), _CHUNK):
        part = slice(first, first + _CHUNK)
        y, x, found = lat[part], lon[part], cells[part]
        if grid:
            found[:] = grid.cells(y, x)
        rest = np.flatnonzero(found == 0)
        codes, points = pd.factorize(y[rest] + 1j * x[rest], size_hint=1024)
        found[rest] = _cells_one_by_one(points.real, points.imag, resolution)[codes]
    return cells


def locate(lat: Floats, lon: Floats, zones: Sequence[str], within_km: float = 0.0) -> Ints:
    """The zone of each point, or of one outside all zones the nearest `within_km`, or -1."""
    numbers = {h3.str_to_int(zone): number for number, zone in enumerate(zones)}
    resolutions = sorted({h3.get_resolution(cell) for cell in numbers}, reverse=True)
    codes, cells = pd.factorize(cells_of(lat, lon, resolutions[0]), size_hint=1024)
    lineages = ([h3.cell_to_parent(int(cell), level) for level in resolutions] for cell in cells)
    owners = [next((numbers[c] for c in lineage if c in numbers), -1) for lineage in lineages]
    found = np.array(owners, np.int64)[codes]
    if within_km:
        centres = np.array([h3.cell_to_latlng(cell) for cell in numbers])
        reach = np.array([edge_km(h3.get_resolution(cell)) for cell in numbers])
        for point in np.flatnonzero(found < 0):
            beyond = distance_km(lat[point], lon[point], *centres.T) - reach
            found[point] = beyond.argmin() if beyond.min() <= within_km else -1
    return found


def are_cells(names: Sequence[str]) -> bool:
    try:
        return all(h3.is_valid_cell(h3.str_to_int(name)) for name in names)
    except (ValueError, OverflowError):
        return False


def cell_centre(name: str) -> tuple[float, float]:
    lat, lon = h3.cell_to_latlng(h3.str_to_int(name))
    return lat, lon


def edge_km(resolution: int) -> float:
    return float(h3.average_hexagon_edge_length(resolution, "km"))


def warn_if_coarse(trips: pd.DataFrame, resolution: int, remarks: Remarks) -> int:
    """Rounded coordinates put trips in the wrong zones. Returns a resolution that suits them."""
    sample = trips.iloc[:: len(trips) // 100_000 + 1]
    points = np.concatenate([sample[[f"{side}_lat", f"{side}_lon"]] for side in _SIDES])
    for decimals in range(5):
        step_km = KM_PER_DEGREE / 10**decimals
        share = (np.abs(points - points.round(decimals)) < 1e-9).all(axis=1).mean()
        if step_km > edge_km(resolution) and share > 0.1:
            fits = max((level for level in range(13) if edge_km(level) >= step_km), default=0)
            remarks.warn(
                f"Coordinates are coarser than the zones: {share:.0%} are rounded to {decimals} "
                f"decimals ({step_km:.2g} km), and a zone's edge is {edge_km(resolution):.2g} km. "
                f"Set zones.resolution = {fits}."
            )
            return fits
    return resolution


def _cells_one_by_one(lat: Floats, lon: Floats, resolution: int) -> Ints:
    points = zip(lat.tolist(), lon.tolist(), strict=True)
    return np.array([h3.latlng_to_cell(y, x, resolution) for y, x in points], np.int64)


class _Grid:
    """Cells are convex, so a box whose corners share a cell lies wholly in that cell."""

    def __init__(self, lat: Floats, lon: Floats, points: int, resolution: int) -> None:
        lines = round((points / _POINTS_PER_BOX) ** 0.5) + 2
        spans = (np.quantile(values, [0.005, 0.995]) for values in (lat, lon))
        self._axes = [np.linspace(low, high, lines) for low, high in spans]
        north, east = np.meshgrid(*self._axes, indexing="ij")
        at = _cells_one_by_one(north.ravel(), east.ravel(), resolution).reshape(north.shape)
        corner = at[:-1, :-1]
        whole = (corner == at[1:, :-1]) & (corner == at[:-1, 1:]) & (corner == at[1:, 1:])
        self._boxes = np.pad(corner * whole, 1)

    def cells(self, lat: Floats, lon: Floats) -> Ints:
        """0 for a point outside the grid, or in a box that a cell's edge crosses."""
        row, column = (
            np.ceil((values - axis[0]) / max(axis[1] - axis[0], 1e-12)).clip(0, len(axis))
            for values, axis in zip((lat, lon), self._axes, strict=True)
        )
        return np.asarray(self._boxes[row.astype(int), column.astype(int)])


def _merged(cells: Ints, visits: Ints | int, settings: ZoneSettings) -> Ints:
    """Quiet cells give way to their parents (Gottschling 2021, section 5.2)."""
    merged = cells.copy()
    if settings.resolution > 0:
        quiet = visits < np.quantile(visits, settings.merge_below)
        merged[quiet] = [h3.cell_to_parent(int(cell)) for cell in cells[quiet]]
    return merged


def _meeting_points(trips: pd.DataFrame, origin: Ints, destination: Ints) -> pd.DataFrame:
    """By zone, its busiest station, or else the real point nearest to the middle of its trips."""
    sides = []
    for side, zone in zip(_SIDES, (origin, destination), strict=True):
        # An even sample of a huge log, with at least one trip from every zone.
        firsts = np.flatnonzero(~pd.Series(zone).duplicated())
        rows = np.union1d(np.arange(0, len(trips), len(trips) // 500_000 + 1), firsts)
        taken = {part: trips[f"{side}_{part}"].iloc[rows].to_numpy() for part in ("lat", "lon")}
        names = trips[f"{side}_name"].iloc[rows].astype(str).array
        sides.append(pd.DataFrame({"zone": zone[rows], "name": names, **taken}))
    visits = pd.concat(sides, ignore_index=True)
    named = visits["name"] != ""
    visits["uses"] = visits.groupby(["zone", "name"])["lat"].transform("size").where(named, 0)
    middle = visits.groupby(["zone", "name"])[["lat", "lon"]].transform("median")
    visits["off"] = distance_km(visits["lat"], visits["lon"], middle["lat"], middle["lon"])
    visits = visits[visits["uses"] == visits.groupby("zone")["uses"].transform("max")]
    visits = visits[visits["off"] == visits.groupby(["zone", "name"])["off"].transform("min")]
    return visits.sort_values(["zone", "name", "lat", "lon"]).drop_duplicates("zone")
