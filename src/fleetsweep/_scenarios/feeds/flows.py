"""What stands in each zone, and what comes and goes between snapshots."""

from itertools import pairwise

import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Bools, Floats
from fleetsweep._core.errors import InputError
from fleetsweep._core.geo import KM_PER_DEGREE, distance_km
from fleetsweep._scenarios.feeds.snapshots import Snapshots
from fleetsweep._scenarios.stations import is_on_globe
from fleetsweep._scenarios.zones import cells_of

DRIFT_KM = 0.15
"""A parked vehicle's GPS position can wander this far."""
SAME_SPOT_KM = 0.03
"""Without ids, a vehicle this near to where one stood before is taken to be that one."""
_IDS_KEPT = 0.3


def placed_series(snapshots: Snapshots) -> pd.DataFrame:
    """The rows that have a place and a time."""
    rows = snapshots.rows
    rows = rows[is_on_globe(rows["lat"].to_numpy(), rows["lon"].to_numpy()) & (rows["time"] > 0)]
    if rows.empty:
        raise InputError(
            "The files have no rows with both coordinates and a time. Add a column such as "
            "`timestamp`, or put the time in each file's name, as in 20240131T0800Z.csv."
        )
    return rows


def zone_flows(snapshots: Snapshots, resolution: int) -> pd.DataFrame:
    """By operator, snapshot and zone: `available`, and `inflow` and `outflow` since the last one.

    Zones with nothing to tell are left out. The first snapshot's flows are NaN.
    """
    rows = placed_series(snapshots)
    rows = rows.assign(
        zone=cells_of(rows["lat"].to_numpy(), rows["lon"].to_numpy(), resolution),
        count=rows["count"] * rows["in_service"],
    )
    tables = []
    for operator, own in rows.groupby("operator"):
        series = [snapshot for _, snapshot in own.groupby("time")]
        for before, now in pairwise([series[0].iloc[:0], *series]):
            table = pd.DataFrame({"available": _by_zone(now), **_changes(before, now)}).fillna(0)
            if before.empty:
                table[["inflow", "outflow"]] = np.nan
            table = table.rename_axis("zone").sort_index().reset_index()
            tables.append(table.assign(operator=str(operator), time=now["time"].iloc[0]))
    flows = pd.concat(tables, ignore_index=True)
    flows["time"] = pd.to_datetime(flows["time"], unit="s", utc=True).dt.tz_convert(
        snapshots.timezone
    )
    flows["zone"] = [f"{cell:x}" for cell in flows["zone"]]
    flows["available"] = flows["available"].astype(np.int64)
    return flows[["operator", "time", "zone", "available", "inflow", "outflow"]]


def _by_zone(rows: pd.DataFrame) -> "pd.Series[float]":
    return rows.groupby("zone")["count"].sum()


def _changes(before: pd.DataFrame, now: pd.DataFrame) -> dict[str, "pd.Series[float]"]:
    if (now["vehicle"] == "").all() and (now["station"] != "").all():
        # A station shows only the net change.
        both = pd.concat([now, before.assign(count=-before["count"])])
        net = both.groupby(["zone", "station"], as_index=False)[["count"]].sum()
        return {
            "inflow": _by_zone(net[net["count"] > 0]),
            "outflow": -_by_zone(net[net["count"] < 0]),
        }
    before, now = before[before["in_service"]], now[now["in_service"]]
    stayed, was_there = _unmoved(before, now)
    return {"inflow": _by_zone(now[~was_there]), "outflow": _by_zone(before[~stayed])}


def _unmoved(before: pd.DataFrame, now: pd.DataFrame) -> tuple[Bools, Bools]:
    """Which vehicles of each snapshot stand at the same spot in the other."""
    stayed, was_there = np.zeros(len(before), bool), np.zeros(len(now), bool)
    if before.empty or now.empty:
        return stayed, was_there
    earlier = {vehicle: row for row, vehicle in enumerate(before["vehicle"]) if vehicle}
    match = np.array([earlier.get(vehicle, -1) for vehicle in now["vehicle"]])
    old, new = before[["lat", "lon"]].to_numpy(), now[["lat", "lon"]].to_numpy()
    was_there = (match >= 0) & (distance_km(*old[match].T, *new.T) <= DRIFT_KM)
    if was_there.sum() >= _IDS_KEPT * min(len(before), len(now)):
        stayed[match[was_there]] = True
        return stayed, was_there
    return _same_spots(old, new)


def _same_spots(old: Floats, new: Floats) -> tuple[Bools, Bools]:
    """Pair vehicles one to one, the nearest first."""
    from scipy.spatial import KDTree

    to_km = KM_PER_DEGREE * np.array([1, np.cos(np.radians(np.median(old[:, 0])))])
    near = KDTree(old * to_km).sparse_distance_matrix(
        KDTree(new * to_km), SAME_SPOT_KM, output_type="ndarray"
    )
    stayed, was_there = [False] * len(old), [False] * len(new)
    for first, second, _ in near[np.argsort(near["v"], kind="stable")].tolist():
        if not stayed[first] and not was_there[second]:
            stayed[first] = was_there[second] = True
    return np.array(stayed), np.array(was_there)
