"""The `[trips]` table, which says where the trip log is and how to read it."""

import codecs
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from fleetsweep.core.errors import suggestion
from fleetsweep.core.settings import Section

DateOrder = Literal["day-first", "month-first"]
DurationUnit = Literal["milliseconds", "seconds", "minutes", "hours"]
DayKind = Literal["all", "weekdays", "weekends"]
USUAL_MAX_KM = 100.0


class ColumnSettings(Section):
    """Each names a column in place of the guess. An empty name means that there is none."""

    start_time: str | None = None
    """When the trip began: date and time, or the time of day beside `start_date`."""
    start_date: str | None = None
    """The date, where it has a column of its own."""
    end_time: str | None = None
    """When the trip ended."""
    end_date: str | None = None
    """The date of the end, where it has a column of its own."""
    duration: str | None = None
    """The trip's length in time. Used where the end is absent or rounded."""
    start_lat: str | None = None
    """Latitude of the start, in degrees."""
    start_lon: str | None = None
    """Longitude of the start."""
    end_lat: str | None = None
    """Latitude of the end."""
    end_lon: str | None = None
    """Longitude of the end."""
    start_point: str | None = None
    """Both coordinates of the start in one column: WKT, GeoJSON or `lat, lon`."""
    end_point: str | None = None
    """Both coordinates of the end in one column."""
    start_station: str | None = None
    """Id of the station at the start."""
    end_station: str | None = None
    """Id of the station at the end."""
    start_name: str | None = None
    """Name of the station at the start."""
    end_name: str | None = None
    """Name of the station at the end."""
    vehicle_id: str | None = None
    """Tells one vehicle from another."""
    vehicle_type: str | None = None
    """The kind of vehicle."""
    trip_id: str | None = None
    """Tells two like trips from a duplicate."""
    operator: str | None = None
    """Whose vehicle it was."""
    trip_type: str | None = None
    """The trip's purpose. The operator's own trips, such as `rebalance`, are dropped."""
    station_id: str | None = None
    """In a station list, the id or name by which trips and feeds refer to a station."""
    station_name: str | None = None
    """In a station list, the name."""
    station_lat: str | None = None
    """In a station list, the latitude."""
    station_lon: str | None = None
    """In a station list, the longitude."""
    station_capacity: str | None = None
    """In a station list, the number of docks."""
    station_since: str | None = None
    """In a station list that repeats an id, the date or year from which a row holds."""
    feed_station: str | None = None
    """In a table of counts by station, the station."""
    feed_count: str | None = None
    """In a table of counts, the vehicles that can be rented."""
    feed_time: str | None = None
    """In a table of counts or positions, the snapshot's time."""

    def of(self, table: Literal["trip", "station", "feed"]) -> dict[str, str]:
        """Return the names given for one kind of table, by role without the kind's prefix."""
        given: dict[str, str] = self.model_dump(exclude_none=True)
        if table == "trip":
            return {r: n for r, n in given.items() if not r.startswith(("station_", "feed_"))}
        return {r.partition("_")[2]: n for r, n in given.items() if r.startswith(f"{table}_")}


class TripSettings(Section):
    files: list[str] = []
    """Trip files, folders or glob patterns, relative to the study file."""
    synthetic: bool = False
    """Use the generated demo city in place of files."""
    days: DayKind = "all"
    """The days to fit demand on."""
    stations: str | None = None
    """A station file (CSV, Excel or GBFS), for logs and feeds that name stations only."""
    timezone: str | None = None
    """The city's time zone, such as `Europe/Oslo`. Left out, it follows from the coordinates."""
    clock: Literal["local", "utc"] = "local"
    """What times without an offset are in."""
    date_order: DateOrder | None = None
    """How to read 01/02/2024, in files where no day above 12 settles it."""
    duration_unit: DurationUnit | None = None
    """The unit of the duration column, where its name does not say."""
    encoding: str | None = None
    """The code page of text files that are not Unicode, such as `cp1250`."""
    operator: str | None = None
    """Keep this operator's trips only."""
    max_hours: float = Field(24.0, gt=0, le=8784)
    """Trips that last longer are dropped."""
    max_km: float = Field(USUAL_MAX_KM, gt=0)
    """Trips that start or end farther than this from the city's centre are dropped. Above
    100, files whose trips never meet also count as one service area."""
    columns: ColumnSettings = ColumnSettings()

    @field_validator("timezone")
    @classmethod
    def _is_a_timezone(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                ZoneInfo(name)
            except (KeyError, ValueError, OSError):
                hint = suggestion(name, sorted(available_timezones()))
                raise ValueError(f"there is no time zone '{name}'. {hint}") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
                codecs.getincrementaldecoder(name)
            except LookupError:
                raise ValueError(f"there is no encoding '{name}'; try cp1252 or cp1250") from None
        return name
