"""A market's history from snapshots of its operators' feeds. Vehicle ids need not last."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.days import DAY, seconds_of
from fleetsweep.inputs.feeds.flows import zone_flows
from fleetsweep.inputs.feeds.snapshots import Snapshots, placed_series
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.scenarios.settings import CitySettings
from fleetsweep.studies.competition.market.history import (
    MarketHistory,
    check_history_size,
    own_first,
)
from fleetsweep.zones.zoning import cell_centre, locate, zone_trips

LONGEST_GAP = 4 * 3600
"""Snapshots that are more seconds apart miss too much of what came and went."""
_LEAST_SEEN = 1 / 3
"""If at least this share of a period was seen, its flows are scaled up to the whole."""
_FOR_SNAPSHOTS = {"resolution", "merge_below", "capacity"}


def within_reach(snapshots: Snapshots, max_km: float, remarks: Remarks) -> Snapshots:
    """Return the snapshots without the vehicles farther than `max_km` from the city's centre."""
    rows = placed_series(snapshots)
    near = distance_km(rows["lat"], rows["lon"], *rows[["lat", "lon"]].median()) <= max_km
    if not near.any():
        raise InputError("The snapshots are not of one city. Give one, or raise trips.max_km.")
    if not near.all():
        far = counted(int((~near).sum()), "sighting")
        remarks.note(f"Left out {far} farther than trips.max_km from the city's centre.")
    return replace(snapshots, rows=rows[near])


def operators_in(snapshots: Snapshots) -> list[str]:
    """Return the operators' names, the one with the most vehicles first."""
    by_time = snapshots.rows.groupby(["operator", "time"])["count"].sum()
    sizes = by_time.groupby("operator").mean().sort_values(ascending=False, kind="stable")
    return [str(name) for name in sizes.index]


def as_parked_trips(snapshots: Snapshots) -> pd.DataFrame:
    """Return each sighting as a trip that goes nowhere, so that zones are made as for a log."""
    rows = snapshots.rows
    place = {"lat": rows["lat"].to_numpy(), "lon": rows["lon"].to_numpy(), "name": ""}
    return pd.DataFrame({f"{end}_{k}": v for end in ("start", "end") for k, v in place.items()})


def history_of_snapshots(
    snapshots: Snapshots, settings: CitySettings, remarks: Remarks
) -> MarketHistory:
    """Return the history in which flows are the changes between consecutive snapshots."""
    by_trips = settings.zones.model_dump(exclude_defaults=True, exclude=_FOR_SNAPSHOTS)
    if by_trips:
        raise InputError(
            f"zones.{next(iter(by_trips))} needs trips, and snapshots have none. Remove it, and "
            "coarsen the zones with zones.resolution or zones.merge_below."
        )
    operators = own_first(operators_in(snapshots), settings.trips.operator)
    zoning = zone_trips(as_parked_trips(snapshots), settings.zones)
    flows = zone_flows(snapshots, settings.zones.resolution)
    cell, cells = pd.factorize(flows["zone"])
    lat, lon = np.array([cell_centre(name) for name in cells]).T
    flows["zone"] = locate(lat, lon, zoning.zones, np.inf)[cell]
    flows["clock"] = seconds_of(flows["time"].dt.tz_localize(None))
    length, zones = 60 * settings.demand.period_minutes, len(zoning.zones)
    first, last = int(flows["clock"].min()) // length, int(flows["clock"].max()) // length
    check_history_size(len(operators), last + 1 - first, DAY // length, zoning.zones)
    edges = np.arange(first, last + 2) * length
    found = [_by_period(name, flows[flows["operator"] == name], edges, zones) for name in operators]
    remarks.note(
        "Demand is what left each zone between two snapshots. That misses what came and went in "
        "between, and includes the operators' own moves, repairs and GPS errors."
    )
    latest = flows.groupby("operator")["clock"].max()
    if latest.max() - latest.min() > LONGEST_GAP:
        remarks.warn(
            f"The last snapshot of '{latest.idxmin()}' is "
            f"{(latest.max() - latest.min()) / 3600:,.0f} hours older than that of "
            f"'{latest.idxmax()}', and still gives its positions. Add a newer one."
        )
    return MarketHistory(
        zoning=zoning,
        operators=operators,
        first_period=first,
        counts=np.stack([counts for counts, _ in found], axis=1),
        supply_is_seen=True,
        standing=np.stack([standing for _, standing in found]),
        now=nearest_period(int(latest.max()), length),
        hours=min(_hours_seen(own) for _, own in flows.groupby("operator")["clock"]),
    )


def nearest_period(seconds: int, length: int) -> int:
    return (seconds + length // 2) // length


def _hours_seen(clock: "pd.Series[int]") -> float:
    """Return the hours between these times in seconds, leaving out the long gaps."""
    gaps = np.diff(np.unique(clock))
    return float(gaps[gaps <= LONGEST_GAP].sum() / 3600)


def _by_period(name: str, flows: pd.DataFrame, edges: Ints, zones: int) -> tuple[Floats, Ints]:
    """Return one operator's availability, inflow and outflow, and where its vehicles stood last."""
    snapshot, times = pd.factorize(flows["time"], sort=True)
    if len(times) < 2:
        raise InputError(
            f"There is one snapshot of '{name}', and flows take two or more. Save its feed every "
            "few minutes, for a day at least."
        )
    counts = np.zeros((3, len(times), zones))
    for by_zone, column in zip(counts, ("available", "inflow", "outflow"), strict=True):
        np.add.at(by_zone, (snapshot, flows["zone"].to_numpy()), flows[column].fillna(0).to_numpy())
    # The clock stands still for the hour that it repeats in autumn.
    clock = np.maximum.accumulate(flows.groupby(snapshot)["clock"].first().to_numpy())
    gaps = np.diff(clock, prepend=clock[0])
    usable = gaps <= LONGEST_GAP

    def during_periods(amounts: Floats) -> Floats:
        """Sum amounts by period, each spread evenly over the time since the snapshot before."""
        return np.asarray(np.diff(np.interp(edges, clock, (amounts * usable).cumsum())))

    seen = during_periods(gaps) / np.diff(edges)
    seen[seen < _LEAST_SEEN] = np.nan
    inflow, outflow = (
        np.column_stack([during_periods(zone) / seen for zone in flow.T]) for flow in counts[1:]
    )
    nearest = np.interp(edges[:-1], clock, np.arange(len(clock))).round().astype(np.int64)
    available = np.where(np.isnan(inflow), np.nan, counts[0, nearest])
    return np.stack([available, inflow, outflow]), counts[0, -1].astype(np.int64)
