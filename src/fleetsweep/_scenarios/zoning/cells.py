"""Which H3 cell a point is in, and which cells touch."""

import h3.api.basic_int as h3
import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._core.geo import EARTH_RADIUS_KM

SIDES = ("start", "end")
_CHUNK = 1_000_000
_PROBE = 100_000
_POINTS_PER_BOX = 16


def trip_cells(trips: pd.DataFrame, resolution: int) -> tuple[Ints, list[Ints]]:
    """The cells that trips touch, and the place in that list of each start and of each end."""
    found = []
    for side in SIDES:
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


def centres_of(cells: Ints) -> Floats:
    """[cell, (lat, lon)]"""
    return np.array([h3.cell_to_latlng(cell) for cell in cells.tolist()])


def touching(cells: Ints) -> Ints:
    """Each pair of cells that share an edge, as places in the list, the lower first."""
    places = {cell: place for place, cell in enumerate(cells.tolist())}
    pairs = [
        (place, places[other])
        for cell, place in places.items()
        for other in h3.grid_disk(cell, 1)
        if places.get(other, -1) > place
    ]
    return np.array(sorted(pairs), np.int64).reshape(-1, 2)


def points_km(lat: Floats, lon: Floats) -> Floats:
    """Points in space, from the middle of the Earth. Within a city, their distances are true."""
    north, east = np.radians(lat), np.radians(lon)
    directions = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.asarray(EARTH_RADIUS_KM * np.column_stack(directions))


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


def edge_km(resolution: int) -> float:
    return float(h3.average_hexagon_edge_length(resolution, "km"))


def straight_km(points: Floats, pairs: Ints) -> Floats:
    """Return the straight-line distance for each pair of indices into `points_km` points."""
    return np.asarray(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1))


def trip_ends_by_cell(ends: list[Ints], cells: int) -> Ints:
    """Return how many trips start or end in each cell, given `ends` from `trip_cells`."""
    return np.bincount(ends[0], minlength=cells) + np.bincount(ends[1], minlength=cells)
