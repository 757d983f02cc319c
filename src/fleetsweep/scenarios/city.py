"""A fitted city, in the form that optimisation models and simulators use.

Every worker imports this module, so it must not import pandas or xarray at run time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.remarks import counted
from fleetsweep.scenarios.demand import (
    DailyRequests,
    Demand,
    DemandCells,
    HistoryDemand,
    PoissonDemand,
)
from fleetsweep.zones.groups import zones_of

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.scenarios.settings import CitySettings, DemandSettings, VehicleSettings

NO_LIMIT = 1_000_000_000
"""The capacity of a zone whose limit is not known."""
MAX_REQUESTS_PER_DAY = 20_000_000
FEW_DAYS = 14
"""A fit on fewer days than this comes with a warning."""
_DAYS_UNSEEN = 14


@dataclass(frozen=True)
class City:
    """The zones, travel times, starting fleet and demand model of one case."""

    zones: tuple[str, ...]
    """H3 cells, or `CellGroup`s. A coarser cell covers those of its children that are not listed.
    """
    places: tuple[str, ...]
    """The name of each zone's busiest station, or "" where it has none."""
    lat: Floats
    """With `lon`, a point in each zone where trips start or end."""
    lon: Floats
    vehicles: tuple[str, ...]
    period_minutes: int
    distance_km: Floats
    """By origin and destination, in a straight line."""
    trip_minutes: Floats
    """The typical duration by type, origin and destination."""
    initial: Ints
    """Vehicles by type and zone before any move."""
    capacity: Ints | None
    """The most vehicles that each zone holds, or None if `zones.capacity` is not set."""
    demand: Demand
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def build_city(
    settings: CitySettings, vehicles: Mapping[str, VehicleSettings], inputs: xr.Dataset
) -> City:
    """Build a city from a fitted dataset, applying the settings that need no new fit.

    Args:
        settings: The study's settings. The scales and the demand distribution are applied here.
        vehicles: The `[vehicles]` tables by name, in the order that they were fitted in.
        inputs: The dataset that `fit_city` returned.

    Raises:
        InputError: A vehicle count is missing, or the scaled demand is too large to draw.
    """
    lat, lon = inputs["lat"].to_numpy(), inputs["lon"].to_numpy()
    distances = distance_km(lat[:, None], lon[:, None], lat, lon)
    notes, warnings = _remarks(settings.demand, inputs)
    return City(
        zones=zones_of(inputs.attrs),
        places=tuple(inputs.attrs["places"]),
        lat=lat,
        lon=lon,
        vehicles=tuple(vehicles),
        period_minutes=settings.demand.period_minutes,
        distance_km=distances,
        trip_minutes=_trip_minutes(inputs, distances),
        initial=_initial(settings, vehicles, inputs),
        capacity=inputs["capacity"].to_numpy() if "capacity" in inputs else None,
        demand=_demand(settings.demand, inputs),
        notes=notes,
        warnings=warnings + _unused_counts(vehicles, inputs),
    )


def apportion(total: int, weights: Floats) -> Ints:
    """Split a whole number in proportion to the weights, by the largest remainder method."""
    weights = weights if weights.any() else np.ones(len(weights))
    exact = total * weights / weights.sum()
    whole: Ints = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def _initial(
    settings: CitySettings, vehicles: Mapping[str, VehicleSettings], inputs: xr.Dataset
) -> Ints:
    """Return the starting vehicles by type and zone, as `fleet.start` places them."""
    positions = _positions(vehicles, inputs)
    from_file = positions is not None
    standing = (inputs["overnight"].to_numpy() if positions is None else positions).astype(float)
    if settings.fleet.start == "even":
        standing = np.ones_like(standing)
    rows = []
    for (name, vehicle), weights in zip(vehicles.items(), standing, strict=True):
        if vehicle.count is None and not from_file:
            raise InputError(
                f"vehicles.{name}.count is missing. Give the number of vehicles, "
                "or set fleet.start to a file of today's positions."
            )
        count = weights.sum() if from_file or vehicle.count is None else vehicle.count
        rows.append(apportion(round(count * settings.fleet.scale), weights))
    return np.stack(rows)


def _positions(vehicles: Mapping[str, VehicleSettings], inputs: xr.Dataset) -> Ints | None:
    """Return tonight's vehicles by type and zone, where a file or the log's end gives them.

    A log also holds vehicles that have since left the streets. So a type is its `count` most
    recently seen vehicles or, with no count, those that were seen lately.
    """
    if "last_zone" not in inputs:
        return inputs["positions"].to_numpy() if "positions" in inputs else None
    zone, kind, age = (inputs[f"last_{name}"].to_numpy() for name in ("zone", "type", "age_days"))
    rows = []
    for number, vehicle in enumerate(vehicles.values()):
        is_present = (kind == number) & ((age <= _DAYS_UNSEEN) | (vehicle.count is not None))
        rows.append(np.bincount(zone[is_present][: vehicle.count], minlength=inputs.sizes["zone"]))
    return np.array(rows)


def _unused_counts(vehicles: Mapping[str, VehicleSettings], inputs: xr.Dataset) -> tuple[str, ...]:
    """Warn of counts that today's positions overrule: only vehicles that exist can be moved."""
    if (positions := _positions(vehicles, inputs)) is None:
        return ()
    totals = positions.sum(axis=1)
    return tuple(
        f"vehicles.{name}.count is {vehicle.count:,}, but fleet.start has {total:,} vehicles of "
        "that type, and those are used. Remove the count, or change the fleet with fleet.scale."
        for (name, vehicle), total in zip(vehicles.items(), totals, strict=True)
        if vehicle.count not in (None, total)
    )


def _demand(settings: DemandSettings, inputs: xr.Dataset) -> Demand:
    parts = (inputs[f"cell_{name}"] for name in ("period", "origin", "destination", "vehicle"))
    cells = DemandCells(inputs.attrs["periods"], *(part.to_numpy() for part in parts))
    rates = inputs["rate"].to_numpy() * settings.scale
    if rates.sum() > MAX_REQUESTS_PER_DAY:
        raise InputError(
            f"demand.scale = {settings.scale:g} gives {rates.sum():,.0f} requests a day, and the "
            f"limit is {MAX_REQUESTS_PER_DAY:,}. Lower it."
        )
    if settings.distribution == "history":
        starts = np.concatenate([[0], np.cumsum(inputs["day_trips"].to_numpy())])
        return HistoryDemand(
            cells, DailyRequests(starts, inputs["trip_cell"].to_numpy()), settings.scale
        )
    return PoissonDemand(cells, rates, *day_factor(settings, inputs))


def day_factor(settings: DemandSettings, inputs: xr.Dataset) -> tuple[float, Floats | None]:
    """Return the daily factor's spread, and its calibrated values if those are to be drawn."""
    if settings.distribution == "poisson":
        return 0.0, None
    if settings.day_spread is not None:
        return settings.day_spread, None
    factors = inputs["day_factor"].to_numpy() if settings.is_calibrated else None
    return inputs.attrs["day_spread"], factors


def _trip_minutes(inputs: xr.Dataset, distances: Floats) -> Floats:
    """Use each well-used route's median duration, and a line in distance for the other routes."""
    fixed, pace = inputs["fixed_minutes"].to_numpy(), inputs["minutes_per_km"].to_numpy()
    minutes: Floats = fixed[:, None, None] + pace[:, None, None] * distances
    minutes.flat[inputs["route_index"].to_numpy()] = inputs["route_minutes"].to_numpy()
    return minutes


def _remarks(
    settings: DemandSettings, inputs: xr.Dataset
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the notes and the warnings, leaving out notes on rates that are not used."""
    notes, warnings = list(inputs.attrs["notes"]), list(inputs.attrs["warnings"])
    uses_rates = settings.distribution != "history"
    if uses_rates and inputs.attrs["outlook"]:
        notes.append(inputs.attrs["outlook"])
    if uses_rates and inputs.attrs["correction"]:
        notes.append(inputs.attrs["correction"])
    elif not inputs.attrs["synthetic"]:
        notes.append("Demand is a lower bound: a log shows no requests where no vehicle stood.")
    if (days := inputs.sizes["day"]) < FEW_DAYS:
        warnings.append(
            f"Demand is fitted on only {counted(days, 'day')}, so the spread between days, "
            f"and with it every figure of risk, is unreliable. Give {FEW_DAYS} days or more."
        )
    return tuple(notes), tuple(warnings)
