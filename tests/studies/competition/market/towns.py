"""Small invented markets, written as the files that operators keep."""

import numpy as np
import pandas as pd

SPOTS = [(50.92131, 6.95871), (50.94177, 6.95712), (50.93093, 6.94013), (50.94411, 6.98163)]
MONDAY = pd.Timestamp("2024-06-03")


def write_trips(path, trips):
    """Each trip is (operator, vehicle, hours since MONDAY, minutes, from spot, to spot)."""
    rows = [
        {
            "operator": operator,
            "vehicle_id": vehicle,
            "started_at": (start := (MONDAY + pd.Timedelta(hours=hours)).round("s")),
            "ended_at": start + pd.Timedelta(minutes=minutes),
            **dict(zip(("start_lat", "start_lon"), SPOTS[origin], strict=True)),
            **dict(zip(("end_lat", "end_lon"), SPOTS[destination], strict=True)),
        }
        for operator, vehicle, hours, minutes, origin, destination in trips
    ]
    pd.DataFrame(rows).replace("", np.nan).dropna(axis=1, how="all").to_csv(path, index=False)
    return path


def busy_trips(operators=("Lime", "Voi"), days=16):
    """Trips with no vehicle ids. Mornings lead to spot 0, and evenings away from it."""
    rng, trips = np.random.default_rng(0), []
    for operator in operators:
        for hours in rng.uniform(0, 24 * days, 40 * days):
            ends = (int(rng.integers(1, 4)), 0)[:: 1 if hours % 24 < 12 else -1]
            trips.append((operator, "", hours, 12, *ends))
    return trips


def write_snapshots(folder, operator, counts_by_hour):
    """Vehicles by spot, 40 m apart and with new ids every time. Hours are local since MONDAY."""
    (folder / operator).mkdir(parents=True)
    for hours, counts in counts_by_hour.items():
        time = (MONDAY + pd.Timedelta(hours=hours)).tz_localize("Europe/Berlin").isoformat()
        rows = [
            (f"{hours}-{spot}-{n}", lat + n % 3 * 36e-5, lon + n // 3 * 57e-5, time)
            for spot, ((lat, lon), count) in enumerate(zip(SPOTS, counts, strict=False))
            for n in range(count)
        ]
        table = pd.DataFrame(rows, columns=["vehicle_id", "lat", "lon", "timestamp"])
        table.to_csv(folder / operator / f"at-{hours}.csv", index=False)
    return folder
