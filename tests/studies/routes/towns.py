"""A made-up docked town whose riders go downhill in the morning, and mostly stay there."""

import json
from collections import Counter

import numpy as np
import pandas as pd

import fleetsweep
from fleetsweep.core.geo import distance_km

CREW = {
    "vans": 2,
    "capacity": 6,
    "shift_minutes": 60,
    "minutes_per_stop": 2.0,
    "minutes_per_vehicle": 0.5,
    "speed_kmh": 20.0,
    "detour": 1.3,
    "cost_per_hour": 12.0,
}
DEPOT = (48.2, 16.36)


class Town:
    """The first half of the stations are uphill and nearly empty, and the others nearly full."""

    def __init__(self, folder, seed=0, size=8, types=("bike",), days=21, spares=0):
        rng, self.folder = np.random.default_rng(seed), folder
        self.file, self.store = folder / "study.toml", folder / "out.zarr"
        ids, docks = np.array([f"s{n}" for n in range(size)]), rng.integers(8, 15, size)
        lat = DEPOT[0] + 0.003 * (np.arange(size) - size / 2 + 0.5)
        lon = DEPOT[1] + rng.uniform(-0.01, 0.01, size)
        columns = {"station_id": ids, "name": [f"Square {n}" for n in range(size)]}
        self.stations = pd.DataFrame(columns | {"lat": lat, "lon": lon, "capacity": docks})
        self.points = dict(zip(ids, zip(lat, lon, strict=True), strict=True)) | {"depot": DEPOT}
        self.docks = dict(zip(ids, docks, strict=True)) | {"depot": 10**6 * bool(spares)}
        self.stock = Counter({("depot", kind): spares for kind in types})
        for number, zone in enumerate(ids):
            count = 1 if number < size // 2 else docks[number] - 1
            self.stock.update((zone, kind) for kind in rng.choice(types, count))
        self.trips = _trips(rng, ids, types, days)
        self.settings = {
            "study": "routes",
            "trips.files": ["trips.csv"],
            "trips.stations": "stations.csv",
            "zones.method": "stations",
            "zones.capacity": "stations.csv",
            "fleet.start": "tonight.csv",
            **{f"vehicles.{kind}.fare": 3.0 + number for number, kind in enumerate(types)},
            "routes.full_dock_cost": 2.0,
            "routes.iterations": 2000,
            "scenarios.train": 40,
            "scenarios.test": 60,
            "crew.depot": DEPOT,
            **{f"crew.depot_vehicles.{kind}": spares for kind in types},
            **{f"crew.{key}": value for key, value in CREW.items()},
        }
        self.write()

    def write(self):
        self.stations.to_csv(self.folder / "stations.csv", index=False)
        self.trips.to_csv(self.folder / "trips.csv", index=False)
        rows = [(*key, count) for key, count in self.stock.items() if key[0] != "depot"]
        tonight = pd.DataFrame(rows, columns=["zone", "vehicle_type", "count"])
        tonight.to_csv(self.folder / "tonight.csv", index=False)
        lines = [f"{key} = {json.dumps(value)}\n" for key, value in self.settings.items()]
        self.file.write_text("".join(lines))

    def run(self, changes=None, **options):
        options = {"workers": 0, "overwrite": True} | options
        return fleetsweep.run(self.file, self.store, set=changes, **options).load()

    def table(self, name="decisions"):
        return fleetsweep.plan(self.store, table=name).decisions[0]

    def minutes(self, origin, destination):
        km = distance_km(*self.points[origin], *self.points[destination])
        return float(km) * CREW["detour"] / CREW["speed_kmh"] * 60

    def free_docks(self, zone):
        return self.docks[zone] - sum(n for (at, _), n in self.stock.items() if at == zone)


def _trips(rng, ids, types, days):
    count, half = 6 * len(ids) * days, len(ids) // 2
    is_morning = rng.random(count) < 0.6
    origin = rng.integers(half, size=count) + half * ~is_morning
    destination = rng.integers(half, size=count) + half * is_morning
    hours = (
        24 * rng.integers(days, size=count) + np.where(is_morning, 7, 16) + rng.random(count) * 2
    )
    start = (pd.Timestamp("2024-04-01") + pd.to_timedelta(hours, "h")).floor("s")
    columns = {
        "started_at": start,
        "ended_at": start + pd.to_timedelta(rng.integers(8, 20, count), "min"),
        "start_station_id": ids[origin],
        "end_station_id": ids[destination],
        "vehicle_type": rng.choice(types, count),
    }
    return pd.DataFrame(columns).sort_values("started_at")
