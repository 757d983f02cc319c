"""The H3 cells that trips touch, and their centres, neighbours and distances."""

import h3.api.basic_int as h3
import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.geo import EARTH_RADIUS_KM
from fleetsweep.inputs.cell_lookup import cells_of

SIDES = ("start", "end")


def trip_cells(trips: pd.DataFrame, resolution: int) -> tuple[Ints, list[Ints]]:
    """Return the sorted cells that trips touch, and each start's and end's index among them."""
    found = []
    for side in SIDES:
        lat, lon = trips[f"{side}_lat"].to_numpy(), trips[f"{side}_lon"].to_numpy()
        codes, distinct = pd.factorize(cells_of(lat, lon, resolution), size_hint=1024)
        found.append((codes.astype(np.int32), distinct))
    cells = np.union1d(found[0][1], found[1][1])
    return cells, [np.searchsorted(cells, own).astype(np.int32)[codes] for codes, own in found]


def centres_of(cells: Ints) -> Floats:
    """Return a row of latitude and longitude for each cell."""
    return np.array([h3.cell_to_latlng(cell) for cell in cells.tolist()])


def touching(cells: Ints) -> Ints:
    """Return a row of two indices, the lower first, for each pair of cells that share an edge."""
    places = {cell: place for place, cell in enumerate(cells.tolist())}
    pairs = [
        (place, places[other])
        for cell, place in places.items()
        for other in h3.grid_disk(cell, 1)
        if places.get(other, -1) > place
    ]
    return np.array(sorted(pairs), np.int64).reshape(-1, 2)


def points_km(lat: Floats, lon: Floats) -> Floats:
    """Return Earth-centred Cartesian coordinates in kilometres.

    Within a city, Euclidean distances between them equal those on the ground. Unlike a flat map
    they need no centre, so cells and roads can be converted separately.
    """
    north, east = np.radians(lat), np.radians(lon)
    directions = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.asarray(EARTH_RADIUS_KM * np.column_stack(directions))


def edge_km(resolution: int) -> float:
    """Return the mean edge length of the cells at an H3 resolution."""
    return float(h3.average_hexagon_edge_length(resolution, "km"))


def straight_km(points: Floats, pairs: Ints) -> Floats:
    """Return the straight-line distance for each pair of indices into `points_km` points."""
    return np.asarray(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1))


def trip_ends_by_cell(ends: list[Ints], cells: int) -> Ints:
    """Return how many trips start or end in each cell, given `ends` from `trip_cells`."""
    return np.bincount(ends[0], minlength=cells) + np.bincount(ends[1], minlength=cells)
