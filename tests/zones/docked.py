"""A docked system whose log follows each bicycle, so that where they end up is known."""

import numpy as np
import pandas as pd

# Pier and Ferry stand 11 m apart, in one cell. Annex is unused, and Faraway is another town's.
STATIONS = pd.DataFrame(
    [
        ("01", "Pier", 48.85, 2.35, 12),
        ("02", "Ferry", 48.8501, 2.35, 14),
        ("03", "Market", 48.853, 2.352, 16),
        ("04", "School", 48.86, 2.36, 18),
        ("05", "Annex", 48.856, 2.345, 20),
        ("06", "Faraway", 49.5, 2.35, 22),
    ],
    columns=["station_id", "name", "lat", "lon", "capacity"],
)
ZONES = ("01", "02", "03", "04", "05")
TONIGHT = (1, 0, 2, 9, 0)
"""The bicycles at each zone when the log ends."""
DAYS = 21


def write_system(folder):
    """Each bicycle makes four trips a day, and its last one of all ends as `TONIGHT` says."""
    rng, rides = np.random.default_rng(2), []
    for bike, last in enumerate(np.repeat(range(len(ZONES)), TONIGHT)):
        path = [*rng.integers(0, 4, 4 * DAYS), last]
        for trip in range(4 * DAYS):
            minutes = 1440 * (trip // 4) + 420 + 180 * (trip % 4) + 5 * bike
            rides.append((minutes, f"b{bike}", ZONES[path[trip]], ZONES[path[trip + 1]]))
    columns = ["started_at", "bike_id", "start_station_id", "end_station_id"]
    trips = pd.DataFrame(sorted(rides), columns=columns)
    trips["started_at"] = pd.Timestamp("2024-04-01") + pd.to_timedelta(trips["started_at"], "min")
    trips["ended_at"] = trips["started_at"] + pd.Timedelta(minutes=10)
    trips.to_csv(folder / "trips.csv", index=False)
    STATIONS.to_csv(folder / "stations.csv", index=False)
    # `competition` starts its week at the time of the positions.
    tonight = pd.DataFrame({"zone": ZONES, "count": TONIGHT, "time": trips["ended_at"].max()})
    tonight.to_csv(folder / "tonight.csv", index=False)
    return trips
