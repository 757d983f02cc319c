"""What vehicle ids show of one real day: the evening's stock, and the operator's own moves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Bools, Ints
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.fleet import stays_between_trips
from fleetsweep.scenarios.city import City
from fleetsweep.scenarios.events import Trips

DAYS_IN_SERVICE = 7
"""A vehicle that has made no trip for longer is taken to be off the streets."""


@dataclass(frozen=True)
class FollowedTrips:
    """The trips of the days around one day, in order of start, with their zones and types."""

    trips: pd.DataFrame
    origin: Ints
    destination: Ints
    kind: Ints
    day: int

    def stock_and_moves(self, shape: tuple[int, int]) -> tuple[Ints, Ints]:
        """Return the stock by type and zone, and rows of (type, origin, destination, count).

        The stock is where each vehicle's last trip before the day ended. A vehicle that comes into
        service stands where it is first rented. A move counts on the day of the trip that reveals
        it, so each is counted once.
        """
        today = seconds_of(self.trips["start"]) // DAY - self.day
        vehicle = self.trips["vehicle"].to_numpy()
        rows = np.flatnonzero((today <= 0) & (vehicle >= 0) & (self.kind >= 0))
        rows = rows[np.argsort(vehicle[rows], kind="stable")]
        is_today, follows = today[rows] == 0, np.diff(vehicle[rows], prepend=-1) == 0
        came_from = self.destination[np.roll(rows, 1)]
        last = rows[~is_today & ~np.roll(follows & ~is_today, -1)]
        new = rows[is_today & ~follows]
        stock = np.zeros(shape, np.int64)
        np.add.at(stock, (self.kind[last], self.destination[last]), 1)
        np.add.at(stock, (self.kind[new], self.origin[new]), 1)
        moved = is_today & follows & (came_from != self.origin[rows])
        routes = np.column_stack([self.kind[rows], came_from, self.origin[rows]])[moved]
        return stock, np.column_stack(np.unique(routes, axis=0, return_counts=True))

    def hidden_requests(self, city: City, served: int, rng: np.random.Generator) -> Trips:
        """Draw the requests that came while their zone stood empty, and so are not in the log.

        Args:
            city: A fit that is corrected for hidden demand.
            served: The day's real trips. They set the level at which requests are drawn.
            rng: The source of the draws.
        """
        usual = _requests(city, 1.0, rng)
        level = served / max(int((~self._is_empty(usual)).sum()), 1)
        drawn = _requests(city, level, rng)
        is_hidden = self._is_empty(drawn)
        return Trips(*(column[is_hidden] for column in drawn))

    def _is_empty(self, requests: Trips) -> Bools:
        stays = stays_between_trips(self.trips, self.origin, self.destination)
        if stays is None:
            return np.zeros(len(requests.start), bool)

        def count_until(times: Ints) -> Ints:
            # The zone leads each key, and earlier zones add the same to both counts.
            keys = np.sort(stays.zone.astype(np.int64) * 2**34 + times)
            moments = requests.origin * 2**34 + self.day * DAY + requests.start
            return np.searchsorted(keys, moments, side="right")

        return np.asarray(count_until(stays.since) == count_until(stays.until))


def _requests(city: City, level: float, rng: np.random.Generator) -> Trips:
    cells = city.demand.cells
    drawn = np.repeat(np.arange(len(cells)), rng.poisson(level * city.demand.rates))
    origin, destination, kind = (
        column[drawn].astype(np.int64)
        for column in (cells.origin, cells.destination, cells.vehicle)
    )
    start = ((cells.period[drawn] + rng.random(len(drawn))) * (DAY // cells.periods)).astype(
        np.int64
    )
    seconds = (60 * city.trip_minutes[kind, origin, destination]).astype(np.int64)
    return Trips(start, start + 1 + seconds, origin, destination, kind)
