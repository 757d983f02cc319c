"""Time and peak memory of loading generated trip logs, beside pandas reading the same file.

    python benchmarks/loading.py [--rows 1000000 10000000] [--dockless]

Each measurement is a fresh process. Loading is all of reading, cleaning, zoning and fitting.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as pa_csv

STATIONS = 2_000
TRIPS_PER_DAY = 100_000
CHUNK = 250_000


def write_log(path: Path, rows: int, dockless: bool) -> None:
    """Lyft's columns and a vehicle id, for a city 20 km across."""
    rng = np.random.default_rng(1)
    lat, lon = rng.uniform(40.62, 40.80, STATIONS), rng.uniform(-74.05, -73.82, STATIONS)
    names = pa.array([f"Street {n} & Avenue {n % 13}" for n in range(STATIONS)])
    parked = rng.integers(STATIONS, size=25_000)
    with path.open("wb") as file:
        for first in range(0, rows, CHUNK):
            size = min(CHUNK, rows - first)
            number = first + np.arange(size)
            start = np.datetime64("2024-04-01", "s") + number * 86_400 // TRIPS_PER_DAY
            rounds = rng.integers(STATIONS, size=(-(-size // len(parked)), len(parked)))
            origin = np.concatenate([parked, *rounds[:-1]])[:size]
            destination, parked = rounds.ravel()[:size], rounds[-1]
            columns = {
                "ride_id": number * 2_654_435_761,
                "bike_id": number % len(parked),
                "started_at": start,
                "ended_at": start + rng.integers(120, 2400, size),
            }
            for side, station in (("start", origin), ("end", destination)):
                scatter = rng.normal(0, 0.002 * dockless, (2, size))
                columns[f"{side}_station_name"] = names.take(station)
                columns[f"{side}_station_id"] = station
                columns[f"{side}_lat"] = (lat[station] + scatter[0]).round(6)
                columns[f"{side}_lng"] = (lon[station] + scatter[1]).round(6)
            options = pa_csv.WriteOptions(include_header=first == 0)
            pa_csv.write_csv(pa.table(columns), file, options)


def load_with_fleetsweep(path: Path) -> int:
    from fleetsweep.core.files import InputFiles
    from fleetsweep.inputs.trips.settings import TripSettings
    from fleetsweep.scenarios.loading import fit_city
    from fleetsweep.scenarios.settings import CitySettings, VehicleSettings

    settings = CitySettings(study="relocation", trips=TripSettings(files=[path.name]))
    return fit_city(settings, {"bike": VehicleSettings()}, InputFiles(path.parent)).sizes["trip"]


def load_with_pandas(path: Path) -> int:
    import pandas as pd

    return len(pd.read_csv(path, parse_dates=["started_at", "ended_at"]))


LOADERS = {"fleetsweep": load_with_fleetsweep, "pandas": load_with_pandas}


def measure(loader: str, path: Path) -> None:
    began = time.perf_counter()
    trips = LOADERS[loader](path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(json.dumps([trips, time.perf_counter() - began, gigabytes]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--dockless", action="store_true", help="give each trip its own points")
    parser.add_argument("--loaders", nargs="+", choices=LOADERS, default=list(LOADERS))
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.loaders[0], arguments.measure)
        return
    print(f"{'loader':<12}{'rows':>12}{'trips':>12}{'seconds':>9}{'µs a row':>10}{'peak GB':>9}")
    for rows in arguments.rows:
        with tempfile.TemporaryDirectory() as folder:
            write_log(path := Path(folder, "trips.csv"), rows, arguments.dockless)
            for loader in arguments.loaders:
                command = [sys.executable, __file__, "--measure", str(path), "--loaders", loader]
                trips, seconds, peak = json.loads(subprocess.check_output(command))
                figures = f"{seconds:>9.1f}{seconds / rows * 1e6:>10.1f}{peak:>9.2f}"
                print(f"{loader:<12}{rows:>12,}{trips:>12,}{figures}", flush=True)


if __name__ == "__main__":
    main()
