"""Finding the H3 cells of millions of points."""

import h3.api.basic_int as h3
import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints

_CHUNK = 1_000_000
_PROBE = 100_000
_POINTS_PER_BOX = 16


def cells_of(lat: Floats, lon: Floats, resolution: int) -> Ints:
    """Return the H3 cell of each point.

    H3 converts one point at a time, which is slow. So points that recur, such as stations, are
    converted once, and scattered points are first looked up in a grid.
    """
    every = len(lat) // _PROBE + 1
    scattered = len(pd.unique(lat[::every])) > _PROBE / 5
    grid = _LookupGrid(lat[::every], lon[::every], len(lat), resolution) if scattered else None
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


def _cells_one_by_one(lat: Floats, lon: Floats, resolution: int) -> Ints:
    points = zip(lat.tolist(), lon.tolist(), strict=True)
    return np.array([h3.latlng_to_cell(y, x, resolution) for y, x in points], np.int64)


class _LookupGrid:
    """A grid of boxes. Cells are convex, so a box whose corners share a cell lies wholly in it."""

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
        """Return each point's cell, or 0 outside the grid and in boxes that a cell edge crosses."""
        row, column = (
            np.ceil((values - axis[0]) / max(axis[1] - axis[0], 1e-12)).clip(0, len(axis))
            for values, axis in zip((lat, lon), self._axes, strict=True)
        )
        return np.asarray(self._boxes[row.astype(int), column.astype(int)])
