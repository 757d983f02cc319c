"""Zones and routes as the columns of a plan, named alike in every study."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import pandas as pd

from fleetsweep.core.arrays import Floats, Ints


class ZoneLabels(Protocol):
    """Anything that names its zones and may know where they are, such as a `City`."""

    @property
    def zones(self) -> Sequence[str]: ...

    @property
    def places(self) -> Sequence[str]: ...

    @property
    def lat(self) -> Floats | None: ...

    @property
    def lon(self) -> Floats | None: ...


class ZoneDistances(ZoneLabels, Protocol):
    @property
    def distance_km(self) -> Floats | None: ...


def zone_columns(city: ZoneLabels, zones: Ints, prefix: str = "") -> dict[str, Any]:
    """Return the name of each of these zones, and its place and coordinates where known."""
    columns = {"zone": text_column(city.zones, zones)}
    if any(city.places):
        columns["place"] = text_column(city.places, zones)
    if city.lat is not None and city.lon is not None:
        columns |= {"lat": city.lat[zones].round(6), "lon": city.lon[zones].round(6)}
    return {prefix + name: column for name, column in columns.items()}


def route_columns(city: ZoneDistances, origin: Ints, destination: Ints) -> dict[str, Any]:
    """Return `zone_columns` of both ends after `from_` and `to_`, and any length in `km`."""
    km = {} if city.distance_km is None else {"km": city.distance_km[origin, destination].round(3)}
    return zone_columns(city, origin, "from_") | zone_columns(city, destination, "to_") | km


def text_column(labels: Sequence[str], indices: Ints) -> Any:
    """Look up labels by index, as a column that has the text type even when it is empty."""
    return pd.array([str(labels[index]) for index in indices], dtype="str")


def route_words(row: Mapping[Hashable, Any]) -> str:
    """Describe a row that has `route_columns` as "from A to B"."""
    return "from {} to {}".format(*end_names(row))


def end_names(row: Mapping[Hashable, Any]) -> list[str]:
    """Return what to call the ends of a row with `route_columns`: a place, or else a zone."""
    return [row.get(f"{side}_place") or row[f"{side}_zone"] for side in ("from", "to")]
