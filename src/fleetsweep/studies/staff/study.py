"""The staff study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError
from fleetsweep.core.extras import require_extra
from fleetsweep.core.tuning import Range, Tuning
from fleetsweep.scenarios.city import City, build_city
from fleetsweep.solvers.backends import require_solver
from fleetsweep.studies.backtest import load_days
from fleetsweep.studies.fleet_size import check_fleet
from fleetsweep.studies.interface import Case, Study
from fleetsweep.studies.staff.backtest import StaffBacktest
from fleetsweep.studies.staff.case import TRAINING_DAYS, StaffCase
from fleetsweep.studies.staff.predictors import WINDOWS
from fleetsweep.studies.staff.problem import build_problem
from fleetsweep.studies.staff.settings import StaffSettings
from fleetsweep.zones.groups import STATION_RESOLUTION, fewer_zones, zones_of

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles

MAX_ZONES = 1000
MAX_TRAINING_ENTRIES = 50_000_000
_PAPER_FLEET = 300
_HOURS_PER_UNMATCHED_ORDER = 10.0


class Staff(Study[StaffSettings]):
    settings = StaffSettings
    template_module = "fleetsweep.studies.staff.template"

    def load(self, settings: StaffSettings, files: InputFiles) -> xr.Dataset:
        from fleetsweep.scenarios.loading import fit_city

        with_pace = partial(_with_pace, settings, files)
        if settings.backtest.days:
            return load_days(settings, settings.backtest, settings.vehicles, files, with_pace)
        return with_pace(fit_city(settings, settings.vehicles, files))

    def case(self, settings: StaffSettings, inputs: xr.Dataset) -> Case:
        require_solver(settings.solve.solver)
        for extra in self.extras(settings):
            require_extra(extra, f'staff.predictor = "{settings.staff.predictor}"')
        if settings.backtest.days:
            return StaffBacktest(inputs, partial(_build_case, settings), settings.backtest)
        return _build_case(settings, inputs)

    def demo(self) -> dict[str, Any]:
        """Use the paper's size: 300 cars, 7 staff and about 1,000 trips a day."""
        return {
            "study": "staff",
            "trips": {"synthetic": True, "days": "weekdays"},
            "demand": {"scale": 0.4},
            "vehicles": {"car": {"count": 300}},
            "scenarios": {"test": 1000},
        }

    def extras(self, settings: StaffSettings) -> list[str]:
        return [] if settings.staff.predictor in WINDOWS else ["forecast"]

    def tuning(self, settings: StaffSettings) -> Tuning:
        """Search wider ranges than the paper's (section 5.5), scaled up for a larger fleet."""
        [vehicle] = settings.vehicles.values()
        stretch = max((vehicle.count or 0) * settings.fleet.scale / _PAPER_FLEET, 1.0)
        ranges = {
            "staff.travel_weight": Range(1e-4, 3 * stretch, log=True),
            "staff.demand_weight": Range(20, 2000 * stretch, log=True),
            "staff.threshold": Range(-30 * stretch, 30 * stretch),
        }
        return Tuning(ranges, "ranking", balanced_hours, "trip_hours - 10 |relocations - transits|")


def _with_pace(settings: StaffSettings, files: InputFiles, city: xr.Dataset) -> xr.Dataset:
    from fleetsweep.scenarios.loading import study_log
    from fleetsweep.studies.staff.pace import with_pace

    trips = study_log(settings.trips, list(settings.vehicles), files).trips
    if settings.backtest.days:
        trips = trips[trips["start"] < np.datetime64(city.attrs["days"][-1]) + 1]
    labels = {name: vehicle.labels for name, vehicle in settings.vehicles.items()}
    zones = settings.zones
    resolution = STATION_RESOLUTION if zones.method == "stations" else zones.resolution
    # `files` keeps the fitted city alive, so its id is a safe key.
    return files.shared(("pace", id(city)), lambda: with_pace(city, trips, labels, resolution))


def _build_case(settings: StaffSettings, inputs: xr.Dataset) -> StaffCase:
    if inputs.sizes["zone"] > MAX_ZONES:
        raise InputError(
            f"The staff study takes up to {MAX_ZONES:,} zones, and there are "
            f"{inputs.sizes['zone']:,}. To get fewer, {fewer_zones(zones_of(inputs.attrs))}."
        )
    city = build_city(settings, settings.vehicles, inputs)
    check_fleet(city.initial)
    _check_size(city, settings.scenarios.train or TRAINING_DAYS)
    travel = inputs["pace"].to_numpy(), inputs.attrs["mean_trip_minutes"]
    return StaffCase(settings, city, build_problem(city, settings.staff, *travel))


def balanced_hours(metrics: Mapping[str, Floats]) -> Floats:
    """Return the paper's tuning objective (equation 9): trip hours less a penalty.

    The penalty is on the difference between the numbers of relocations and scooter transits.
    """
    unmatched = np.abs(metrics["relocations"] - metrics["transits"])
    return np.asarray(metrics["trip_hours"] - _HOURS_PER_UNMATCHED_ORDER * unmatched)


def _check_size(city: City, days: int) -> None:
    """Refuse more training days than fit in memory, since training holds them all at once."""
    per_day = len(city.zones) * city.demand.cells.periods + city.demand.rates.sum()
    if days * per_day > MAX_TRAINING_ENTRIES:
        raise InputError(
            f"{days:,} training days of this city would fill the memory. Set scenarios.train to "
            f"{int(MAX_TRAINING_ENTRIES // per_day):,} or less."
        )
