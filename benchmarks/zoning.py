"""The zoning methods side by side, on the trips of Oslo and Los Angeles.

    python benchmarks/zoning.py [DATA]

DATA has the folders `oslo` and `la-metro` with the operators' trip files. Without it, the generated
city stands in.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import get_args

import numpy as np

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.reports.formats import print_table
from fleetsweep.scenarios.loading import study_log
from fleetsweep.zones.groups import cells_in
from fleetsweep.zones.predictability import predictability
from fleetsweep.zones.settings import Method, ZoneSettings
from fleetsweep.zones.zoning import zone_trips

LOGS = {"Oslo": "oslo/trips-*", "Los Angeles": "la-metro"}


def measure(trips, settings: ZoneSettings) -> dict:
    started = time.process_time()
    zoning = zone_trips(trips, settings)
    seconds = time.process_time() - started
    zoning, kept = zoning.without_outlying(trips)
    found = predictability(kept, zoning)
    row = {
        "method": settings.method,
        "zones": len(zoning.zones),
        "largest": max(len(cells_in(zone)) for zone in zoning.zones),
        "in one zone": f"{np.mean(zoning.origin == zoning.destination):.1%}",
    }
    for minutes, scores in found.scores.items():
        error = 1.96 * scores.std(ddof=1) / len(scores) ** 0.5
        row[f"R² {minutes} min"] = f"{scores.mean():.3f} ± {error:.3f}"
    row["no change, 90"] = f"{found.no_change[90].mean():.3f}"
    return row | {"CPU s": f"{seconds:.2f}"}


def dropped(trips, drop: str) -> dict:
    zoning = zone_trips(trips, ZoneSettings(method="similarity", drop=drop))
    lost = len(trips) - len(zoning.without_outlying(trips)[1])
    cells = sum(len(cells_in(zone)) for zone in zoning.zones)
    return {"drop": drop, "cells": cells, "trips lost": lost, "share": f"{lost / len(trips):.1%}"}


def ranking_gains(files: Path) -> list[dict]:
    """The paper's Table 4, on the file that `init` writes for the staff study."""
    with tempfile.TemporaryDirectory() as folder:
        study = fleetsweep.init(files, Path(folder, "staff.toml"), study="staff")
        store, methods = Path(folder, "out.zarr"), {"zones.method": list(get_args(Method))}
        changes = {"policies": ["none", "ranking"], "scenarios.test": 2000}
        fleetsweep.run(study, store, set=changes, sweep=methods, workers=0)
        rows = fleetsweep.aggregate(store, where={"policy": "ranking"})
    without = rows["mean"] - rows["gain"]
    gains, errors = rows["gain"] / without, (rows["gain_ci_high"] - rows["gain"]) / without
    return [
        {"method": method, "trip hours gained by ranking": f"{gain:.1%} ± {error:.1%}"}
        for method, gain, error in zip(get_args(Method), gains, errors, strict=True)
    ]


def main() -> None:
    logs = {"The generated city (synthetic)": TripSettings(synthetic=True)}
    if sys.argv[1:]:
        logs = {city: TripSettings(files=[pattern]) for city, pattern in LOGS.items()}
    files = InputFiles(Path(*sys.argv[1:2]))
    for city, settings in logs.items():
        trips = study_log(settings, ["bike"], files).trips
        print(f"\n{city}: {len(trips):,} trips")
        # This comes first, so that no method's time includes imports or compiling.
        print_table([dropped(trips, drop) for drop in ("none", "isolated", "detached")])
        print_table([measure(trips, ZoneSettings(method=method)) for method in get_args(Method)])
        if settings.files:
            print_table(ranking_gains(files.folder / settings.files[0]))


if __name__ == "__main__":
    main()
