"""A town of docked stations, with two vehicle types and names that a program might obey."""

import numpy as np
import pandas as pd

from tests.reports.town import STATIONS

NAMES = (
    *STATIONS,
    '=HYPERLINK("x")',
    "\x1b[31m[bold]Quay ]]> & \ufffe",
    "Donaudampfschifffahrtsgesellschaftskapitänsanlegestelle am Nordufer, gegenüber der Post",
    "東京駅",
)
IDS = tuple(f"{number:03}" for number in range(1, len(NAMES) + 1))
LAT = 48.10312 + 0.00871 * (np.arange(len(NAMES)) // 4)
LON = 11.50127 + 0.01213 * (np.arange(len(NAMES)) % 4)
DOCKS = 12 + np.arange(len(NAMES))
EBIKE = "<i>e-bike"
STOCK = {"bike": 3, EBIKE: 8}
"""What stands at each full station tonight."""
DEPOT = 48.0991, 11.5172

STUDY = f"""
study = "routes"
trips = {{ files = ["trips.csv"], stations = "stations.csv", timezone = "Europe/Berlin" }}
zones = {{ method = "stations", capacity = "stations.csv" }}
fleet.start = "tonight.csv"
vehicles.bike.fare = 3.0
vehicles."{EBIKE}".fare = 5.0
routes = {{ full_dock_cost = 2.0, substitution = false, iterations = 3000 }}
scenarios = {{ train = 40, test = 40 }}
risk.alpha = 0.5

[crew]
vans = 2
capacity = 14
shift_minutes = 100
cost_per_hour = 10.0
depot = {list(DEPOT)}
depot_vehicles = {{ bike = 6 }}
"""


def write_docked_town(folder):
    """Riders go from the even stations, which are empty tonight, to the full odd ones."""
    rng, count = np.random.default_rng(7), 1500
    stations = {"station_id": IDS, "name": NAMES, "lat": LAT, "lon": LON, "capacity": DOCKS}
    pd.DataFrame(stations).to_csv(folder / "stations.csv", index=False)
    hours = 24 * rng.integers(0, 20, count) + rng.uniform(0, 11, count)
    start = pd.Timestamp("2024-05-06 07:00") + pd.to_timedelta(hours, "h").round("s")
    trips = {
        "started_at": start,
        "ended_at": start + pd.Timedelta(minutes=9),
        "start_station_id": rng.choice(IDS[::2], count),
        "end_station_id": rng.choice(IDS[1::2], count),
        "vehicle_type": rng.choice(["bike", EBIKE], count),
    }
    pd.DataFrame(trips).to_csv(folder / "trips.csv", index=False)
    tonight = [(zone, kind, count) for zone in IDS[1::2] for kind, count in STOCK.items()]
    table = pd.DataFrame(tonight, columns=["zone", "vehicle", "count"])
    table.to_csv(folder / "tonight.csv", index=False)
    (folder / "night.toml").write_text(STUDY)
    return folder / "night.toml"
