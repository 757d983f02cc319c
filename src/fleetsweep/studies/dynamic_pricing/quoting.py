"""A solved case, held ready to price one customer after another."""

from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.core.results import Decision
from fleetsweep.studies.dynamic_pricing.case import DynamicPricingCase
from fleetsweep.studies.dynamic_pricing.choice import FOLLOW_SUPPLY, empty_offer, price_offer
from fleetsweep.studies.dynamic_pricing.market import SLOT_MINUTES
from fleetsweep.studies.dynamic_pricing.policies import policy_of

_ANOTHER_CITY_KM = 25.0
_COLUMNS = pd.Index(["walk_km", "fare_per_minute", "probability", "forgone_profit"])


class Quoter:
    """Prices customers by a solved case.

    It keeps nothing between quotes, so threads can share it.
    """

    def __init__(self, case: DynamicPricingCase, decision: Decision, timezone: str) -> None:
        self._market = market = case.market
        self._policies = {
            name: policy_of(name, market, decision.state) for name in case.layout.policies
        }
        self._recommended = case.layout.recommended
        self._spots, self._timezone = KDTree(market.grid.centres), ZoneInfo(timezone)

    def quote(
        self, customer: Floats, vehicles: Floats, moment: time | datetime, name: str | None
    ) -> pd.DataFrame:
        """Return a row for each vehicle within a walk, under its row number in `vehicles`.

        Points are rows of latitude and longitude, and `name` is the policy.
        """
        market, name = self._market, self._recommended if name is None else name
        if name not in self._policies:
            hint = suggestion(str(name), self._policies)
            raise InputError(f"policy: this run has no policy '{name}'. {hint}")
        policy, tariff, minute = self._policies[name], market.tariff, self._minute(moment)
        points = market.grid.projection.points(*np.concatenate([customer, vehicles]).T)
        walks = np.hypot(*(points[1:] - points[0]).T)
        seen = np.flatnonzero(walks <= tariff.walk_km)
        outside, spots = self._spots.query(points[np.concatenate([[0], seen + 1])])
        if outside[0] > _ANOTHER_CITY_KM:
            raise InputError(
                f"customer is {outside[0]:,.0f} km from the run's nearest zone. Check that it is "
                "the same city, and that latitude comes before longitude."
            )
        period = int(minute // market.city.period_minutes)
        minutes = market.expected_minutes[period, market.grid.zone[spots[0]]]
        offer, slot = empty_offer(len(seen)), int(minute // SLOT_MINUTES)
        offer.walk_km[:], offer.spot[:] = walks[seen], spots[1:]
        if policy.method == FOLLOW_SUPPLY and len(seen):
            offer.supply[:] = self._supply(points[1:])[seen]
        odds = price_offer(offer, len(seen), slot, minutes, tariff, policy)
        forgone = policy.forgone[offer.spot, slot] + policy.forgone_per_minute * minutes
        columns = (offer.walk_km, tariff.prices[offer.price], offer.odds / (1 + odds), forgone)
        return pd.DataFrame(np.column_stack(columns), seen, _COLUMNS.view())

    def _supply(self, points: Floats) -> Floats:
        """Return the vehicles in each vehicle's zone, as a multiple of the mean zone's."""
        zones = self._market.grid.zone[self._spots.query(points)[1]]
        return np.asarray(np.bincount(zones)[zones] * len(self._market.city.zones) / len(zones))

    def _minute(self, moment: time | datetime) -> float:
        """Return the minutes after midnight on the city's clock."""
        if isinstance(moment, datetime) and moment.tzinfo:
            moment = moment.astimezone(self._timezone)
        return 60 * moment.hour + moment.minute + moment.second / 60
