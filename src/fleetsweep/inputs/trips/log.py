"""A cleaned trip log, with an account of how it was read."""

from dataclasses import dataclass, field

import pandas as pd

from fleetsweep.inputs.remarks import Remarks


@dataclass(frozen=True)
class TripLog:
    trips: pd.DataFrame
    """One row per trip, in order of `start`.

    `start` and `end` are local wall-clock times, and `minutes` is the time that really passed.
    `start_lat`, `start_lon`, `end_lat` and `end_lon` are degrees. `start_name`, `end_name`,
    `vehicle_type` and `operator` are categories, with "" for none. `vehicle` numbers the
    vehicles, with -1 for unknown.
    """
    timezone: str
    dropped: dict[str, int] = field(default_factory=dict)
    """Rows left out, each under its first fault."""
    faults: dict[str, int] = field(default_factory=dict)
    """The same rows, each under all its faults."""
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each file that was read, the column taken for each role."""
    guesses: dict[str, str] = field(default_factory=dict)
    """Keys of `[trips]` that the files left open, with the values taken."""
    remarks: Remarks = field(default_factory=Remarks)
    synthetic: bool = False
    in_feed: dict[str, int] = field(default_factory=dict)
    """Where the trips come from snapshots, the mean number of vehicles in one, by type."""
    renamed: dict[str, str] = field(default_factory=dict)
    """The latest name of each vehicle type that was renamed. `trips` keeps the names of the day."""

    @property
    def rows(self) -> int:
        return len(self.trips) + sum(self.dropped.values())
