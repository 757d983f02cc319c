"""Plan a night in San Francisco, and photograph its routes: python routes.py DATA PICTURE.png

DATA holds `bay-area/`, with Bay Area Bike Share's stations and its trips of 2014.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from report import photograph, save

import fleetsweep

LAST_DAY = "2014-06-02"
STUDY = """
study = "routes"
trips = { files = ["trips.csv"], stations = "stations.csv", days = "weekdays" }
zones = { method = "stations", capacity = "stations.csv" }
fleet.start = "latest"
vehicles.bike = { count = 340, fare = 4.0 }
routes.full_dock_cost = 2.0
crew = { vans = 2, shift_minutes = 120 }
"""


def write_study(data: Path, folder: Path) -> Path:
    """Keep San Francisco alone, since the log covers five towns."""
    stations = pd.read_csv(data / "bay-area" / "stations.csv")
    stations = stations[stations["landmark"] == "San Francisco"]
    stations.rename(columns={"dock_count": "capacity"}).to_csv(folder / "stations.csv", index=False)
    trips = pd.concat(map(pd.read_csv, sorted(data.glob("bay-area/trips-*"))))
    ends = trips[["start_terminal", "end_terminal"]]
    is_kept = ends.isin(set(stations["station_id"])).all(axis=1)
    is_kept &= trips["start_date"].str[:10] <= LAST_DAY
    trips[is_kept].to_csv(folder / "trips.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


if __name__ == "__main__":
    data, picture = map(Path, sys.argv[1:])
    with tempfile.TemporaryDirectory() as name:
        store = Path(name) / "san-francisco.zarr"
        fleetsweep.run(write_study(data, store.parent), store, workers=0)
        save(photograph(fleetsweep.report(store, store.with_suffix(".html"))), picture)
