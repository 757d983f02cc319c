"""Reads app openings: when and where people looked for a vehicle."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fleetsweep.core.errors import InputError
from fleetsweep.inputs.clock import to_local
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.inputs.stations import is_on_globe, read_coordinates
from fleetsweep.inputs.tables import times
from fleetsweep.inputs.tables.date_order import OrderHints, settle_order
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.profile import best_column, column_samples, coordinate_columns
from fleetsweep.inputs.tables.table import InputTable
from fleetsweep.inputs.tables.values import numbers
from fleetsweep.inputs.trips.settings import TripSettings


def read_openings(
    paths: Sequence[Path], settings: TripSettings, timezone: str, remarks: Remarks
) -> pd.DataFrame:
    """Return the local `time`, `lat`, `lon` and `count` of openings. No other column is read."""
    opener = TableOpener(remarks, settings.encoding)
    found = []
    for table in opener.tables(paths):
        if (rows := _openings_in(table, settings, timezone, remarks)) is not None:
            found.append(rows)
        else:
            opener.skip(table, "needs rows with a date and time, latitude and longitude.")
    if not found:
        raise InputError(f"demand.openings: no app openings found. {opener.reasons()}")
    if opener.skipped:
        remarks.warn(f"Skipped: {opener.reasons()}")
    return pd.concat(found, ignore_index=True)


def _openings_in(
    table: InputTable, settings: TripSettings, timezone: str, remarks: Remarks
) -> pd.DataFrame | None:
    columns = column_samples(table)
    where = coordinate_columns(columns)
    dates = [c for c in columns if (c.says("time", "date") or not c.is_number) and c.is_date]
    when = best_column(dates, lambda c: c.is_stamp)
    clock = best_column(c for c in columns if c.says("time") and c.is_clock)
    count = best_column(
        c for c in columns if c.says_only("count", "unknown") and c.says("count") and c.is_number
    )
    if not where or not when or not (when.is_stamp or clock):
        return None
    timing = [column.name for column in (None if when.is_stamp else clock, when) if column]
    whole = table.whole([*where.values(), *timing, *([count.name] if count else [])])
    stamps = times.read_stamps(*(whole[name] for name in timing))
    settle_order(table.name, [stamps], OrderHints(settings.date_order, timezone), remarks)
    lat, lon = read_coordinates(whole, where)
    counts = numbers(whole[count.name], table.thousands) if count else np.ones(len(lat))
    usable = stamps.known & is_on_globe(lat, lon) & (counts >= 0)
    if not usable.all():
        remarks.note(f"{table.name}: left out {counted((~usable).sum(), 'unusable row')}.")
    seconds = stamps.seconds[usable]
    in_utc = stamps.has(times.UTC)[usable] | (settings.clock == "utc") | when.says("utc")
    local = np.where(in_utc, to_local(seconds, timezone), seconds).astype("datetime64[s]")
    return pd.DataFrame(
        {"time": local, "lat": lat[usable], "lon": lon[usable], "count": counts[usable]}
    )
