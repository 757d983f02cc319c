"""The incentives study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fleetsweep.scenarios.city import build_city
from fleetsweep.studies.fleet_size import check_fleet
from fleetsweep.studies.incentives.case import IncentivesCase
from fleetsweep.studies.incentives.durations import with_durations
from fleetsweep.studies.incentives.settings import IncentivesSettings
from fleetsweep.studies.interface import Case, Study

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles

MAX_VEHICLES = 1_000_000


class Incentives(Study[IncentivesSettings]):
    settings = IncentivesSettings
    template_module = "fleetsweep.studies.incentives.template"

    def load(self, settings: IncentivesSettings, files: InputFiles) -> xr.Dataset:
        from fleetsweep.inputs.remarks import Remarks
        from fleetsweep.scenarios.loading import fit_city, study_grouping, study_log
        from fleetsweep.scenarios.sample import sample_of

        city = fit_city(settings, settings.vehicles, files)

        def add_durations() -> xr.Dataset:
            log = study_log(settings.trips, list(settings.vehicles), files)
            labels = {name: vehicle.labels for name, vehicle in settings.vehicles.items()}
            grouping = study_grouping(settings, log, files)
            return with_durations(city, sample_of(log.trips, settings, labels, Remarks(), grouping))

        # `files` keeps the fitted city alive, so its id is a safe key.
        return files.shared(("durations", id(city)), add_durations)

    def case(self, settings: IncentivesSettings, inputs: xr.Dataset) -> Case:
        city = build_city(settings, settings.vehicles, inputs)
        check_fleet(city.initial, limit=MAX_VEHICLES)
        return IncentivesCase(settings, city, inputs)

    def demo(self) -> dict[str, Any]:
        return {
            "study": "incentives",
            "trips": {"synthetic": True, "days": "weekdays"},
            "zones": {"resolution": 8},
            "vehicles": {
                "bike": {"count": 900, "fare": 1.0, "fare_per_minute": 0.15, "max_speed_kmh": 20.0}
            },
            # The generated city has one station in each cell, about 0.9 km from the next.
            "incentives": {"walk_km": 1.0},
            "scenarios": {"train": 5, "test": 20},
        }
