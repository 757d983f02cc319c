"""The dynamic pricing study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fleetsweep.core.tuning import Range, Tuning
from fleetsweep.scenarios.city import build_city
from fleetsweep.studies.dynamic_pricing.case import DynamicPricingCase
from fleetsweep.studies.dynamic_pricing.grid import SpotGrid
from fleetsweep.studies.dynamic_pricing.market import LogitMarket, tariff_of
from fleetsweep.studies.dynamic_pricing.settings import DynamicPricingSettings
from fleetsweep.studies.dynamic_pricing.values import VALUES
from fleetsweep.studies.interface import Case, Study

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles


class DynamicPricing(Study[DynamicPricingSettings]):
    """Prices the vehicles that each customer sees, at the moment when they open the app."""

    settings = DynamicPricingSettings
    template_module = "fleetsweep.studies.dynamic_pricing.template"

    def load(self, settings: DynamicPricingSettings, files: InputFiles) -> xr.Dataset:
        from fleetsweep.studies.dynamic_pricing.inputs import load_inputs

        return load_inputs(settings, files)

    def case(self, settings: DynamicPricingSettings, inputs: xr.Dataset) -> Case:
        model, city = settings.dynamic_pricing, build_city(settings, settings.vehicles, inputs)
        market = LogitMarket(city, SpotGrid.stored_in(inputs), tariff_of(model), settings.seed)
        logged = {name: inputs[name].to_numpy() for name in VALUES if name in inputs}
        return DynamicPricingCase(settings, market, logged)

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
