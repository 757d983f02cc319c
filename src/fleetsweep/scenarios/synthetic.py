"""A generated city for demos. None of it is real, and it lies in the open Atlantic."""

from collections.abc import Sequence

import h3
import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats
from fleetsweep.core.geo import KM_PER_DEGREE, distance_km
from fleetsweep.inputs.days import DAY, is_of_kind
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.trips.log import TripLog

_CENTRE = (30.0, -40.0)
_RINGS = 4
_FIRST_MONDAY = int(np.datetime64("2024-04-01").astype(int))
_DAYS = 112
_DAY_SPREAD = 0.2
_SEED = 0
_COMPASS = (
    "East",
    "North-east",
    "North",
    "North-west",
    "West",
    "South-west",
    "South",
    "South-east",
)

Flow = tuple[str, str, int, int, float, float]
"""Origin and destination land use, trips on a weekday and a weekend day, peak hour and width."""

# Fewer ride home than to work, because homes are uphill. So vehicles pile up in the centre.
_FLOWS = (
    ("homes", "jobs", 1050, 120, 8.0, 1.0),
    ("jobs", "homes", 550, 100, 17.3, 1.3),
    ("jobs", "jobs", 300, 150, 12.7, 1.5),
    ("homes", "homes", 350, 700, 14.0, 3.5),
    ("homes", "leisure", 300, 700, 18.5, 2.2),
    ("leisure", "homes", 150, 400, 21.0, 1.4),
)


def synthetic_log(types: Sequence[str] = ("bike",), flows: Sequence[Flow] = _FLOWS) -> TripLog:
    """Sixteen weeks of trips in 61 zones, the same on every call. Types share them evenly."""
    rng = np.random.default_rng(_SEED)
    stations = _stations(rng)
    lat, lon = stations["lat"].to_numpy(), stations["lon"].to_numpy()
    km = distance_km(lat[:, None], lon[:, None], lat, lon)
    start, route = _requests(stations, km, flows, rng)
    origin, destination = np.divmod(route.astype(np.int64), len(stations))
    minutes = (3 + 4.5 * km[origin, destination]) * rng.lognormal(0, 0.2, len(start))
    trips = pd.DataFrame(
        {
            "start": start.astype(np.int64).astype("datetime64[s]"),
            "end": (start + 60 * minutes).astype(np.int64).astype("datetime64[s]"),
            "minutes": minutes,
            "start_lat": lat[origin],
            "start_lon": lon[origin],
            "end_lat": lat[destination],
            "end_lon": lon[destination],
            "start_name": pd.Categorical.from_codes(origin, pd.Index(stations["name"])),
            "end_name": pd.Categorical.from_codes(destination, pd.Index(stations["name"])),
            "vehicle_type": pd.Categorical(rng.choice(list(types), len(start))),
            "operator": pd.Categorical([""] * len(start)),
            "vehicle": np.int32(-1),
        }
    ).sort_values("start", kind="stable", ignore_index=True)
    remarks = Remarks(["The city and its trips are synthetic: generated, not real data."])
    return TripLog(trips, "UTC", remarks=remarks, synthetic=True)


def _stations(rng: np.random.Generator) -> pd.DataFrame:
    """Place a station in each cell, with weights for the homes, jobs and leisure around it."""
    cells = sorted(h3.grid_disk(h3.latlng_to_cell(*_CENTRE, 8), _RINGS))
    lat, lon = np.array([h3.cell_to_latlng(cell) for cell in cells]).T
    # The demo's trips depend on this sinusoidal projection, which `geo.Projection` is not.
    north = (lat - lat.mean()) * KM_PER_DEGREE
    east = (lon - lon.mean()) * KM_PER_DEGREE * np.cos(np.radians(lat))
    radius = np.hypot(north, east)
    bearing = np.round(np.arctan2(north, east) / (np.pi / 4)).astype(int)
    district = pd.Series(np.where(radius < 1.2, "Centre", np.array(_COMPASS)[bearing]))
    number = district.groupby(district).cumcount() + 1
    variation = rng.lognormal(0, 0.35, (3, len(cells)))
    return pd.DataFrame(
        {
            "name": [f"Demo {name} {n}" for name, n in zip(district, number, strict=True)],
            "lat": lat,
            "lon": lon,
            "homes": variation[0] * (0.2 + radius) * np.exp(0.25 * north),
            "jobs": variation[1] * (0.01 + np.exp(-(radius**2) / 1.5)),
            "leisure": variation[2] * (0.02 + np.exp(-(east**2 + (north + 2.5) ** 2) / 1.5)),
        }
    )


def _requests(
    stations: pd.DataFrame, km: Floats, flows: Sequence[Flow], rng: np.random.Generator
) -> Floats:
    """Draw trips by a gravity model. Return a row of start times and one of flat route indices."""
    days = _FIRST_MONDAY + np.arange(_DAYS)
    day_factor = rng.gamma(1 / _DAY_SPREAD**2, _DAY_SPREAD**2, _DAYS)
    drawn = []
    for source, target, weekday, weekend, peak, width in flows:
        usual = np.where(is_of_kind(days, "weekdays"), weekday, weekend)
        day = np.repeat(days, rng.poisson(usual * day_factor))
        gravity = np.outer(stations[source], stations[target]) * np.exp(-km / 2.5)
        route = rng.choice(gravity.size, len(day), p=gravity.ravel() / gravity.sum())
        drawn.append([day * DAY + rng.normal(peak, width, len(day)) % 24 * 3600, route])
    return np.concatenate(drawn, axis=1)
