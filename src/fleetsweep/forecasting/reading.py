"""Reads the files that `[forecast]` names."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.settings import ForecastSettings
from fleetsweep.inputs.clock import to_local
from fleetsweep.inputs.days import DAY
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.stations import cell_texts, is_on_globe, read_coordinates
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.date_order import OrderHints, settle_order
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.profile import (
    ColumnSample,
    best_column,
    column_samples,
    coordinate_columns,
)
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import ArrowColumn, numbers, texts
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.inputs.vehicle_types import normal_label

MOST_MEASURES = 40
MOST_CATEGORIES = 12
_Found = TypeVar("_Found")


def read_covariates(
    settings: ForecastSettings,
    trips: TripSettings,
    timezone: str,
    files: InputFiles,
    remarks: Remarks,
) -> Covariates:
    """Read the holidays, weather and points of interest that `settings` names.

    `trips` gives the files' encoding and the order of day and month.
    """
    reader, found = _CovariateReader(trips, timezone, files, remarks), Covariates()
    if settings.holidays:
        days = reader.read(settings.holidays, "holidays", reader.holidays, "a column of dates")
        found = replace(found, holidays=days)
    if settings.weather:
        needs = "a date or time, and a column of numbers"
        starts, ends, weather = reader.read(settings.weather, "weather", reader.weather, needs)
        found = replace(found, weather_starts=starts, weather_ends=ends, weather=weather)
    if path := settings.points_of_interest:
        needs = "latitude and longitude"
        points, categories = reader.read(path, "points_of_interest", reader.points, needs)
        found = replace(found, points=points, point_categories=categories)
    return found


@dataclass(frozen=True)
class _CovariateReader:
    trips: TripSettings
    timezone: str
    files: InputFiles
    remarks: Remarks

    def read(
        self, path: str, key: str, parse: Callable[[InputTable], _Found | None], needs: str
    ) -> _Found:
        """Parse the file's first table that `parse` accepts, or else say what a table `needs`."""
        opener = TableOpener(self.remarks, self.trips.encoding)
        for table in opener.tables([self.files.one(path, f"forecast.{key}")]):
            if (found := parse(table)) is not None:
                return found
            opener.skipped[table.name] = (
                f"needs a row of headings, then rows with {needs}. "
                f"Its columns are: {some(table.columns, 25)}"
            )
        raise InputError(f"forecast.{key}: {opener.reasons() or f'{path} holds no table.'}")

    def holidays(self, table: InputTable) -> Ints | None:
        when = best_column(_dates(column_samples(table)), lambda column: not column.is_stamp)
        # A bare list has no heading, so its first date is taken for one.
        first = [name for name in table.columns if times.read_stamps(_cells(name)).known.all()]
        if not when and not first:
            return None
        name = when.name if when else first[0]
        cells = cell_texts(table.whole([name])[name]) + [name] * (name in first)
        stamps = self._with_date_order(table, times.read_stamps(_cells(*cells)))
        self._note_unusable(table, int((~stamps.known).sum()))
        return np.unique(stamps.micros[stamps.known] // times.DAY)

    def weather(self, table: InputTable) -> tuple[Ints, Ints, Floats] | None:
        columns = column_samples(table)
        if not (when := best_column(_dates(columns), lambda column: column.is_stamp)):
            return None
        clocks = (c for c in columns if c.says("time") and c.is_clock)
        clock = None if when.is_stamp else best_column(clocks)
        measures = [c.name for c in columns if c not in (when, clock) and _is_measure(c)]
        if not measures:
            return None
        if len(measures) > MOST_MEASURES:
            raise InputError(
                f"forecast.weather: {table.name} has {len(measures)} columns of numbers, and the "
                f"limit is {MOST_MEASURES}. Keep those that matter, such as temperature and rain."
            )
        timing = [column.name for column in (clock, when) if column]
        whole = table.whole([*timing, *measures])
        stamps = self._with_date_order(table, times.read_stamps(*(whole[name] for name in timing)))
        self._note_unusable(table, int((~stamps.known).sum()))
        seconds = stamps.micros[stamps.known] // times.SECOND
        if when.is_stamp or clock:
            all_in_utc = when.says("utc") or self.trips.clock == "utc"
            in_utc = stamps.has(times.UTC)[stamps.known] | all_in_utc
            seconds = np.where(in_utc, to_local(seconds, self.timezone), seconds)
        values = {name: _amounts(whole[name], table.thousands)[stamps.known] for name in measures}
        readings = pd.DataFrame(values).groupby(seconds).mean()
        self.remarks.note(
            f"Weather from {table.name}: {some(measures, MOST_MEASURES)}. It is taken as known "
            "ahead, so weather that was measured makes forecasts of past days look too good."
        )
        starts = readings.index.to_numpy(np.int64)
        lasts = min(int(np.median(np.diff(starts))), DAY) if len(starts) > 1 else DAY
        return starts, starts + lasts, readings.to_numpy(np.float64)

    def points(self, table: InputTable) -> tuple[Floats, Ints] | None:
        columns = column_samples(table)
        if not (where := coordinate_columns(columns)):
            return None
        category = best_column(c for c in columns if c.says("type") and not c.is_empty)
        whole = table.whole([*where.values(), *([category.name] if category else [])])
        lat, lon = read_coordinates(whole, where)
        if not (usable := is_on_globe(lat, lon)).any():
            return None
        self._note_unusable(table, int((~usable).sum()))
        given = cell_texts(whole[category.name]) if category else [""] * len(lat)
        names = np.array([normal_label(name) for name in given])
        _, codes, uses = np.unique(names[usable], return_inverse=True, return_counts=True)
        # The rarest categories count as one.
        ranks = np.minimum(np.argsort(np.argsort(-uses, kind="stable")), MOST_CATEGORIES - 1)
        return np.column_stack([lat, lon])[usable], ranks[codes]

    def _with_date_order(self, table: InputTable, stamps: times.Timestamps) -> times.Timestamps:
        hints = OrderHints(self.trips.date_order, self.timezone)
        settle_order(table.name, [stamps], hints, self.remarks)
        return stamps

    def _note_unusable(self, table: InputTable, rows: int) -> None:
        if rows := rows + table.malformed:
            self.remarks.warn(f"{table.name}: left out {counted(rows, 'unusable row')}.")


def _cells(*cells: str) -> pa.Array:
    return pa.array(cells, pa.string())


def _dates(columns: list[ColumnSample]) -> list[ColumnSample]:
    return [c for c in columns if (c.says("time", "date") or not c.is_number) and c.is_date]


def _is_measure(column: ColumnSample) -> bool:
    is_label = column.says("lat", "lon", "station", "id") or column.name.startswith("Unnamed")
    return not is_label and 2 * np.isfinite(_amounts(column.cells, ",")).sum() > len(column.cells)


def _amounts(column: ArrowColumn, thousands: str) -> Floats:
    """Numbers, with any unit after them dropped. Weather services write T for a trace of rain."""
    cells = pc.replace_substring_regex(texts(column), "^T$", "0")
    # Accounting formats write a negative number in brackets, or with the minus after it.
    cells = pc.replace_substring_regex(cells, r"^\(([\d.,]+)\)$", r"-\1")
    cells = pc.replace_substring_regex(cells, r"^([\d.,]+)-$", r"-\1")
    return numbers(pc.replace_substring_regex(cells, r"(\d)\D+$", r"\1"), thousands)
