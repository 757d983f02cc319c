"""Applies the settings that need no new fit to a fitted market."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError, check_limit
from fleetsweep.core.geo import distance_km
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.scenarios.city import FEW_DAYS, NO_LIMIT, apportion, day_factor
from fleetsweep.studies.competition.market.demand import MarketDemand
from fleetsweep.studies.competition.model import OWN, RIVAL
from fleetsweep.studies.competition.observations import COUNTS, ObservedCounts
from fleetsweep.studies.competition.settings import CompetingVehicle, CompetitionSettings
from fleetsweep.zones.groups import zones_of

if TYPE_CHECKING:
    import xarray as xr

PAPER_PRICES = CompetingVehicle(
    fare_per_minute=0.4, running_cost_per_km=0.175, move_cost_per_km=0.7
)
"""Section 4.4 of the paper, in US dollars."""
ASSUMED_MINUTES = 15.0
_RIDING_KMH = 10.0
_MOST_REQUESTS_A_WEEK = 10_000_000
_MOST_VEHICLES = 1_000_000


@dataclass(frozen=True)
class MarketSetup:
    """The market, fleets, prices and limits of one case."""

    market: MarketDemand
    zones: tuple[str, ...]
    places: tuple[str, ...]
    lat: Floats
    lon: Floats
    distance_km: Floats
    vehicle: str
    standing: Ints
    """Vehicles by operator (own, then all rivals) and zone, now and at the start of every week."""
    fare: Floats
    """What a rental from each zone earns. `margin` is the same after its running cost."""
    margin: Floats
    move_cost: Floats
    parking: Floats
    max_moves: int
    history: ObservedCounts
    covariates: Covariates


def build_setup(settings: CompetitionSettings, inputs: xr.Dataset, remarks: Remarks) -> MarketSetup:
    """Return the case's setup from the fitted market, and add what to know of it to `remarks`."""
    remarks.extend(Remarks(inputs.attrs["notes"], inputs.attrs["warnings"]))
    name, vehicle = next(iter(settings.vehicles.items()), ("vehicle", PAPER_PRICES))
    lat, lon = inputs["lat"].to_numpy().copy(), inputs["lon"].to_numpy().copy()
    km, model = distance_km(lat[:, None], lon[:, None], lat, lon), settings.competition
    history = recorded_history(settings, inputs)
    minutes, rental_km = _rental_lengths(settings, inputs, remarks)
    # `Fares.earnings` adds in another order, which would change the last bits of stored results.
    fare = vehicle.fare + vehicle.fare_per_minute * minutes + vehicle.fare_per_km * rental_km
    margin = fare - vehicle.running_cost_per_km * rental_km
    if margin.min() < 0 or not margin.any():
        raise InputError(
            f"vehicles.{name}: a rental must earn more than its running cost, and from some zones "
            f"it earns {margin.min():.3g} after that. Raise fare, fare_per_minute or fare_per_km."
        )
    staff = (vehicle.move_cost + vehicle.move_cost_per_km * km) * (model.relocation == "staff")
    setup = MarketSetup(
        market=_market(settings, inputs, minutes, _routes(inputs, km, float(rental_km.mean()))),
        zones=zones_of(inputs.attrs),
        places=tuple(inputs.attrs["places"]),
        lat=lat,
        lon=lon,
        distance_km=km,
        vehicle=name,
        standing=_standing(settings, vehicle, inputs, remarks),
        fare=fare,
        margin=margin,
        move_cost=(staff + vehicle.running_cost_per_km * km) * ~np.eye(len(km), dtype=bool),
        parking=_parking(settings, inputs, history),
        max_moves=NO_LIMIT if model.max_moves is None else model.max_moves,
        history=history,
        covariates=Covariates.from_dataset(inputs),
    )
    _remark_on(settings, inputs, setup, remarks)
    return setup


def recorded_history(settings: CompetitionSettings, inputs: xr.Dataset) -> ObservedCounts:
    """Return the counts that the files show, for the own fleet and for all rivals together."""
    available, inflow, outflow = (
        np.moveaxis(_own_and_rivals(settings, inputs, name), 0, 1) for name in COUNTS
    )
    seen = inputs.attrs["supply_is_seen"]
    return ObservedCounts(inputs.attrs["first_period"], available, inflow, outflow, seen)


def _own_and_rivals(settings: CompetitionSettings, inputs: xr.Dataset, name: str) -> Floats:
    """Return a fitted array with two rows: the own fleet, and the real or the assumed rivals."""
    operators, assumed = inputs.attrs["operators"], settings.competition.assumed_rival
    if len(operators) == 1 and assumed is None:
        raise InputError(
            "The files have one operator, so there is no rival to position against. Add the "
            "rivals' trips or snapshots, name the operator column in trips.columns.operator, or "
            "set competition.assumed_rival = 1.0 to invent a rival of your own size."
        )
    if len(operators) > 1 and assumed is not None:
        raise InputError(
            f"competition.assumed_rival is set, but the files have real rivals: "
            f"{some(operators[1:])}. Remove it, and use competition.rival_scale to resize them."
        )
    counts = inputs[name].to_numpy().astype(np.float64)
    return np.stack([counts[0], counts[0] * assumed if assumed else counts[1:].sum(axis=0)])


def _standing(
    settings: CompetitionSettings, vehicle: CompetingVehicle, inputs: xr.Dataset, remarks: Remarks
) -> Ints:
    """Return both fleets by zone, scaled to the sizes that the settings ask for."""
    own, rival = _own_and_rivals(settings, inputs, "standing")
    count = own.sum() if vehicle.count is None else vehicle.count
    if settings.fleet.start not in ("history", "even") and count != own.sum():
        remarks.warn(
            f"The count of {count:,} vehicles is overruled by the {own.sum():,.0f} in fleet.start. "
            "Remove the count, or change the fleet with fleet.scale."
        )
        count = own.sum()
    sizes = (
        round(count * settings.fleet.scale),
        round(rival.sum() * settings.competition.rival_scale),
    )
    if not sizes[OWN] or sum(sizes) > _MOST_VEHICLES:
        raise InputError(
            f"You have {sizes[OWN]:,} vehicles and your rivals {sizes[RIVAL]:,}. You need one, and "
            f"the limit for all is {_MOST_VEHICLES:,}. Check the count, fleet.scale and "
            "competition.rival_scale."
        )
    layout = np.ones_like(own) if settings.fleet.start == "even" else own
    return np.stack([apportion(sizes[OWN], layout), apportion(sizes[RIVAL], rival)])


def _rental_lengths(
    settings: CompetitionSettings, inputs: xr.Dataset, remarks: Remarks
) -> tuple[Floats, Floats]:
    """Return the minutes and kilometres of a rental from each zone, logged or assumed."""
    given = settings.competition.rental_minutes
    minutes = np.full(inputs.sizes["zone"], given or ASSUMED_MINUTES)
    if "rental_km" in inputs:
        logged = inputs["rental_minutes"].to_numpy()
        return minutes if given else logged, inputs["rental_km"].to_numpy()
    km = minutes * _RIDING_KMH / 60
    remarks.note(
        f"Snapshots show no trips, so each rental is assumed to last {minutes[0]:g} minutes and "
        f"to end about {km[0]:.2g} km away (competition.rental_minutes)."
    )
    return minutes, km


def _routes(inputs: xr.Dataset, km: Floats, usual_km: float) -> Floats:
    """Return the log's trips by route, plus a prior of one trip a zone that favours near ends."""
    # On a plane, trips that thin out over this distance have a mean of twice that.
    nearby = np.exp(-np.minimum(km / max(usual_km / 2, 0.1), 30))
    nearby /= nearby.sum(axis=1, keepdims=True)
    return np.asarray(nearby + (inputs["routes"].to_numpy() if "routes" in inputs else 0))


def _market(
    settings: CompetitionSettings, inputs: xr.Dataset, minutes: Floats, routes: Floats
) -> MarketDemand:
    """Return the market's demand, scaled by the settings and by any assumed rival."""
    demand = settings.demand
    scale = demand.scale * (1 + (settings.competition.assumed_rival or 0))
    spread, factors = day_factor(demand, inputs)
    market = MarketDemand(
        period_minutes=demand.period_minutes,
        now=inputs.attrs["now"],
        departures=inputs["departure_rate"].to_numpy() * scale,
        arrivals=inputs["arrival_rate"].to_numpy() * scale,
        routes=routes,
        rental_minutes=minutes,
        day_spread=spread,
        day_factors=factors,
    )
    requests = market.usual(market.departures, market.periods_per_week).sum()
    what = f"demand.scale = {demand.scale:g} gives {{}} requests a week"
    check_limit(requests, _MOST_REQUESTS_A_WEEK, what, "Lower it.")
    return market


def _parking(settings: CompetitionSettings, inputs: xr.Dataset, history: ObservedCounts) -> Floats:
    """Return the most vehicles of all operators that moves may leave in each zone."""
    limit = settings.competition.max_per_zone
    parking = np.full(inputs.sizes["zone"], float(NO_LIMIT))
    if limit == "history":
        parking = np.nan_to_num((history.available + history.inflow).sum(axis=1)).max(axis=0)
    elif limit is not None:
        parking[:] = limit
    return np.minimum(parking, inputs["capacity"].to_numpy()) if "capacity" in inputs else parking


def _remark_on(
    settings: CompetitionSettings, inputs: xr.Dataset, setup: MarketSetup, remarks: Remarks
) -> None:
    """Note the assumptions that the results rest on, and warn of a short history."""
    (own, *rivals), sizes = inputs.attrs["operators"], setup.standing.sum(axis=1)
    if assumed := settings.competition.assumed_rival:
        remarks.note(
            f"The rival is ASSUMED, not observed: a copy of your fleet and trips, times "
            f"{assumed:g}. The gains say what such a rival would mean, and no more."
        )
    else:
        remarks.note(
            f"Your fleet is '{own}', with {counted(sizes[OWN], 'vehicle')}, against "
            f"{sizes[RIVAL]:,} of {some([repr(name) for name in rivals])}."
        )
    remarks.note("In the simulated weeks the rivals never react, and `none` moves nothing at all.")
    if not settings.vehicles:
        remarks.note(
            "There is no [vehicles] table, so prices are the paper's, for cars in dollars."
        )
    if settings.competition.information == "perfect":
        remarks.note("With perfect information, decisions know what is to come. No operator does.")
    if (hours := round(inputs.attrs["hours"])) < FEW_DAYS * 24:
        span = counted(hours // 24, "day") if hours >= 48 else counted(hours, "hour")
        text = (
            f"The history covers only {span}. Every simulated week repeats that pattern, so gains "
            f"are a rough guide and their intervals are too narrow. Give {FEW_DAYS} days or more."
        )
        remarks.warn(text)
        remarks.note(text)
