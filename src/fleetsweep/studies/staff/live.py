"""A stored policy, asked for the orders to give now."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.feeds.snapshots import Place, read_snapshots
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables.headings import words
from fleetsweep.inputs.tables.opening import TableOpener
from fleetsweep.inputs.tables.profile import column_samples, coordinate_columns
from fleetsweep.inputs.tables.sources import public_name
from fleetsweep.inputs.vehicle_types import Labels
from fleetsweep.scenarios.city import City
from fleetsweep.scenarios.positions import count_positions, given_place
from fleetsweep.studies.fleet_size import check_fleet
from fleetsweep.studies.places import route_columns, text_column
from fleetsweep.studies.staff.problem import TRIP, StaffProblem
from fleetsweep.studies.staff.simulator import KIND, DispatchState, StaffPolicy
from fleetsweep.zones.stations import as_station_list

_DUTIES = ("free", "relocation", "transit")
"""What a staff member can be doing. The last two are at the indices RELOCATION and TRANSIT."""
_UNCLEAR_HEADINGS = ("staff", "people", "crew", "workers", "drivers", "employees")
MAX_STAFF = 10_000


def orders_now(
    city: City,
    problem: StaffProblem,
    policy: StaffPolicy,
    period: int,
    positions: str,
    staff: str,
    labels: Labels,
    window: int,
) -> pd.DataFrame:
    """Return a row for each kind of order and route.

    `positions` and `staff` are files or URLs. `window` is the number of periods of positions that
    the policy looks at, the current one included.
    """
    if not 0 <= period < problem.periods:
        raise InputError(
            f"--period is {period}. Give 0 to {problem.periods - 1}: a period is "
            f"{city.period_minutes} minutes, and 0 starts at midnight."
        )
    remarks = Remarks()
    recent = _recent_vehicles(positions, city, labels, window, remarks)
    by_duty = _staff(staff, city, remarks)[:, None]
    for text in remarks.warnings:
        warnings.warn(text, stacklevel=1)
    free, bound_for = by_duty[0].copy(), by_duty
    bound_for[TRIP] = 0
    now = DispatchState(recent[0], free, bound_for, recent)
    routes, counts = np.unique(policy.orders(period, now)[:, KIND:], axis=0, return_counts=True)
    kind, origin, destination = routes.T
    columns = {
        "period": np.full(len(counts), period),
        "order": text_column(_DUTIES, kind),
        "count": counts,
        **route_columns(city, origin, destination),
        "minutes": problem.minutes(period)[kind, origin, destination].round(1),
    }
    return pd.DataFrame(columns)


def _recent_vehicles(
    given: str, city: City, labels: Labels, periods: int, remarks: Remarks
) -> list[Ints]:
    """Count vehicles by zone, now and in each earlier period that the file has a snapshot of."""
    place = given_place(given, "--positions")
    snapshots = read_snapshots([place], remarks, fallback=as_station_list(city.zones))
    name = public_name(given)
    recent = [count_positions(name, snapshots, city.zones, labels, remarks)]
    rows, seconds = snapshots.rows, 60 * city.period_minutes
    for lag in range(1, periods):
        earlier = rows[rows["time"] <= rows["time"].max() - (lag - 0.5) * seconds]
        if earlier.empty:
            remarks.warn(
                f"staff.predictor looks at {periods} periods, and {name} has snapshots of {lag}. "
                "The earliest stands in for the rest."
            )
            break
        then = replace(snapshots, rows=earlier)
        recent.append(count_positions(name, then, city.zones, labels, Remarks()))
    for vehicles in recent:
        check_fleet(vehicles, "Check the counts in --positions.")
    return [vehicles.astype(np.int32) for vehicles in recent]


def _staff(given: str, city: City, remarks: Remarks) -> Ints:
    """Count staff by duty and zone. The file is read like vehicles', with each id's last row."""
    place, own = given_place(given, "--staff"), Remarks()
    if _lists_nobody(place):
        return np.zeros((len(_DUTIES), len(city.zones)), np.int32)
    try:
        snapshots = read_snapshots([place], own, fallback=as_station_list(city.zones))
        rows = snapshots.rows
        rows = rows[(rows["vehicle"] == "") | ~rows["vehicle"].duplicated(keep="last")]
        duty = rows["vehicle_type"].str.lower()
        duty = duty.where(duty.isin(_DUTIES), _DUTIES[0])
        listed = replace(snapshots, rows=rows.assign(time=0, operator="", vehicle_type=duty))
        labels = dict.fromkeys(_DUTIES, ())
        counts = count_positions(public_name(given), listed, city.zones, labels, own)
    except InputError as error:
        raise InputError(_reworded_for_staff(str(error), given)) from None
    for text in own.warnings:
        remarks.warn(_reworded_for_staff(text, given))
    if counts.sum() > MAX_STAFF:
        raise InputError(f"--staff lists {counts.sum():,} staff, and the limit is {MAX_STAFF:,}.")
    return counts.astype(np.int32)


def _lists_nobody(place: Place) -> bool:
    """Return whether the file has headings but no rows. Raise if a column is ambiguous."""
    empty = []
    for table in TableOpener(Remarks()).tables([place]):
        columns = {" ".join(words(column.name)): column for column in column_samples(table)}
        unclear = [columns[name] for name in _UNCLEAR_HEADINGS if name in columns]
        if "zone" in columns and "count" not in columns and any(c.is_number for c in unclear):
            raise InputError(
                f"{table.name}: the column '{unclear[0].name}' could be a number of people or an "
                "id. Rename it to `count` or to `id`."
            )
        has_places = "zone" in columns or coordinate_columns(list(columns.values()))
        empty.append(not len(table.sample) and bool(has_places or table.header))
    return bool(empty) and all(empty)


def _reworded_for_staff(message: str, given: str) -> str:
    name = public_name(given)
    return name.join(part.replace("vehicle", "staff member") for part in message.split(name))
