"""Van routes for a terminal, a mapping program and a navigation device."""

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

from fleetsweep.core.errors import InputError
from fleetsweep.reports.formats import Row, print_table, print_text, printable
from fleetsweep.reports.vans import Stop, VanRoute

_GPX = {"xmlns": "http://www.topografix.com/GPX/1/1", "version": "1.1", "creator": "fleetsweep"}
_NOT_IN_XML = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}


def print_route(route: VanRoute, width: int) -> None:
    """Print a van's stops within `width` columns. A long name continues on the next line."""
    rows = [
        _depot_row("start", route.start),
        *(row for stop in route.stops for row in _stop_rows(stop)),
        _depot_row("end", route.end),
    ]
    columns = ["stop", "minute", "place", "zone", "load", "leave", "vehicle", "aboard"]
    if not any(stop.code for stop in route.stops):
        columns.remove("zone")
    print_table(rows, columns, f"\n{route.title}: {route.totals}", width)


def route_features(route: VanRoute) -> Iterator[tuple[dict[str, Any] | None, Row]]:
    """Yield the GeoJSON geometry and properties of a van's line, and then of each of its stops."""
    van = ({"day": route.day} if route.day else {}) | {"van": route.van}
    line = {"type": "LineString", "coordinates": [[stop.lon, stop.lat] for stop in route.points]}
    totals = {"stops": len(route.stops), "moves": route.moves, "minutes": route.end.minute}
    yield (line if route.has_coordinates else None), {**van, **totals, "cost": route.cost}
    for stop in route.stops:
        point = {"type": "Point", "coordinates": [stop.lon, stop.lat]}
        where = {"stop": stop.number, "zone": stop.zone, "place": stop.place}
        work = {"instruction": stop.instruction, "counts": stop.counts, "aboard": stop.aboard}
        is_placed = stop.lat is not None and stop.lon is not None
        yield (point if is_placed else None), {**van, **where, **work, "minute": stop.minute}


def print_gpx(routes: Sequence[tuple[str, VanRoute]]) -> None:
    """Print GPX 1.1 with a route for each van. Each comes with the name of its case, or ""."""
    if not all(route.has_coordinates for _, route in routes):
        raise InputError("This plan's stops have no coordinates to navigate by. Use --format csv.")
    root = ElementTree.Element("gpx", _GPX)
    for number, (case, route) in enumerate(routes, 1):
        name = f"{route.title} ({case})" if case else route.title
        element = _add(root, "rte", {}, name=name, desc=route.totals, number=str(number))
        _add_point(element, route.start, f"Start: {route.start.name}")
        for stop in route.stops:
            _add_point(element, stop, f"{stop.number}. {stop.name}: {stop.instruction}")
        _add_point(element, route.end, f"End: {route.end.name}")
    ElementTree.indent(root)
    # Character references keep the file valid UTF-8, whatever the terminal's encoding.
    body = ElementTree.tostring(root, "us-ascii").decode()
    print_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{body}')


def _depot_row(word: str, depot: Stop) -> Row:
    return {"stop": word, "minute": round(depot.minute), "place": depot.name, "aboard": 0}


def _stop_rows(stop: Stop) -> list[dict[str, Any]]:
    rows = [{verb.lower(): count, "vehicle": kind} for verb, count, kind in stop.tasks]
    rows[0] |= {"stop": stop.number, "minute": round(stop.minute)}
    rows[0] |= {"place": stop.name, "zone": stop.code}
    rows[-1] |= {"aboard": stop.aboard}
    return rows


def _add_point(route: ElementTree.Element, stop: Stop, name: str) -> None:
    # The schema takes decimals with no exponent, and longitudes below 180.
    lat, lon = f"{stop.lat:.6f}", f"{stop.lon:.6f}"
    position = {"lat": lat, "lon": f"-{lon}" if lon == "180.000000" else lon}
    # Some apps read a description as HTML, so no name from the data goes there.
    about = f"Arrive at minute {stop.minute:.0f}. Aboard afterwards: {stop.aboard:,}."
    _add(route, "rtept", position, name=name, desc=about)


def _add(
    parent: ElementTree.Element, tag: str, attributes: dict[str, str], **texts: str
) -> ElementTree.Element:
    """Add an element with a child for each text. The schema fixes the children's order."""
    element = ElementTree.SubElement(parent, tag, attributes)
    for child, text in texts.items():
        ElementTree.SubElement(element, child).text = printable(text).translate(_NOT_IN_XML)
    return element
