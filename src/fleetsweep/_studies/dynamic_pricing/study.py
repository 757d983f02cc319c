"""The dynamic pricing study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetsweep._core.errors import InputError
from fleetsweep._core.tuning import Range, Tuning
from fleetsweep._scenarios.city import build_city
from fleetsweep._studies.dynamic_pricing.case import DynamicPricingCase
from fleetsweep._studies.dynamic_pricing.grid import SpotGrid
from fleetsweep._studies.dynamic_pricing.market import LogitMarket, tariff_of
from fleetsweep._studies.dynamic_pricing.settings import DynamicPricingSettings
from fleetsweep._studies.dynamic_pricing.values import VALUES
from fleetsweep._studies.interface import Case, Study

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._core.files import InputFiles
    from fleetsweep._scenarios.survey import Survey

_MOST_EVENTS = 2_000_000
_LOW_ODDS = 0.05
_COARSE_KM2 = 10


class DynamicPricing(Study[DynamicPricingSettings]):
    settings = DynamicPricingSettings

    def load(self, settings: DynamicPricingSettings, files: InputFiles) -> xr.Dataset:
        from fleetsweep._studies.dynamic_pricing.inputs import load_inputs

        return load_inputs(settings, files)

    def case(self, settings: DynamicPricingSettings, inputs: xr.Dataset) -> Case:
        model, city = settings.dynamic_pricing, build_city(settings, settings.vehicles, inputs)
        market = LogitMarket(city, SpotGrid.stored_in(inputs), tariff_of(model), settings.seed)
        _check_size(market)
        logged = {name: inputs[name].to_numpy() for name in VALUES if name in inputs}
        return DynamicPricingCase(settings, market, logged, _warnings(settings, market))

    def template(self, survey: Survey) -> str:
        from fleetsweep._studies.dynamic_pricing.template import study_file

        return study_file(survey)

    def demo(self) -> dict[str, Any]:
        # About the paper's two cars a km², and a customer for each in the busiest hour.
        return {
            "study": "dynamic-pricing",
            "trips": {"synthetic": True, "days": "weekdays"},
            "demand": {"scale": 0.25},
            "vehicles": {"car": {"count": 90}},
            "scenarios": {"test": 1000},
        }

    def tuning(self, settings: DynamicPricingSettings) -> Tuning:
        ranges = {
            "dynamic_pricing.bandwidth_km": Range(0.25, 3.0, log=True),
            "dynamic_pricing.bandwidth_minutes": Range(15.0, 360.0, log=True),
        }
        return Tuning(ranges)


def _check_size(market: LogitMarket) -> None:
    customers = market.city.demand.rates.sum()
    if customers + market.fleet > _MOST_EVENTS:
        raise InputError(
            f"A day has {customers:,.0f} customers and {market.fleet:,} vehicles, and the limit "
            f"is {_MOST_EVENTS:,} together. Lower demand.scale or the fleet."
        )


def _warnings(settings: DynamicPricingSettings, market: LogitMarket) -> Iterator[str]:
    tariff = market.tariff
    if (odds := tariff.rental_odds[tariff.base]) < _LOW_ODDS:
        yield (
            f"At {tariff.prices[tariff.base]:g} a minute, only {odds / (1 + odds):.1%} of "
            "customers rent a vehicle that stands beside them. The presets are for euros: for "
            "another currency, set dynamic_pricing.price_utility."
        )
    demand = market.city.demand
    km2 = np.average(market.grid.zone_km2[demand.cells.origin], weights=demand.rates)
    if km2 > _COARSE_KM2:
        yield (
            f"A customer's zone has {km2:,.0f} km² on average. Customers and vehicles are spread "
            "evenly over it, so too few may meet. Use smaller zones, as with zones.resolution = 8."
        )
    scaled = (settings.demand.scale, settings.fleet.scale) != (1, 1)
    if settings.dynamic_pricing.history == "log" and scaled:
        yield (
            "The log's vehicles are valued under its own demand and fleet, whatever demand.scale "
            'and fleet.scale say. To follow those, set dynamic_pricing.history = "simulated".'
        )
