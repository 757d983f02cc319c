"""The incentives study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.city import City, build_city
from fleetsweep._studies.choosing import choose_policies
from fleetsweep._studies.fleet_size import check_fleet
from fleetsweep._studies.incentives.case import IncentivesCase
from fleetsweep._studies.incentives.day import Terms
from fleetsweep._studies.incentives.durations import Durations, with_durations
from fleetsweep._studies.incentives.policies import MIXED, POLICIES
from fleetsweep._studies.incentives.sampling import DaySampler
from fleetsweep._studies.incentives.settings import IncentivesSettings
from fleetsweep._studies.interface import Case, Study

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._core.files import InputFiles
    from fleetsweep._scenarios.survey import Survey

CEILING = (
    "Every result is a ceiling under full foresight: each policy, `none` included, knows the day's "
    "requests and who would accept a change, and picks its customers. No operator can."
)
_TRAINING_DAYS = 40
MAX_OFFERS = 2_000_000
MAX_VEHICLES = 1_000_000
_OFFERS_PER_BLOCK = 1_000_000
_FLOWS_PER_MIXED_DAY = 10


class Incentives(Study[IncentivesSettings]):
    settings = IncentivesSettings

    def load(self, settings: IncentivesSettings, files: InputFiles) -> xr.Dataset:
        from fleetsweep._scenarios.fitting import fit_city, study_grouping, study_log
        from fleetsweep._scenarios.remarks import Remarks
        from fleetsweep._scenarios.sample import sample_of

        city = fit_city(settings, settings.vehicles, files)

        def add_durations() -> xr.Dataset:
            log = study_log(settings.trips, list(settings.vehicles), files)
            labels = {name: vehicle.labels for name, vehicle in settings.vehicles.items()}
            grouping = study_grouping(settings, log, files)
            return with_durations(city, sample_of(log.trips, settings, labels, Remarks(), grouping))

        # `files` keeps the city, so its id stays its own.
        return files.shared(("durations", id(city)), add_durations)

    def case(self, settings: IncentivesSettings, inputs: xr.Dataset) -> Case:
        policies = choose_policies(settings.policies, dict.fromkeys(POLICIES, ""))
        city, offer = build_city(settings, settings.vehicles, inputs), settings.incentives
        days = _sampler(settings, city, inputs)
        km_per_period = days.vehicle.max_speed_kmh * city.period_minutes / 60
        terms = Terms(city.distance_km, offer.walk_km, km_per_period, offer.discount)
        work = _checked_offers(days, terms) * (_FLOWS_PER_MIXED_DAY if MIXED in policies else 1)
        return IncentivesCase(
            days,
            terms,
            policies,
            training_days=settings.scenarios.train or _TRAINING_DAYS,
            gap=settings.solve.gap,
            block_size=int(np.clip(_OFFERS_PER_BLOCK / work, 1, 50)),
            notes=(CEILING, *city.notes),
            warnings=(*city.warnings, *_walk_warning(days, terms)),
        )

    def template(self, survey: Survey) -> str:
        from fleetsweep._studies.incentives.template import study_file

        return study_file(survey)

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


def _sampler(settings: IncentivesSettings, city: City, inputs: xr.Dataset) -> DaySampler:
    durations = Durations(
        inputs["duration_slot"].to_numpy(),
        inputs["duration_minutes"].to_numpy(),
        city.demand.cells.periods,
        settings.demand.smoothing,
    )
    overnight = inputs["overnight"].to_numpy()[0] if settings.fleet.start == "history" else None
    [vehicle] = settings.vehicles.values()
    return DaySampler(city, durations, overnight, vehicle, settings.incentives, settings.seed)


def _checked_offers(days: DaySampler, terms: Terms) -> float:
    """About how many offers a day has. Refuses a day that is empty, or too large to solve."""
    rates, settings = days.rates_by_zone, days.settings
    if not rates.any():
        raise InputError(
            f"The log has no trip from incentives.start_hour = {settings.start_hour} on. Lower it."
        )
    check_fleet(days.city.initial, limit=MAX_VEHICLES)
    requests = settings.requests or rates.sum()
    offers = requests * (2 + 2 * np.average(terms.neighbours.sum(axis=1), weights=rates))
    if offers > MAX_OFFERS:
        raise InputError(
            f"{requests:,.0f} requests a day make about {offers:,.0f} possible offers, and the "
            f"limit is {MAX_OFFERS:,}. Lower incentives.walk_km, zones.resolution or the demand."
        )
    return float(offers)


def _walk_warning(days: DaySampler, terms: Terms) -> tuple[str, ...]:
    share = np.average(terms.neighbours.any(axis=1), weights=days.rates_by_zone)
    if share >= 0.5 or not terms.walk_km:
        return ()
    return (
        f"Only {share:.0%} of requests start in a zone that has another within incentives.walk_km "
        f"= {terms.walk_km:g}, so `origin` and `destination` can change little. Use smaller zones "
        "(zones.resolution), or a longer walk.",
    )
