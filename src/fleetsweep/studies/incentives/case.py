"""One incentives case. Each day is solved on its own, so no decision carries over to the next."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.blocks import block_size
from fleetsweep.core.errors import InputError, check_limit
from fleetsweep.core.results import Decision, Layout, Outcome
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, Progress, ResidentCache, map_once
from fleetsweep.scenarios.city import City
from fleetsweep.studies.choosing import choose_policies
from fleetsweep.studies.incentives.day import OfferTerms
from fleetsweep.studies.incentives.metrics import METRICS, day_profiles, measure
from fleetsweep.studies.incentives.policies import BASELINE, MIXED, POLICIES, dispatch_under
from fleetsweep.studies.incentives.sampling import DaySampler
from fleetsweep.studies.incentives.settings import IncentivesSettings
from fleetsweep.studies.interface import Case
from fleetsweep.zones.groups import fewer_zones, stations_among

MAX_OFFERS = 2_000_000
"""The possible offers in one day, each of which is an arc of its network."""
_TRAINING_DAYS = 40
_OFFERS_PER_BLOCK = 1_000_000
_FLOWS_PER_MIXED_DAY = 10
_CEILING_NOTE = (
    "Every result is a ceiling under full foresight: each policy, `none` included, knows the day's "
    "requests and who would accept a change, and picks its customers. No operator can."
)


@dataclass(frozen=True)
class TrainingDays:
    """A job that solves training days under one policy. A block is a day."""

    days: DaySampler
    terms: OfferTerms
    policy: str
    gap: float

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        day = self.days.day(Stream.TRAIN, block)
        dispatch, bound = dispatch_under(self.policy, day, self.terms, self.gap)
        taken = dispatch.taken
        asked = np.where(taken.at_start, day.origin[taken.request], day.destination[taken.request])
        return {
            "totals": np.array([dispatch.profit(day), bound, dispatch.served.sum()]),
            "offers": np.stack([taken.change, asked, taken.zone]).astype(np.int32),
            "discounts": taken.discount,
        }


class IncentivesCase(Case):
    def __init__(self, settings: IncentivesSettings, city: City, inputs: xr.Dataset) -> None:
        policies = choose_policies(settings.policies, dict.fromkeys(POLICIES, ""))
        days, offer = DaySampler.of(settings, city, inputs), settings.incentives
        km_per_period = days.vehicle.max_speed_kmh * city.period_minutes / 60
        terms = OfferTerms(city.distance_km, offer.walk_km, km_per_period, offer.discount)
        work = _checked_offers(days, terms) * (_FLOWS_PER_MIXED_DAY if MIXED in policies else 1)
        self.days, self.terms, self._gap = days, terms, settings.solve.gap
        self._training_days = settings.scenarios.train or _TRAINING_DAYS
        periods = range(days.first_period, city.demand.cells.periods)
        self.layout = Layout(
            policies,
            BASELINE,
            max(policies, key=list(POLICIES).index),
            METRICS,
            profiles=day_profiles(city.zones, periods),
            block_size=block_size(work, _OFFERS_PER_BLOCK, range(1, 51)),
            notes=(_CEILING_NOTE, *city.notes),
            warnings=(*city.warnings, *_walk_warning(days, terms)),
            synthetic=settings.trips.synthetic,
        )

    def decide(self, context: Context) -> Decision:
        from fleetsweep.studies.incentives.decision import as_decision

        job = TrainingDays(self.days, self.terms, self.layout.recommended, self._gap)
        context.report(Progress(f"solving {self._training_days:,} training days"))
        answers = map_once(context.workers, job, range(self._training_days), {})
        return as_decision(self.days, job.policy, answers, self._gap)

    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        policies, vectors = self.layout.policies, self.layout.profiles
        clock = self.days.city.period_minutes, self.days.first_period
        outcome = Outcome(
            {metric.name: np.empty((len(policies), len(scenarios))) for metric in METRICS},
            {each.name: np.zeros((len(policies), len(each.labels))) for each in vectors},
        )
        for column, index in enumerate(scenarios):
            day = self.days.day(Stream.TEST, index)
            for row, policy in enumerate(policies):
                dispatch, bound = dispatch_under(policy, day, self.terms, self._gap)
                metrics, by_label = measure(day, dispatch, bound, *clock)
                for name, value in metrics.items():
                    outcome.metrics[name][row, column] = value
                for name, vector in by_label.items():
                    outcome.profiles[name][row] += vector
        return outcome

    def export_scenario(self, decision: Decision, scenario: int) -> dict[str, bytes]:
        import pandas as pd

        requests = vars(self.days.day(Stream.TEST, scenario)).copy()
        fleet = pd.DataFrame({"zone": self.days.city.zones, "count": requests.pop("vehicles")})
        return {
            "requests.csv": pd.DataFrame(requests).to_csv(index=False).encode(),
            "vehicles.csv": fleet.to_csv(index_label="number").encode(),
        }


def _checked_offers(days: DaySampler, terms: OfferTerms) -> float:
    """Estimate the offers in a day, and refuse a day that is empty or too large to solve."""
    rates, settings = days.rates_by_zone, days.settings
    if not rates.any():
        raise InputError(
            f"The log has no trip from incentives.start_hour = {settings.start_hour} on. Lower it."
        )
    requests = settings.requests or rates.sum()
    offers = requests * (2 + 2 * np.average(terms.neighbours.sum(axis=1), weights=rates))
    fix = f"Lower incentives.walk_km or the demand, or {fewer_zones(days.city.zones)}."
    what = f"{requests:,.0f} requests a day make about {{}} possible offers"
    check_limit(offers, MAX_OFFERS, what, fix)
    return float(offers)


def _walk_warning(days: DaySampler, terms: OfferTerms) -> tuple[str, ...]:
    share = np.average(terms.neighbours.any(axis=1), weights=days.rates_by_zone)
    if share >= 0.5 or not terms.walk_km:
        return ()
    smaller = "" if stations_among(days.city.zones) else "smaller zones (zones.resolution), or "
    return (
        f"Only {share:.0%} of requests start in a zone that has another within incentives.walk_km "
        f"= {terms.walk_km:g}, so `origin` and `destination` can change little. Use {smaller}"
        "a longer walk.",
    )
