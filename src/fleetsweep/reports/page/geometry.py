"""Zones and arrows on a flat map, in kilometres from the middle of the city."""

from collections.abc import Iterable, Sequence

import h3
import numpy as np

from fleetsweep.core import geo
from fleetsweep.core.arrays import Floats


class CellProjection(geo.Projection):
    """Also projects H3 cells."""

    def hexagon(self, cell: str) -> Floats:
        return self.points(*np.array(h3.cell_to_boundary(cell)).T)

    def outline(self, cells: Sequence[str]) -> list[Floats]:
        """Return the rings around some cells. A hole's ring runs backwards, so it stays empty."""
        if len(cells) == 1:
            return [self.hexagon(cells[0])]
        parts = h3.cells_to_h3shape(cells, tight=False)
        rings = (ring for part in parts for ring in (part.outer, *part.holes))
        return [self.points(*np.array(ring).T) for ring in rings]

    def centres(self, cells: Sequence[str]) -> Floats:
        return np.array([self.hexagon(cell).mean(axis=0) for cell in cells])

    def middle(self, cells: Sequence[str]) -> Floats:
        """Return the centre of the most central cell. The centroid might lie outside the zone."""
        centres = self.centres(cells)
        return np.asarray(centres[np.hypot(*(centres - centres.mean(axis=0)).T).argmin()])


def arrow(start: Floats, end: Floats, width: float, least_head: float) -> Floats:
    """Return an arrow's outline. The shaft widens, so direction shows even where heads overlap."""
    length = float(np.hypot(*(end - start)))
    along = (end - start) / length
    across = np.array([-along[1], along[0]])
    wing = width / 2 + max(0.55 * width, least_head)
    neck = length - min(2.2 * wing, 0.6 * length)
    side = np.array([(0, width / 6), (neck, width / 2), (neck, wing)])
    outline = np.vstack([side, [(length, 0)], side[::-1] * (1, -1)])
    corners: Floats = start + outline[:, :1] * along + outline[:, 1:] * across
    return corners


def frame_around(points: Floats) -> tuple[Floats, Floats]:
    """Return the south-west corner and the size of a view that has room for marks at its edge."""
    margin = max(0.1 * np.ptp(points, axis=0).max(), 0.1)
    return points.min(axis=0) - margin, np.ptp(points, axis=0) + 2 * margin


def spread(points: Floats, distance: float, keep_clear: Floats) -> Floats:
    """Return places for labels near the points, at least `distance` from each other.

    Each label takes the first free place on a spiral around its point. None covers `keep_clear`.
    """
    turns = np.arange(48 * len(points) + 48)
    angles = turns * np.pi * (3 - 5**0.5)
    spiral = 0.3 * distance * np.sqrt(turns) * np.exp(1j * angles)
    taken = [complex(*keep_clear)]
    for x, y in points:
        places = complex(x, y) + spiral
        is_free = np.abs(places[:, None] - np.array(taken)).min(axis=1) >= distance
        taken.append(places[is_free.argmax()])
    return np.column_stack([np.real(taken[1:]), np.imag(taken[1:])])


def joined(outlines: Iterable[Floats]) -> tuple[list[float | None], list[float | None]]:
    """Return many outlines as the x and y of one trace, rounded to the metre."""
    x, y = list[float | None](), list[float | None]()
    for outline in outlines:
        closed = np.vstack([outline, outline[:1]]).round(3)
        x += [*closed[:, 0].tolist(), None]
        y += [*closed[:, 1].tolist(), None]
    return x, y
