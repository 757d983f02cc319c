"""A tiny trip log whose histories can be worked out by hand."""

import pandas as pd

import fleetsweep


def shuttle_study(path, *, ids):
    """Six vehicles of two types go east in the morning, and west at night. Gives `init`'s file."""
    rows = [
        {
            "start_time": f"2024-04-{day:02} {hour + vehicle % 2:02}:{10 + vehicle}",
            "end_time": f"2024-04-{day:02} {hour + vehicle % 2:02}:{30 + vehicle}",
            "start_lat": 59.912345,
            "start_lon": origin,
            "end_lat": 59.912345,
            "end_lon": destination,
            "vehicle_type": ["bike", "scooter"][vehicle % 2],
            **({"vehicle_id": vehicle} if ids else {}),
        }
        for day in range(1, 22)
        for hour, origin, destination in ((8, 10.701234, 10.751234), (17, 10.751234, 10.701234))
        for vehicle in range(6)
    ]
    pd.DataFrame(rows).to_csv(path, index=False)
    return fleetsweep.init(path, path.with_suffix(".toml"), study="dynamic-pricing")
