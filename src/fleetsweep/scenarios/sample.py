"""The trips that demand is fitted on, each with its zones and its vehicle type."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.days import DAY, MINUTES_PER_DAY, fitting_days, seconds_of
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.vehicle_types import Labels, type_numbers
from fleetsweep.scenarios.settings import CitySettings, DemandSettings
from fleetsweep.zones.groups import Grouping, fewer_zones
from fleetsweep.zones.zoning import Zoning, warn_if_coarse, zone_trips

MAX_ZONE_PERIODS = 500_000


@dataclass(frozen=True)
class TripSample:
    """A log's trips with their zones and types, and which of them the fit uses."""

    trips: pd.DataFrame
    zoning: Zoning
    kind: Ints
    """The number of each trip's `[vehicles]` table, or -1 if none matches."""
    days: Ints
    """The complete days of the kind in `trips.days`."""
    used: Ints
    """The rows of the trips that are on those days and have a type, in order of start."""
    shape: tuple[int, int, int, int]
    """Periods, types, origins, destinations."""

    def routes(self) -> Ints:
        """Return each used trip's flat index into an array by type, origin and destination."""
        parts = (self.kind, self.zoning.origin, self.zoning.destination)
        return np.ravel_multi_index(tuple(part[self.used] for part in parts), self.shape[1:])

    def cells(self) -> Ints:
        """Return each used trip's flat index into an array of `shape`."""
        cells = self._starts()
        cells %= DAY
        cells //= DAY // self.shape[0]
        cells *= np.prod(self.shape[1:])
        cells += self.routes()
        return cells

    def trips_by_day(self) -> Ints:
        return np.diff(np.searchsorted(self._starts(), self.days * DAY), append=len(self.used))

    def _starts(self) -> Ints:
        return seconds_of(self.trips["start"])[self.used]


def sample_of(
    trips: pd.DataFrame,
    settings: CitySettings,
    labels: Labels,
    remarks: Remarks,
    grouping: Grouping | None = None,
) -> TripSample:
    """Assign zones and types to the trips, and choose the days to fit on.

    Args:
        trips: The table of a `TripLog`.
        settings: The study's settings.
        labels: The study's vehicle types, each with what else it is called.
        remarks: Receives notes and warnings on what is left out.
        grouping: The groups of cells, if they have been made already.

    Raises:
        InputError: No trip is left, or there are too many zones and periods.
    """
    if settings.zones.method != "stations":
        warn_if_coarse(trips, settings.zones.resolution, remarks)
    zoning, trips = zone_trips(trips, settings.zones, grouping).without_outlying(trips)
    shape = _shape(settings.demand, len(labels), zoning.zones)
    kind = _trip_types(trips, labels, remarks)
    start, wanted = seconds_of(trips["start"]), settings.trips.days
    days = fitting_days(start, wanted, remarks)
    used = np.flatnonzero(np.isin(start // DAY, days) & (kind >= 0)).astype(np.int32)
    if not len(used):
        raise InputError(f'trips.days = "{wanted}" leaves no trip of the listed vehicle types.')
    return TripSample(trips, zoning, kind, days, used, shape)


def _shape(settings: DemandSettings, types: int, names: Sequence[str]) -> tuple[int, int, int, int]:
    periods, zones = MINUTES_PER_DAY // settings.period_minutes, len(names)
    if periods * zones > MAX_ZONE_PERIODS:
        raise InputError(
            f"{zones:,} zones times {periods} periods is past the limit of {MAX_ZONE_PERIODS:,}. "
            f"Raise demand.period_minutes or {fewer_zones(names)}."
        )
    return periods, types, zones, zones


def _trip_types(trips: pd.DataFrame, labels: Labels, remarks: Remarks) -> Ints:
    found = list(trips["vehicle_type"].cat.categories)
    codes = trips["vehicle_type"].cat.codes.to_numpy()
    tables = np.array(type_numbers(found, labels), np.int16)
    uses = np.bincount(codes, minlength=len(found))
    unmatched = [f"'{found[index]}'" for index in np.flatnonzero((tables < 0) & (uses > 0))]
    if found == [""] and len(labels) == 1:
        return np.zeros(len(trips), np.int16)
    if found == [""]:
        raise InputError(
            f"There are {len(labels)} [vehicles] tables, but the log has no vehicle types. Keep "
            "one table, or name the column in trips.columns.vehicle_type."
        )
    fix = "Name the tables after the log's types, or list those in each table's `labels`."
    if not uses[tables >= 0].any():
        raise InputError(
            f"No [vehicles] table matches the log's types: {some(unmatched, 8)}. {fix}"
        )
    if unmatched:
        remarks.warn(
            f"Left out {counted(uses[tables < 0].sum(), 'trip')} whose type has no [vehicles] "
            f"table: {some(unmatched, 8)}. {fix}"
        )
    for table, name in enumerate(labels):
        if not uses[tables == table].any():
            remarks.warn(f"The log has no trips of type '{name}', so nobody asks for it. {fix}")
    return np.asarray(tables[codes])
