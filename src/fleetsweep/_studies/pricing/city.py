"""From settings and loaded inputs to a market."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.city import MAX_REQUESTS_PER_DAY, build_city
from fleetsweep._scenarios.demand import Cells, PoissonDemand
from fleetsweep._scenarios.matching import walk_reach, zone_areas_km2
from fleetsweep._scenarios.settings import MINUTES_PER_DAY
from fleetsweep._studies.pricing import paper_city
from fleetsweep._studies.pricing.market import Market, Tariff

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._studies.pricing.settings import ModelSettings, PricingSettings

_MOST_ROUTES = 20_000_000
_MANY_LONG_TRIPS = 0.25


@dataclass(frozen=True)
class Places:
    zones: tuple[str, ...]
    places: tuple[str, ...] = ()
    lat: Floats | None = None
    lon: Floats | None = None

    def label(self, zone: int) -> str:
        return (self.places[zone] if self.places else "") or self.zones[zone]


@dataclass(frozen=True)
class Built:
    market: Market
    places: Places
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def build_market(settings: PricingSettings, inputs: xr.Dataset) -> Built:
    if settings.pricing.paper_zones:
        return _from_paper(settings, settings.pricing.paper_zones)
    model, city = settings.pricing, build_city(settings, settings.vehicles, inputs)
    _check_routes(len(city.zones), city.period_minutes, "zones.resolution")
    cells = city.demand.cells
    market = Market(
        _tariff(model),
        city.initial.sum(axis=0).astype(np.float64),
        city.demand,
        city.trip_minutes[cells.vehicle, cells.origin, cells.destination].astype(np.float64),
        walk_reach(model.walk_km, zone_areas_km2(city.zones))
        if model.walk_km
        else np.ones(len(city.zones)),
    )
    _check_counts(market)
    notes = [*city.notes, "How demand answers a price (pricing.demand_factors) is assumed."]
    if len(city.vehicles) > 1:
        notes.append("All vehicle types count as one fleet, and a customer takes any of them.")
    return Built(
        market,
        Places(city.zones, city.places, city.lat, city.lon),
        tuple(notes),
        city.warnings + _long_trips(market, city.period_minutes) + _no_margin(model),
    )


def _from_paper(settings: PricingSettings, zones: int) -> Built:
    model, demand = settings.pricing, settings.demand
    _check_routes(zones, demand.period_minutes, "pricing.paper_zones")
    rates = paper_city.request_rates(zones, demand.period_minutes) * demand.scale
    period, origin, destination = np.indices(rates.shape, np.int32).reshape(3, -1)
    cells = Cells(len(rates), period, origin, destination, np.zeros_like(period))
    spread = demand.day_spread if demand.distribution == "day-factor" else None
    vehicles = paper_city.VEHICLES_PER_ZONE * settings.fleet.scale
    if model.noise is None and vehicles % 1:
        raise InputError(
            f"fleet.scale = {settings.fleet.scale:g} puts {vehicles:g} vehicles in each zone, and "
            "whole customers need whole vehicles. Use a multiple of 0.5, or set pricing.noise."
        )
    market = Market(
        _tariff(model),
        np.full(zones, vehicles),
        PoissonDemand(cells, rates.ravel(), spread or 0.0),
        np.full(len(cells), paper_city.TRIP_MINUTES),
        np.full(zones, walk_reach(model.walk_km, paper_city.ZONE_KM2) if model.walk_km else 1.0),
    )
    _check_counts(market)
    note = "The city is synthetic: generated as in Appendix B of Soppert's paper, not real data."
    warnings = _long_trips(market, demand.period_minutes) + _no_margin(model)
    return Built(market, Places(paper_city.zone_names(zones)), (note,), warnings)


def _tariff(model: ModelSettings) -> Tariff:
    fares, factors = np.array(model.fare_per_minute), np.array(model.demand_factors)
    return Tariff(fares, factors, model.fare, model.cost_per_minute)


def _check_routes(zones: int, period_minutes: int, key: str) -> None:
    periods = MINUTES_PER_DAY // period_minutes
    if (routes := periods * zones**2) > _MOST_ROUTES:
        raise InputError(
            f"{zones:,} zones and {periods} periods make {routes:,} routes in all, and the limit "
            f"is {_MOST_ROUTES:,}. Lower {key} or raise demand.period_minutes."
        )


def _check_counts(market: Market) -> None:
    if not market.initial.any():
        raise InputError("The fleet has no vehicles. Raise vehicles.NAME.count or fleet.scale.")
    requests = market.demand.rates.sum() * market.tariff.demand_factors[0]
    if requests > MAX_REQUESTS_PER_DAY:
        raise InputError(
            f"The lowest price brings {requests:,.0f} requests a day, and the limit is "
            f"{MAX_REQUESTS_PER_DAY:,}. Lower demand.scale or pricing.demand_factors."
        )


def _long_trips(market: Market, period_minutes: int) -> tuple[str, ...]:
    rates = market.demand.rates
    if rates[market.minutes > period_minutes].sum() <= _MANY_LONG_TRIPS * rates.sum():
        return ()
    return (
        f"Many trips last longer than a period of {period_minutes} minutes, but pricing has every "
        "vehicle back for the next one. That overstates supply: raise demand.period_minutes.",
    )


def _no_margin(model: ModelSettings) -> tuple[str, ...]:
    if model.fare or model.fare_per_minute[-1] > model.cost_per_minute:
        return ()
    return ("No price is above pricing.cost_per_minute, so no trip makes a profit.",)
