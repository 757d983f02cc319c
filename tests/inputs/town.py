"""An invented town's stations and trips, whose durations follow the distances."""

import json

import numpy as np
import pandas as pd

from fleetsweep.core.geo import distance_km
from tests.scenarios.rides import read

LYON, TURIN = (45.76, 4.85), (45.07, 7.68)
_NAMES = [
    "Abbey", "Brewery", "Castle", "Dockyard", "Embassy", "Foundry", "Garrison", "Hospital",
    "Ironworks", "Junction", "Kilns", "Library", "Museum", "Nursery", "Observatory", "Prison",
    "Quay", "Racecourse", "Stadium", "Theatre", "University", "Viaduct", "Windmill", "Zoo",
]  # fmt: skip
POINTS = ["start_lat", "start_lon", "end_lat", "end_lon"]
TIMES = ["start_time", "end_time"]
IDS = ["start_station_id", "end_station_id"]
NAMES = ["start_station_name", "end_station_name"]


def stations(centre=LYON, seed=0, count=12):
    """Ids count from 1. Another `seed` gives other places, and each from 1 up other names."""
    offsets = np.random.default_rng(seed).uniform(-0.03, 0.03, (2, count))
    lat, lon = (offsets + np.array(centre)[:, None]).round(5)
    names = _NAMES[::-1] if seed else _NAMES
    return pd.DataFrame({"id": range(1, count + 1), "name": names[:count], "lat": lat, "lon": lon})


def trips(listed=None, first="2022-05-02", days=14, daily=15, seed=0, bikes=20):
    """Trips with every column. No bike is on two at once."""
    listed, rng = stations() if listed is None else listed, np.random.default_rng(seed)
    count = days * daily
    seconds = np.arange(count) // daily * 86_400 + rng.integers(6 * 3600, 22 * 3600, count)
    start = pd.Timestamp(first) + pd.to_timedelta(np.sort(seconds), "s")
    ends = [listed.iloc[rng.integers(len(listed), size=count)] for _ in range(2)]
    km = distance_km(*(end[axis].to_numpy() for end in ends for axis in ("lat", "lon")))
    duration = (180 + km * 3600 / rng.uniform(11, 17, count)).astype(int)
    table = {
        "trip_id": 100_000 * (seed + 1) + np.arange(count),
        "bike_id": 500 + np.arange(count) % bikes,
        "start_time": start,
        "end_time": start + pd.to_timedelta(duration, "s"),
    }
    for side, end in zip(("start", "end"), ends, strict=True):
        table |= {f"{side}_station_{key}": end[key].to_numpy() for key in ("id", "name")}
        table |= {f"{side}_{axis}": end[axis].to_numpy() for axis in ("lat", "lon")}
    return pd.DataFrame(table)


def changed(table, columns, change):
    return table.assign(**{name: table[name].map(change) for name in columns})


def save(folder, files):
    """Write tables as CSV, dictionaries as JSON, and text as it is."""
    for name, content in files.items():
        (path := folder / name).parent.mkdir(exist_ok=True, parents=True)
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")


def load(folder, files=None, **settings):
    save(folder, files or {})
    return read(folder, files=["."], **settings)


def feed(key, rows, updated=1_651_485_600):
    rows = rows.to_dict("records") if isinstance(rows, pd.DataFrame) else rows
    return {"last_updated": updated, "ttl": 0, "data": {key: rows}}


def assert_reads(log, *expected, within=0):
    """Check places exactly, and starts `within` so many seconds."""
    wanted = pd.concat(expected).rename(columns={"start_time": "start"})
    found, wanted = (table.sort_values([*POINTS, "start"]) for table in (log.trips, wanted))
    assert len(found) == len(wanted)
    assert found[POINTS].to_numpy().tolist() == wanted[POINTS].to_numpy().tolist()
    gaps = found["start"].to_numpy() - wanted["start"].to_numpy()
    assert np.abs(gaps).max() <= np.timedelta64(within, "s")


def said(texts, *parts):
    """Return whether one of the texts has all these parts."""
    return any(all(part in text for part in parts) for text in texts)
