"""Derives trips from a series of snapshots, for feeds whose vehicles keep their ids."""

import numpy as np
import pandas as pd

from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.clock import to_local
from fleetsweep.inputs.feeds.rides import DRIFT_KM
from fleetsweep.inputs.feeds.snapshots import Snapshots, placed_series
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.trips.places import busiest_point

_RIDING_KMH = 10.0
"""The assumed straight-line speed, because snapshots are too far apart to time a trip."""
_LONGEST_ABSENCE = 2 * 3600
_LONGEST_GAP = 4 * 3600
_MIN_REAPPEARING = 0.1
_ROUND_TRIP_SIGHTINGS = 3
"""A vehicle that is seen elsewhere less often, and then back, had a stray GPS fix."""


def log_from_snapshots(snapshots: Snapshots, max_km: float, remarks: Remarks) -> TripLog:
    """Return a trip log with a trip for each time that a vehicle reappears elsewhere."""
    rows = placed_series(snapshots)
    found = {str(name): _movements(own) for name, own in rows.groupby("operator")}
    followed = {name: moves for name, moves in found.items() if moves is not None}
    lost = some([f"'{name}'" for name in found if name not in followed])
    why = (
        f"No trips follow from the snapshots in {lost}: that takes two or more, with vehicles that "
        "keep their ids from one trip to the next. `fleetsweep flows` gives availability, inflow "
        "and outflow from them, and fleet.start takes one as today's positions."
    )
    if not followed:
        raise InputError(why)
    if lost:
        remarks.warn(why)
    if len(followed) > 1:
        remarks.warn("The operators are taken as one fleet. Set trips.operator to keep one.")
    moves = pd.concat(followed.values(), ignore_index=True)
    centre = busiest_point(rows["lat"].to_numpy(), rows["lon"].to_numpy()) or (np.nan, np.nan)
    elsewhere = distance_km(moves["lat"], moves["lon"], *centre) > max_km
    if elsewhere.mean() > 0.1:
        operators = some([f"'{name}'" for name in moves["operator"][elsewhere].unique()])
        remarks.warn(
            f"Set aside as another city's: {counted(elsewhere.sum(), 'trip')} of {operators}. "
            "To study that city, give its files alone."
        )
    faults = {
        "out_of_service": ~moves["in_service"],
        "far_away": (moves["km"] > max_km) | elsewhere,
        "too_long": (moves["absent"] > _LONGEST_ABSENCE) | (moves["gap"] > _LONGEST_GAP),
    }
    reason = pd.Series(np.select(list(faults.values()), list(faults), ""))
    dropped = {name: count for name in faults if (count := int((reason == name).sum()))}
    if (reason != "").all():
        raise InputError("The snapshots are too far apart to show trips. Take them more often.")
    remarks.note(
        f"Trips are derived from {counted(rows['time'].nunique(), 'snapshot')}. They miss round "
        "trips and repeated rentals between two snapshots, and include the operator's quick moves."
    )
    return TripLog(
        _trips(moves[reason == ""], snapshots.timezone),
        snapshots.timezone,
        dropped,
        {name: int(rows.sum()) for name, rows in faults.items() if rows.any()},
        remarks=remarks,
        in_feed=_mean_fleet(
            rows[
                rows["operator"].isin(followed)
                & (rows["in_service"] | rows["under_way"] & rows["fit"])
            ]
        ),
    )


def _mean_fleet(rows: pd.DataFrame) -> dict[str, int]:
    """Return the mean number of vehicles in a snapshot, by type."""
    share = rows["count"] / rows.groupby("operator")["time"].transform("nunique")
    return {str(kind): round(n) for kind, n in share.groupby(rows["vehicle_type"]).sum().items()}


def _movements(rows: pd.DataFrame) -> pd.DataFrame | None:
    """Return each change of place of a vehicle, or None if ids do not survive trips."""
    moments = np.unique(rows["time"])
    rows = rows[rows["vehicle"] != ""].sort_values(["vehicle", "time"])
    # The sightings during a ride go, and leave their number with the one that follows them.
    riding = rows["under_way"]
    away = riding & (
        distance_km(
            rows["lat"], rows["lon"], *rows[["lat", "lon"]].mask(riding).ffill().to_numpy().T
        )
        > DRIFT_KM
    )
    rows = rows.assign(away=away.cumsum(), carried=(riding & ~rows["fit"]).cumsum())[~riding]
    last, then = rows.iloc[:-1].reset_index(drop=True), rows.iloc[1:].reset_index(drop=True)
    km = distance_km(last["lat"], last["lon"], then["lat"], then["lon"])
    same = (last["vehicle"] == then["vehicle"]).to_numpy()
    seen_away = (then["away"] - last["away"]).to_numpy()
    moved = same & ((km > DRIFT_KM) | (seen_away >= _ROUND_TRIP_SIGHTINGS))
    vanished = np.count_nonzero(~same & (last["time"] < moments[-1]))
    # From version 2, GBFS asks for a new id after each trip. Then ids last only while parked.
    if moved.sum() <= _MIN_REAPPEARING * vanished:
        return None
    last, then = last[moved], then[moved]
    gone_by = moments[np.searchsorted(moments, last["time"]) + 1]
    still_gone = moments[np.searchsorted(moments, then["time"]) - 1]
    return last.assign(
        end_lat=then["lat"],
        end_lon=then["lon"],
        seen_again=then["time"],
        km=km[moved],
        gap=gone_by - last["time"],
        absent=still_gone - gone_by,
        tracked=seen_away[moved] > 0,
        in_service=(last["in_service"] | then["in_service"]) & (last["carried"] == then["carried"]),
    )


def _trips(moves: pd.DataFrame, timezone: str) -> pd.DataFrame:
    # Spread evenly over the time between two snapshots, so that no period gets them all.
    turn = moves.groupby("time").cumcount() + 0.5
    share = turn / moves.groupby("time")["km"].transform("size")
    start = (moves["time"] + share * moves["gap"]).to_numpy(np.int64)
    riding = np.maximum(moves["km"].to_numpy() / _RIDING_KMH * 3600, moves["absent"].to_numpy())
    riding = np.where(moves["tracked"], moves["absent"] + moves["gap"], riding)
    end = np.minimum(start + riding.astype(np.int64), moves["seen_again"].to_numpy())
    unnamed = pd.Categorical([""] * len(moves))
    trips = pd.DataFrame(
        {
            "start": to_local(start, timezone).astype("datetime64[s]"),
            "end": to_local(end, timezone).astype("datetime64[s]"),
            "minutes": riding / 60,
            "start_lat": moves["lat"],
            "start_lon": moves["lon"],
            "end_lat": moves["end_lat"],
            "end_lon": moves["end_lon"],
            "start_name": unnamed,
            "end_name": unnamed,
            "vehicle_type": pd.Categorical(moves["vehicle_type"]),
            "operator": pd.Categorical(moves["operator"]),
            "vehicle": pd.factorize(moves["operator"] + moves["vehicle"])[0].astype(np.int32),
        }
    )
    return trips.sort_values("start", kind="stable", ignore_index=True)
