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


def joined(outlines: Iterable[Floats]) -> tuple[list[float | None], list[float | None]]:
    """Return many outlines as the x and y of one trace, rounded to the metre."""
    x, y = list[float | None](), list[float | None]()
    for outline in outlines:
        closed = np.vstack([outline, outline[:1]]).round(3)
        x += [*closed[:, 0].tolist(), None]
        y += [*closed[:, 1].tolist(), None]
    return x, y
