"""Agglomerative clustering of neighbouring cells by their roads, shape and daily patterns.

This is Algorithm 1 of Szwed, Skrzyński and Wąs (2026).
"""

from dataclasses import dataclass

import h3.api.basic_int as h3
import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.zones.settings import ZoneSettings
from fleetsweep.zones.warping import dtw_distance

_SMALLEST_RING = 5
"""Cells around a pentagon."""
_DIGITS = 9
"""Scores that differ only by rounding are ties, and the first pair wins them."""


@dataclass(frozen=True)
class CellGraph:
    """The cells to group, their features, and which pairs of them are neighbours."""

    cells: Ints
    points: Floats
    """[cell, axis], in km."""
    pairs: Ints
    """[pair, 2]: the cells that may be joined."""
    road_km: Floats
    """By pair, the distance by road."""
    road_length: Floats
    """By cell."""
    vehicles: Floats
    """[cell, step of the day]"""
    departures: Floats


def group_by_similarity(graph: CellGraph, settings: ZoneSettings) -> Ints:
    """Join the most similar neighbours until none may be joined. Return a label for each cell."""
    given = settings.weights
    weights = np.array(
        [given.road_distance, given.road_density, given.shape, given.vehicles, given.departures]
    )
    zones = _Agglomeration(graph)
    while zones.count > (settings.count or 1):
        pair = zones.closest(weights, settings.max_cells)
        if pair is None:
            break
        zones.join(*pair)
        zones.absorb_enclosed(pair[0])
    return zones.label


class _Agglomeration:
    """The zones so far. Each is numbered as one of its cells, whose row holds the zone's sums."""

    def __init__(self, graph: CellGraph) -> None:
        self._cells = graph.cells
        self.count = len(graph.cells)
        self.label = np.arange(self.count)
        self._size = np.ones(self.count, np.int64)
        self._points = graph.points - graph.points.mean(axis=0)
        self._road_length = graph.road_length.copy()
        self._vehicles, self._departures = graph.vehicles.copy(), graph.departures.copy()
        self._first, self._second = graph.pairs.T.copy()
        self._distances = np.zeros((5, len(graph.pairs)))
        """By component and pair, in the order of the weights."""
        self._distances[0] = graph.road_km
        self._measure(np.arange(len(graph.pairs)))

    def closest(self, weights: Floats, max_cells: int) -> tuple[int, int] | None:
        """Return the most similar pair of neighbours that has at most `max_cells`, if any."""
        fits = self._size[self._first] + self._size[self._second] <= max_cells
        if not fits.any():
            return None
        largest = self._distances.max(axis=1)
        scaled = weights / np.where(largest > 0, largest, 1)
        scores = (scaled[:, None] * self._distances).sum(axis=0).round(_DIGITS)
        best = np.where(fits, scores, np.inf).argmin()
        return int(self._first[best]), int(self._second[best])

    def join(self, zone: int, other: int) -> None:
        self.label[self.label == other] = zone
        self.count -= 1
        for sums in (self._size, self._points, self._road_length, self._vehicles, self._departures):
            sums[zone] += sums[other]
        for ends in (self._first, self._second):
            ends[ends == other] = zone
        own = np.flatnonzero((self._first == zone) | (self._second == zone))
        # Where both had the same neighbour, the shorter road is the one that counts.
        own = own[np.argsort(self._distances[0, own], kind="stable")]
        neighbours, firsts = np.unique(
            self._first[own] + self._second[own] - zone, return_index=True
        )
        shortest = own[firsts[neighbours != zone]]
        self._measure(shortest)
        gone = np.setdiff1d(own, shortest)
        self._first, self._second = np.delete(self._first, gone), np.delete(self._second, gone)
        self._distances = np.delete(self._distances, gone, axis=1)

    def absorb_enclosed(self, zone: int) -> None:
        """Join to a zone all the zones that it surrounds."""
        if self._size[zone] < _SMALLEST_RING:
            return
        enclosed = np.isin(self._cells, _in_holes(self._cells[self.label == zone]))
        for other in np.unique(self.label[enclosed]):
            if other != zone:
                self.join(zone, int(other))

    def _measure(self, pairs: Ints) -> None:
        """Update these pairs' differences in road density, shape (Ward's) and daily patterns."""
        first, second = self._first[pairs], self._second[pairs]
        one, other = self._size[first], self._size[second]
        density = self._road_length[first] / one - self._road_length[second] / other
        apart = self._points[first] / one[:, None] - self._points[second] / other[:, None]
        self._distances[1, pairs] = np.abs(density)
        self._distances[2, pairs] = one * other / (one + other) * (apart**2).sum(axis=1)
        for row, patterns in ((3, self._vehicles), (4, self._departures)):
            self._distances[row, pairs] = [
                dtw_distance(patterns[a], patterns[b]) for a, b in zip(first, second, strict=True)
            ]


def _in_holes(cells: Ints) -> list[int]:
    """The cells that these surround."""
    resolution = h3.get_resolution(int(cells[0]))
    return [
        cell
        for part in h3.cells_to_h3shape(cells.tolist(), tight=False)
        for hole in part.holes
        for cell in h3.h3shape_to_cells(h3.LatLngPoly(hole), resolution)
    ]
