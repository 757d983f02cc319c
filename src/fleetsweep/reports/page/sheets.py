"""The section for the crews: a map of all routes, and a sheet for each van."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats
from fleetsweep.core.figures import VANS, VanRoutes
from fleetsweep.reports.formats import number, plain
from fleetsweep.reports.page import geometry, route_map
from fleetsweep.reports.page.parts import PageSection, Sheet, Sketch
from fleetsweep.reports.page.plotting import round_step
from fleetsweep.reports.page.results import CaseResults
from fleetsweep.reports.vans import VanRoute, van_routes

_SKETCH = np.array([360.0, 270.0])
"""A sheet's map in its own units, which are about a phone's pixels."""
_MARGIN, _BADGE = 24.0, 19.0


def route_sections(case: CaseResults) -> list[PageSection]:
    """Return a section for each `VanRoutes` figure in which a van goes out."""
    sections = []
    for figure in (each for each in case.figures if isinstance(each, VanRoutes)):
        stops, vans = case.source(figure.source, figure.where), case.table(VANS)
        zones = case.table(figure.zones)
        if stops is None or vans is None or zones is None or stops.empty:
            continue
        routes = van_routes(*(plain(table.to_dict("records")) for table in (stops, vans)))
        sheets = [Sheet(route, _sketch(route, zones)) for route in routes]
        panel = route_map.route_panel(figure, routes, zones)
        sections.append(PageSection("For the crews", [panel], sheets))
    return sections


def _sketch(route: VanRoute, zones: pd.DataFrame) -> Sketch:
    lat, lon = zones["lat"].to_numpy(), zones["lon"].to_numpy()
    projection = geometry.CellProjection.around(lat, lon)
    km = route_map.positions(projection, route.points)
    middle, size = (km.min(axis=0) + km.max(axis=0)) / 2, np.ptp(km, axis=0).clip(0.2)
    scale = float(((_SKETCH - 2 * _MARGIN) / size).min())

    def drawn(points: Floats) -> Floats:
        return np.asarray((points - middle) * (scale, -scale) + _SKETCH / 2)

    path, others = drawn(km), drawn(projection.points(lat, lon))
    others = others[((others > 0) & (others < _SKETCH)).all(axis=1)]
    badges = geometry.spread(path[1:-1], _BADGE, path[0]).clip(_BADGE / 2, _SKETCH - _BADGE / 2)
    length = round_step(_SKETCH[0] / 12 / scale)
    return Sketch(
        color=route_map.van_style(route.van).color,
        path=path.round(1).tolist(),
        badges=badges.round(1).tolist(),
        filled=[route_map.is_loading(stop) for stop in route.stops],
        stations="".join(f"M{x:.0f} {y:.0f}h0" for x, y in others),
        scale=(round(length * scale, 1), f"{number(length)} km, north up"),
    )
