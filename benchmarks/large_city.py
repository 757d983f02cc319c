"""A generated trip log of any size: homes all over town, and jobs in a few centres."""

from pathlib import Path

import h3
import numpy as np
import pandas as pd

from fleetsweep.core.geo import distance_km

CENTRE = (30.0, -40.0)
JOB_CENTRES = 4
# From, to, share of the trips, peak hour and its width.
FLOWS = (
    ("homes", "jobs", 0.35, 8.0, 1.2),
    ("jobs", "homes", 0.25, 17.3, 1.5),
    ("jobs", "jobs", 0.15, 13.0, 2.5),
    ("homes", "homes", 0.25, 15.0, 4.5),
)


def write_log(
    path: Path, zones: int, trips_per_day: int, days: int = 21, resolution: int = 8
) -> pd.DataFrame:
    """Write trips between the centres of H3 cells, and return those with their shares of trips."""
    rng = np.random.default_rng(0)
    disk = sorted(h3.grid_disk(h3.latlng_to_cell(*CENTRE, resolution), int(zones**0.5)))
    points = np.array([h3.cell_to_latlng(cell) for cell in disk])
    lat, lon = points[np.argsort(distance_km(*points.T, *CENTRE))[:zones]].T
    km = distance_km(lat[:, None], lon[:, None], lat, lon)
    centres = rng.choice(zones // 2, JOB_CENTRES, replace=False)
    weights = {
        "homes": rng.lognormal(0, 0.5, zones),
        "jobs": rng.lognormal(0, 0.5, zones) * (0.05 + np.exp(-(km[centres] ** 2) / 6).sum(axis=0)),
    }
    hours, routes = [], []
    for source, target, share, peak, width in FLOWS:
        count = round(share * trips_per_day * days)
        gravity = np.outer(weights[source], weights[target]) * np.exp(-km / 1.5)
        routes.append(rng.choice(gravity.size, count, p=gravity.ravel() / gravity.sum()))
        hours.append(24 * rng.integers(days, size=count) + rng.normal(peak, width, count) % 24)
    origin, destination = np.divmod(np.concatenate(routes), zones)
    start = pd.Timestamp("2024-04-01") + pd.to_timedelta(np.concatenate(hours), "h")
    trips = {
        "start_time": start.floor("s"),
        "end_time": (start + pd.to_timedelta(3 + 4.5 * km[origin, destination], "min")).floor("s"),
        "start_lat": lat[origin],
        "start_lon": lon[origin],
        "end_lat": lat[destination],
        "end_lon": lon[destination],
    }
    pd.DataFrame(trips).to_parquet(path)
    share = np.bincount(destination, minlength=zones) / len(destination)
    return pd.DataFrame({"station_id": range(zones), "lat": lat, "lon": lon, "share": share})
