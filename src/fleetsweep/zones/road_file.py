"""Roads from GeoJSON: one document, or one feature on each line."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError
from fleetsweep.core.limits import json_text
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.stations import is_on_globe
from fleetsweep.inputs.tables.sources import Source, open_sources
from fleetsweep.inputs.tables.table import UnreadableError
from fleetsweep.inputs.tables.text import text_blocks

MAX_BYTES = 2**28
"""Parsed JSON takes about ten times its size."""
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e\x1a\ufeff]*")
_FIX = "Export the roads as GeoJSON LineStrings, in longitude and latitude (WGS 84)."


@dataclass(frozen=True)
class Roads:
    """Straight segments, each [segment, (lat, lon)]. They meet where they share an end."""

    starts: Floats
    ends: Floats


def read_roads(path: Path) -> Roads:
    lines: list[Floats] = []
    for source in open_sources(path):
        try:
            lines += (_points(line) for each in _documents(source) for line in _lines(each))
        except UnreadableError as error:
            raise InputError(f"zones.roads: {source.name} {error}. {_FIX}") from None
    lines = [line for line in lines if len(line) > 1]
    if not lines:
        raise InputError(f"zones.roads: {path} has no LineString or MultiLineString. {_FIX}")
    points = np.vstack(lines)
    for lat, lon in points[~is_on_globe(*points.T)][:1]:
        raise InputError(
            f"zones.roads: {path} has the point [{lon}, {lat}], no place in degrees. {_FIX}"
        )
    return Roads(np.vstack([line[:-1] for line in lines]), np.vstack([line[1:] for line in lines]))


def _blocks(source: Source) -> Iterator[str]:
    size = 0
    # Only numbers are read, so a guess at the code page needs no warning.
    for block in text_blocks(source, None, Remarks()):
        if (size := size + len(block)) > MAX_BYTES:
            raise InputError(
                f"zones.roads: {source.name} has over {MAX_BYTES >> 20:,} MB. Cut it to the city, "
                "and leave out the roads' properties."
            )
        yield block


def _documents(source: Source) -> Iterator[Any]:
    text = json_text(f"zones.roads: {source.name}", _blocks(source), source.disk.size)
    decoder, position = json.JSONDecoder(), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, gap.end())
        except ValueError as error:
            raise UnreadableError(f"is not valid JSON ({error})") from None
        yield document


def _lines(document: Any) -> Iterator[Any]:
    """The coordinates of every line, in the file's order. Points and polygons are passed over."""
    waiting = [document]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list):
            waiting += reversed(item)
        elif not isinstance(item, dict):
            continue
        elif item.get("type") == "LineString":
            yield item.get("coordinates")
        elif item.get("type") == "MultiLineString":
            parts = item.get("coordinates")
            yield from parts if isinstance(parts, list) else [parts]
        else:
            waiting += (item.get(key) for key in ("features", "geometry", "geometries"))


def _points(line: Any) -> Floats:
    if isinstance(line, list) and all(isinstance(position, list) for position in line):
        with suppress(TypeError, ValueError, OverflowError):
            return np.array([(lat, lon) for lon, lat, *_ in line], np.float64)
    raise UnreadableError(f"has a line with the coordinates {str(line)[:60]}")
