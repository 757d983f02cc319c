"""The routes study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetsweep.core.tuning import Range, Tuning
from fleetsweep.scenarios.city import NO_LIMIT
from fleetsweep.solvers.backends import require_solver
from fleetsweep.studies.backtest import OPERATOR, for_one_day, load_days, replays_operator
from fleetsweep.studies.choosing import choose_policies
from fleetsweep.studies.interface import Case, Study
from fleetsweep.studies.routes.backtest import RoutesBacktest
from fleetsweep.studies.routes.building import build_night, depot_of
from fleetsweep.studies.routes.case import BASELINE, HALF_FULL, RECOMMENDED, RoutesCase
from fleetsweep.studies.routes.settings import MAX_VANS, RoutesSettings

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles
    from fleetsweep.scenarios.survey import Survey


class Routes(Study[RoutesSettings]):
    settings = RoutesSettings

    def load(self, settings: RoutesSettings, files: InputFiles) -> xr.Dataset:
        # Workers import this module, and never read a file.
        from fleetsweep.scenarios.loading import fit_city

        with_driving = partial(_with_driving, settings, files)
        if settings.backtest.days:
            return load_days(settings, settings.backtest, settings.vehicles, files, with_driving)
        return with_driving(fit_city(settings, settings.vehicles, files))

    def case(self, settings: RoutesSettings, inputs: xr.Dataset) -> Case:
        require_solver(settings.solve.solver)
        if settings.backtest.days:
            backtest = settings.backtest
            case_of = partial(_one_night, for_one_day(settings, backtest, "routes"))
            return RoutesBacktest(inputs, case_of, backtest, replays_operator(settings, backtest))
        return _one_night(settings, inputs)

    def template(self, survey: Survey) -> str:
        from fleetsweep.studies.routes.template import study_file

        return study_file(survey)

    def tuning(self, settings: RoutesSettings) -> Tuning:
        return Tuning({"crew.vans": Range(0, min(2 * settings.crew.vans + 2, MAX_VANS))})

    def demo(self) -> dict[str, Any]:
        return {
            "study": "routes",
            "trips": {"synthetic": True, "days": "weekdays"},
            "zones": {"method": "stations"},
            "vehicles": {"bike": {"count": 900, "fare": 3.0}},
            "routes": {"full_dock_cost": 1.5},
            "crew": {"vans": 3, "shift_minutes": 240},
            "scenarios": {"train": 500, "test": 2000},
        }


def _with_driving(settings: RoutesSettings, files: InputFiles, city: xr.Dataset) -> xr.Dataset:
    """Return the fitted city with the table of `crew.travel_minutes`, if that is set."""
    from fleetsweep.studies.routes.driving import read_driving_minutes

    if settings.crew.travel_minutes is None:
        return city
    path = files.one(settings.crew.travel_minutes, "crew.travel_minutes")
    lat, lon = city["lat"].to_numpy(), city["lon"].to_numpy()
    depot, zones = depot_of(settings.crew, lat, lon), tuple(city.attrs["zones"])
    points = np.append(lat, depot[0]), np.append(lon, depot[1])
    minutes = files.shared(
        ("driving", path, zones, depot),
        lambda: read_driving_minutes(path, zones, city.attrs["places"], *points),
    )
    return city.assign(driving_minutes=(("from_site", "to_site"), minutes))


def _one_night(settings: RoutesSettings, inputs: xr.Dataset) -> RoutesCase:
    night, sites, city, remarks = build_night(settings, inputs)
    docks = night.simulator.network.docks
    has_docks = ((docks > 0) & (docks < NO_LIMIT)).any()
    no_docks = "" if has_docks else "needs docks; set zones.capacity"
    policies = choose_policies(
        settings.policies,
        {BASELINE: "", HALF_FULL: no_docks, OPERATOR: "needs a backtest", RECOMMENDED: ""},
    )
    if (days := settings.routes.days_ahead) > 1:
        remarks.note(
            f"The routes are chosen for {days} days. `profit` charges all their cost to the first "
            "day, and `profit_ahead` counts every day."
        )
    return RoutesCase.of(
        night,
        sites,
        policies,
        notes=(*city.notes, *remarks.notes),
        warnings=(*city.warnings, *remarks.warnings),
        synthetic=bool(inputs.attrs["synthetic"]),
    )
