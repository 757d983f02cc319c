"""From settings and a fitted city to one night's problem, with the checks on its inputs."""

from dataclasses import dataclass
from typing import SupportsIndex

import numpy as np
import xarray as xr

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.scenarios.city import NO_LIMIT, City, apportion, build_city
from fleetsweep.scenarios.events import network_of
from fleetsweep.scenarios.simple_forecast import day_weights
from fleetsweep.scenarios.timed_demand import timed_demand
from fleetsweep.solvers.risk import thin_tail_warning
from fleetsweep.studies.fleet_size import check_fleet
from fleetsweep.studies.routes.problem import Night
from fleetsweep.studies.routes.settings import CrewSettings, RoutesSettings
from fleetsweep.studies.routes.simulator import Simulator
from fleetsweep.zones.stations import DEPOT, STATION_REACH_KM

MAX_TRAINING_REQUESTS = 20_000_000
"""The usual 1,000 training scenarios are cut down to about so many requests in all."""
MAX_VEHICLES = 1_000_000
"""The bound has a column for each vehicle."""
_FEWEST_SCENARIOS, _USUAL_SCENARIOS = 100, 1000
_ITERATIONS_PER_VAN = 60_000
_ITERATIONS_PER_SITE_PAIR = 200
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 5_000, 1_500_000
_BACKTEST_SHARE_OF_ITERATIONS = 0.25
_SYNTHETIC_DOCKS_PER_VEHICLE = 2


@dataclass(frozen=True)
class Sites:
    """The names and places of the zones, and after them of the depot."""

    zones: tuple[str, ...]
    places: tuple[str, ...]
    lat: Floats
    lon: Floats
    vehicles: tuple[str, ...]

    def label(self, site: SupportsIndex) -> str:
        return self.places[site] or self.zones[site]


def depot_of(crew: CrewSettings, lat: Floats, lon: Floats) -> tuple[float, float]:
    """Return the depot's latitude and longitude: as given, or those of the most central zone."""
    if crew.depot:
        return crew.depot[0], crew.depot[1]
    central = distance_km(lat[:, None], lon[:, None], lat, lon).sum(axis=1).argmin()
    return float(lat[central]), float(lon[central])


def build_night(settings: RoutesSettings, inputs: xr.Dataset) -> tuple[Night, Sites, City, Remarks]:
    """Return the problem, its names, the city, and the remarks that go beyond the city's own."""
    city, crew, remarks = build_city(settings, settings.vehicles, inputs), settings.crew, Remarks()
    check_fleet(city.initial, limit=MAX_VEHICLES)
    depot = depot_of(crew, city.lat, city.lon)
    sites = Sites(
        (*city.zones, DEPOT),
        (*city.places, "Depot"),
        np.append(city.lat, depot[0]),
        np.append(city.lon, depot[1]),
        city.vehicles,
    )
    is_open = np.ones(len(city.zones), bool)
    if "is_open" in inputs:
        is_open = inputs["is_open"].to_numpy().astype(bool)
    docks = _docks(settings, city, inputs.attrs["synthetic"], remarks)
    stock = _stock(settings, city, docks, is_open, sites, remarks)
    # Riders cannot park at a closed station, unless tonight's stock shows that it is in use.
    docks = np.where(is_open | stock.any(axis=1), docks, 0)
    spares = _spares(crew, city)
    fill_limit = np.append(
        _fill_limit(settings, docks, sites, remarks) * is_open, NO_LIMIT * spares.any()
    )
    stock = np.vstack([stock, spares])
    is_visited = (fill_limit > 0) | stock.any(axis=1)
    drive = _drive(crew, sites, inputs, is_visited)
    _check_shift(crew, sites, drive, is_visited, remarks)

    days = np.array(inputs.attrs["days"], "datetime64[D]").astype(np.int64)
    weights = day_weights(days, settings.demand.half_life_days)
    effective_days = weights.sum() ** 2 / (weights**2).sum() / settings.demand.scale
    simulator = Simulator(
        network_of(docks, city.distance_km, settings.routes.substitution),
        timed_demand(city, effective_days, settings.demand.neighbours, is_open),
        city.distance_km,
        tuple(settings.vehicles.values()),
        settings.routes,
        settings.seed,
    )
    scenarios = _scenarios(settings, simulator.requests_per_scenario)
    for warning in thin_tail_warning(settings.risk, scenarios):
        remarks.warn(warning)
    for name, fares in settings.vehicles.items():
        if not (fares.earnings(np.ones(1), np.ones(1)).any() or settings.routes.lost_request_cost):
            remarks.warn(f"Trips by '{name}' earn nothing. Set vehicles.{name}.fare.")
    iterations = _iterations(settings, int(is_visited.sum()))
    night = Night(
        simulator,
        crew,
        drive,
        stock,
        fill_limit,
        settings.risk,
        settings.solve,
        scenarios,
        iterations,
    )
    return night, sites, city, remarks


def _docks(settings: RoutesSettings, city: City, is_synthetic: bool, remarks: Remarks) -> Ints:
    if city.capacity is not None:
        return city.capacity
    if settings.zones.method == "stations" and is_synthetic:
        rates, cells = city.demand.rates, city.demand.cells
        sizes = np.sqrt(np.bincount(cells.destination, rates, len(city.zones)))
        # The docks follow the count, and not `fleet.scale`, so that a sweep keeps them.
        fleet = city.initial.sum() / settings.fleet.scale
        return apportion(round(_SYNTHETIC_DOCKS_PER_VEHICLE * fleet), sizes)
    if settings.zones.method == "stations":
        remarks.warn(
            "No station has a dock count, so none is ever full, and a van may be sent to leave "
            "more than fits. Set zones.capacity to a station list with a `capacity` column."
        )
    return np.full(len(city.zones), NO_LIMIT)


def _stock(
    settings: RoutesSettings,
    city: City,
    docks: Ints,
    is_open: Bools,
    sites: Sites,
    remarks: Remarks,
) -> Ints:
    """Return tonight's vehicles by zone and type. A guessed stock is made to fit the docks."""
    stock = city.initial.T.astype(np.int64)
    if stock.sum() > docks.sum():
        raise InputError(
            f"The fleet has {stock.sum():,} vehicles, and zones.capacity has only {docks.sum():,} "
            "docks. Check the counts, or lower fleet.scale."
        )
    if settings.fleet.start in ("history", "even"):
        usable = docks * is_open
        return _within_docks(
            stock, usable if usable.sum() >= stock.sum() else docks, city.distance_km
        )
    if len(over := np.flatnonzero(stock.sum(axis=1) > docks)):
        named = [f"{sites.label(z)} ({stock[z].sum():,} in {docks[z]:,} docks)" for z in over]
        remarks.warn(
            f"fleet.start has more vehicles than docks at {counted(len(over), 'station')}: "
            f"{some(named)}. They count as full until enough vehicles have left. If the vehicles "
            "are not there, correct fleet.start or zones.capacity before a van goes for them."
        )
    return stock


def _within_docks(stock: Ints, docks: Ints, distance: Floats) -> Ints:
    """Move what exceeds a zone's docks to the nearest free ones, as riders would have."""
    stock = stock.copy()
    for zone in np.flatnonzero(stock.sum(axis=1) > docks):
        for other in np.argsort(distance[zone], kind="stable"):
            excess, free = stock[zone].sum() - docks[zone], docks[other] - stock[other].sum()
            if excess == 0:
                break
            if free > 0:
                moved = apportion(int(min(excess, free)), stock[zone].astype(float))
                stock[zone], stock[other] = stock[zone] - moved, stock[other] + moved
    return stock


def _fill_limit(settings: RoutesSettings, docks: Ints, sites: Sites, remarks: Remarks) -> Ints:
    """Return the docks. A station of unknown size is filled as if it were the smallest known."""
    is_unknown, sizes = docks >= NO_LIMIT, docks[(docks > 0) & (docks < NO_LIMIT)]
    if settings.zones.method != "stations" or not (is_unknown.any() and len(sizes)):
        return docks
    named = [sites.label(zone) for zone in np.flatnonzero(is_unknown)]
    remarks.warn(
        f"zones.capacity gives no dock count for {counted(len(named), 'station')}: {some(named)}. "
        f"Riders always find a dock there, and vans fill each to {sizes.min():,} at most, the size "
        "of the smallest known station."
    )
    return np.where(is_unknown, sizes.min(), docks)


def _spares(crew: CrewSettings, city: City) -> Ints:
    if isinstance(crew.depot_vehicles, dict):
        return np.array([crew.depot_vehicles.get(name, 0) for name in city.vehicles])
    return apportion(crew.depot_vehicles, city.initial.sum(axis=1).astype(float))


def _drive(crew: CrewSettings, sites: Sites, inputs: xr.Dataset, is_visited: Bools) -> Floats:
    """Return the driving minutes between the sites, with the depot once more at the end."""
    km = distance_km(sites.lat[:, None], sites.lon[:, None], sites.lat, sites.lon)
    minutes = km * crew.detour / crew.speed_kmh * 60
    if crew.travel_minutes:
        table, nearest = inputs["driving_minutes"].to_numpy().copy(), km[-1, :-1].argmin()
        np.fill_diagonal(table, 0)
        if km[-1, nearest] <= STATION_REACH_KM:
            # A depot at a station needs no rows of its own.
            table[-1] = np.where(np.isnan(table[-1]), table[nearest], table[-1])
            table[:, -1] = np.where(np.isnan(table[:, -1]), table[:, nearest], table[:, -1])
            table[-1, nearest], table[nearest, -1] = np.nan_to_num(
                [table[-1, nearest], table[nearest, -1]]
            )
        _refuse_gaps(table, np.append(is_visited[:-1], True), sites)
        # No van stops where the table may have gaps, so any time serves there.
        minutes = np.where(np.isfinite(table), table, crew.shift_minutes)
    return np.pad(minutes, (0, 1), "edge")


def _refuse_gaps(table: Floats, is_needed: Bools, sites: Sites) -> None:
    gaps = ~np.isfinite(table) & is_needed & is_needed[:, None]
    if not gaps.any():
        return
    absent = np.flatnonzero(gaps.sum(axis=0) + gaps.sum(axis=1) == 2 * (is_needed.sum() - 1))
    pairs = [f"from {sites.label(a)} to {sites.label(b)}" for a, b in np.argwhere(gaps)[:3]]
    detail = f"such as {some(pairs)}"
    if len(absent):
        detail = f"and none at all for {some([sites.label(site) for site in absent])}"
    raise InputError(
        f"crew.travel_minutes has gaps: no time for {counted(int(gaps.sum()), 'pair')} of places, "
        f"{detail}. Give both directions of every pair, with the depot as '{DEPOT}', or remove the "
        "setting to drive by crew.speed_kmh."
    )


def _check_shift(
    crew: CrewSettings, sites: Sites, drive: Floats, is_visited: Bools, remarks: Remarks
) -> None:
    """Refuse a crew that could not move one vehicle, and say whether depot or shift is at fault."""
    visited = np.flatnonzero(is_visited)
    if len(visited) < 2 or crew.vans == 0:
        return
    between = np.where(np.eye(len(visited), dtype=bool), np.inf, drive[visited][:, visited])
    work = 2 * (crew.minutes_per_stop + crew.minutes_per_vehicle)
    shortest = (drive[-1, visited][:, None] + between + drive[visited, -1]).min() + work
    zones = visited[visited < len(is_visited) - 1]
    there_and_back = (drive[-1, zones] + drive[zones, -1]).min()
    km = distance_km(sites.lat[-1], sites.lon[-1], sites.lat[:-1], sites.lon[:-1]).min()
    far = (
        f"crew.depot ({sites.lat[-1]:g}, {sites.lon[-1]:g}) is {km:,.1f} km from the nearest zone, "
        f"and driving there and back takes {there_and_back:,.0f} of the shift's "
        f"{crew.shift_minutes:g} minutes. Check that the latitude comes first"
    )
    if shortest > crew.shift_minutes and there_and_back > shortest / 2 and km > 1:
        raise InputError(f"{far}, or raise crew.shift_minutes.")
    if shortest > crew.shift_minutes:
        raise InputError(
            f"crew.shift_minutes = {crew.shift_minutes:g} is too short for any move: the quickest, "
            f"one vehicle between two stops, takes {shortest:,.1f} minutes. Raise it."
        )
    if there_and_back > crew.shift_minutes / 2:
        remarks.warn(f"{far}.")


def _scenarios(settings: RoutesSettings, requests: float) -> int:
    affordable = int(MAX_TRAINING_REQUESTS / max(requests, 1)) // 100 * 100
    usual = min(max(affordable, _FEWEST_SCENARIOS), _USUAL_SCENARIOS)
    scenarios = settings.scenarios.train or usual
    return min(scenarios, settings.backtest.train) if settings.backtest.days else scenarios


def _iterations(settings: RoutesSettings, sites: int) -> int:
    usual = min(_ITERATIONS_PER_VAN * settings.crew.vans, _ITERATIONS_PER_SITE_PAIR * sites**2)
    usual = min(max(usual, _FEWEST_ITERATIONS), _MOST_ITERATIONS)
    share = _BACKTEST_SHARE_OF_ITERATIONS if settings.backtest.days else 1
    return settings.routes.iterations or round(share * usual)
