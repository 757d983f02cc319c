"""Counts the vehicles in each zone, and those that come and go between snapshots."""

from itertools import pairwise

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Bools, Floats
from fleetsweep.core.geo import Projection, distance_km
from fleetsweep.inputs.cell_lookup import cells_of
from fleetsweep.inputs.feeds.rides import DRIFT_KM
from fleetsweep.inputs.feeds.snapshots import Snapshots, placed_series

SAME_SPOT_KM = 0.03
"""Without ids, a vehicle this near to where one stood before is taken to be that one."""
_IDS_KEPT = 0.3
"""Ids are trusted if at least this share of the vehicles stands still under the same id."""


def zone_flows(snapshots: Snapshots, resolution: int) -> pd.DataFrame:
    """Return `available`, `inflow` and `outflow` for each operator, snapshot and H3 cell.

    Flows are counted since the previous snapshot, so those of the first are NaN. Cells with no
    vehicles and no flow are left out.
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
    in_utc = pd.to_datetime(flows["time"], unit="s", utc=True)
    flows["time"] = in_utc.dt.tz_convert(snapshots.timezone)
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
        gained, lost = net[net["count"] > 0], net[net["count"] < 0]
        return {"inflow": _by_zone(gained), "outflow": -_by_zone(lost)}
    before, now = before[before["in_service"]], now[now["in_service"]]
    stayed, was_there = _unmoved(before, now)
    return {"inflow": _by_zone(now[~was_there]), "outflow": _by_zone(before[~stayed])}


def _unmoved(before: pd.DataFrame, now: pd.DataFrame) -> tuple[Bools, Bools]:
    """Return which vehicles of each snapshot stand at the same spot in the other.

    Vehicles are matched by id if enough ids last, and otherwise by position.
    """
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
    """Match vehicles one to one by position, greedily from the nearest pair."""
    from scipy.spatial import KDTree

    flat_map = Projection.around(*old.T)
    before, now = (KDTree(flat_map.points(*spots.T)) for spots in (old, new))
    near = before.sparse_distance_matrix(now, SAME_SPOT_KM, output_type="ndarray")
    stayed, was_there = [False] * len(old), [False] * len(new)
    for first, second, _ in near[np.argsort(near["v"], kind="stable")].tolist():
        if not stayed[first] and not was_there[second]:
            stayed[first] = was_there[second] = True
    return np.array(stayed), np.array(was_there)
