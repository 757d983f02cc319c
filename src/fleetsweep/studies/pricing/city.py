"""Builds the city to be priced, from a fitted trip log or from the paper's generator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError, check_limit
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.scenarios.city import MAX_REQUESTS_PER_DAY, build_city
from fleetsweep.scenarios.demand import Demand, DemandCells, PoissonDemand
from fleetsweep.scenarios.matching import walk_reach
from fleetsweep.studies.pricing import paper_city
from fleetsweep.studies.pricing.market import PriceMenu, PricingMarket
from fleetsweep.zones.groups import fewer_zones, zone_areas_km2

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.studies.pricing.settings import PriceTableSettings, PricingSettings

_MOST_ROUTES = 20_000_000


@dataclass(frozen=True)
class PricingCity:
    """A market, with the names of its zones and what the user should know about its inputs."""

    market: PricingMarket
    zones: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    places: tuple[str, ...] = ()
    lat: Floats | None = None
    lon: Floats | None = None

    def label(self, zone: int) -> str:
        """Return the zone's place name, or its id if it has none."""
        return (self.places[zone] if self.places else "") or self.zones[zone]


def build_pricing_city(settings: PricingSettings, inputs: xr.Dataset) -> PricingCity:
    """Return the paper's city if the settings ask for it, and otherwise the fitted one."""
    if settings.pricing.paper_zones:
        return _from_paper(settings, settings.pricing.paper_zones)
    city = build_city(settings, settings.vehicles, inputs)
    _check_routes(len(city.zones), city.period_minutes, fewer_zones(city.zones))
    cells, initial = city.demand.cells, city.initial.sum(axis=0).astype(np.float64)
    minutes = city.trip_minutes[cells.vehicle, cells.origin, cells.destination].astype(np.float64)
    market = _market(settings.pricing, initial, city.demand, minutes, zone_areas_km2(city.zones))
    notes = [*city.notes, "How demand answers a price (pricing.demand_factors) is assumed."]
    if len(city.vehicles) > 1:
        notes.append("All vehicle types count as one fleet, and a customer takes any of them.")
    return PricingCity(
        market, city.zones, tuple(notes), city.warnings, city.places, city.lat, city.lon
    )


def _from_paper(settings: PricingSettings, zones: int) -> PricingCity:
    """Return the generated city of the paper's Appendix B, with this many zones."""
    model, demand = settings.pricing, settings.demand
    _check_routes(zones, demand.period_minutes, "lower pricing.paper_zones")
    rates = paper_city.request_rates(zones, demand.period_minutes) * demand.scale
    period, origin, destination = np.indices(rates.shape, np.int32).reshape(3, -1)
    cells = DemandCells(len(rates), period, origin, destination, np.zeros_like(period))
    spread = None if demand.distribution == "poisson" else demand.day_spread
    vehicles = paper_city.VEHICLES_PER_ZONE * settings.fleet.scale
    if model.noise is None and vehicles % 1:
        raise InputError(
            f"fleet.scale = {settings.fleet.scale:g} puts {vehicles:g} vehicles in each zone, and "
            "whole customers need whole vehicles. Use a multiple of 0.5, or set pricing.noise."
        )
    poisson = PoissonDemand(cells, rates.ravel(), spread or 0.0)
    minutes, km2 = np.full(len(cells), paper_city.TRIP_MINUTES), np.full(zones, paper_city.ZONE_KM2)
    market = _market(model, np.full(zones, vehicles), poisson, minutes, km2)
    note = "The city is synthetic: generated as in Appendix B of Soppert's paper, not real data."
    return PricingCity(market, paper_city.zone_names(zones), (note,))


def _check_routes(zones: int, period_minutes: int, fix: str) -> None:
    periods = MINUTES_PER_DAY // period_minutes
    what = f"{zones:,} zones and {periods} periods make {{}} routes in all"
    fix = f"{fix.capitalize()} or raise demand.period_minutes."
    check_limit(periods * zones**2, _MOST_ROUTES, what, fix)


def _market(
    model: PriceTableSettings, initial: Floats, demand: Demand, minutes: Floats, zone_km2: Floats
) -> PricingMarket:
    """Return the market at the settings' prices, after checking the size of fleet and demand."""
    fares, factors = np.array(model.fare_per_minute), np.array(model.demand_factors)
    if not initial.any():
        raise InputError("The fleet has no vehicles. Raise vehicles.NAME.count or fleet.scale.")
    requests, fix = demand.rates.sum() * factors[0], "Lower demand.scale or pricing.demand_factors."
    check_limit(requests, MAX_REQUESTS_PER_DAY, "The lowest price brings {} requests a day", fix)
    tariff = PriceMenu(fares, factors, model.fare, model.cost_per_minute)
    reach = walk_reach(model.walk_km, zone_km2) if model.walk_km else np.ones(len(initial))
    return PricingMarket(tariff, initial, demand, minutes, reach)
