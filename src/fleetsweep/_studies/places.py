"""Zones and routes as the columns of a plan, named alike in every study."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import pandas as pd

from fleetsweep._core.arrays import Floats, Ints


class Mapped(Protocol):
    @property
    def zones(self) -> Sequence[str]: ...

    @property
    def places(self) -> Sequence[str]: ...

    @property
    def lat(self) -> Floats | None: ...

    @property
    def lon(self) -> Floats | None: ...


def zone_columns(city: Mapped, zones: Ints, prefix: str = "") -> dict[str, Any]:
    columns = {"zone": text_column(city.zones, zones)}
    if any(city.places):
        columns["place"] = text_column(city.places, zones)
    if city.lat is not None and city.lon is not None:
        columns |= {"lat": city.lat[zones].round(6), "lon": city.lon[zones].round(6)}
    return {prefix + name: column for name, column in columns.items()}


def end_columns(city: Mapped, origin: Ints, destination: Ints) -> dict[str, Any]:
    return zone_columns(city, origin, "from_") | zone_columns(city, destination, "to_")


def text_column(labels: Sequence[str], indices: Ints) -> Any:
    return pd.array([str(labels[index]) for index in indices], dtype="str")


def route_words(row: Mapping[Hashable, Any]) -> str:
    """For a row with `end_columns`."""
    start, end = (row.get(f"{side}_place") or row[f"{side}_zone"] for side in ("from", "to"))
    return f"from {start} to {end}"
