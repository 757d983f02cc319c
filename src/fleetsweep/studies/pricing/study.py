"""The pricing study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fleetsweep.solvers.backends import require_solver
from fleetsweep.studies.interface import Case, Study
from fleetsweep.studies.pricing.case import PricingCase
from fleetsweep.studies.pricing.city import build_pricing_city
from fleetsweep.studies.pricing.settings import PricingSettings

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles


class Pricing(Study[PricingSettings]):
    """Sets a price per minute for each zone and period, before the day begins."""

    settings = PricingSettings
    template_module = "fleetsweep.studies.pricing.template"

    def load(self, settings: PricingSettings, files: InputFiles) -> xr.Dataset:
        import xarray as xr

        from fleetsweep.scenarios.loading import fit_city

        if settings.pricing.paper_zones:
            return files.shared(("nothing",), xr.Dataset)
        return fit_city(settings, settings.vehicles, files)

    def case(self, settings: PricingSettings, inputs: xr.Dataset) -> Case:
        require_solver(settings.solve.solver)
        return PricingCase(settings, build_pricing_city(settings, inputs))

    def demo(self) -> dict[str, Any]:
        return {
            "study": "pricing",
            "trips": {"synthetic": True, "days": "weekdays"},
            "demand": {"period_minutes": 60},
            "vehicles": {"scooter": {"count": 500}},
            "scenarios": {"train": 500, "test": 2000},
        }
