"""Dynamic pricing: each policy's gain over the base price, and the time of a quote.

    python benchmarks/dynamic_pricing.py [DATA]

DATA has the folders `oslo`, `la-metro` and `healthyride`. Without it, only the generated city runs.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import fleetsweep
from fleetsweep.reports.formats import print_table, print_text
from fleetsweep.studies.dynamic_pricing.settings import PRESETS

STUDY = "dynamic-pricing"
CENTRE = np.array([30.0, -40.0])
DEMOS = {
    "demo": {},
    "half the customers": {"demand.scale": 0.125},
    "1.5 times the customers": {"demand.scale": 0.375},
    **{preset: {"dynamic_pricing.preset": preset} for preset in list(PRESETS)[1:]},
}
LOGS = {
    "Oslo": ("oslo/trips-*", None, ["simulated"]),
    "Los Angeles": ("la-metro/*.zip", None, ["simulated", "log"]),
    "Pittsburgh": ("healthyride/trips-*", "healthyride/stations.csv", ["simulated", "log"]),
}


def gains(name: str, store: Path) -> dict:
    """In percent of the base price's profit."""
    over_base = fleetsweep.aggregate(store).set_index("policy")
    share = 100 / over_base["mean"]["base"]
    row = {"run": name} | (share * over_base["gain"].dropna()).map("{:+.1f}".format).to_dict()
    row["±"] = f"{share * (over_base['gain_ci_high'] - over_base['gain']).max():.1f}"
    for rival in ("myopic", "high"):
        best = fleetsweep.aggregate(store, baseline=rival).set_index("policy").loc["anticipative"]
        gain, half = best["gain"], best["gain_ci_high"] - best["gain"]
        row[f"over {rival}"] = f"{share * gain:+.2f} ± {share * half:.2f}"
    return row


def real_runs(data: Path, folder: Path) -> list[dict]:
    rows, store = [], folder / "real.zarr"
    for city, (pattern, stations, histories) in LOGS.items():
        files, stations = sorted(data.glob(pattern)), stations and data / stations
        study = fleetsweep.init(files, folder / f"{city}.toml", study=STUDY, stations=stations)
        for history in histories:
            changes = {"dynamic_pricing.history": history}
            fleetsweep.run(study, store, set=changes, workers=0, overwrite=True)
            rows.append(gains(f"{city}, {history}", store))
    return rows


def timed(name: str, call: Callable[[], object], repeats: int) -> dict:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    median, slow = 1000 * np.quantile(seconds, [0.5, 0.99])
    return {"work": name, "median ms": median, "99th percentile ms": slow}


def enumerate_prices(quoted: pd.DataFrame) -> np.ndarray:
    """The peer: every vector of the demo's three prices at once, for a 15-minute rental."""
    choices = np.indices([3] * len(quoted)).reshape(len(quoted), -1).T
    prices = np.array([0.26, 0.31, 0.36])[choices]
    odds = np.exp(5 - 7.5 * prices - 10 * quoted["walk_km"].to_numpy())
    earned = (prices - 0.07) * 15 - quoted["forgone_profit"].to_numpy()
    return prices[((odds * earned).sum(axis=1) / (1 + odds.sum(axis=1))).argmax()]


def quote_times(store: Path) -> list[dict]:
    rng = np.random.default_rng(1)
    near = CENTRE + rng.uniform(-0.003, 0.003, (20, 2))
    far = CENTRE + rng.uniform(0.01, 0.03, (980, 2))
    fleet = pd.DataFrame(np.concatenate([near, far]), columns=["lat", "lon"])

    def quoting(vehicles: object) -> Callable[[], pd.DataFrame]:
        return lambda: fleetsweep.quote(store, CENTRE, vehicles, "08:30")

    first, ten = timed("first quote, which reads the store", quoting(near), 1), quoting(near[:10])()
    assert len(quoting(fleet)()) == 20
    return [
        first,
        timed("quote, 20 vehicles in reach", quoting(near), 2000),
        timed("quote, 20 in reach in a table of 1,000", quoting(fleet), 2000),
        timed("enumeration, 10 vehicles", lambda: enumerate_prices(ten), 20),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        for run, changes in DEMOS.items():
            fleetsweep.demo(STUDY, folder / f"{run}.zarr", set=changes, workers=0)
            rows.append(gains(run, folder / f"{run}.zarr"))
        print_text("Gain over `base` in percent, and that of `anticipative` over two rivals:")
        print_table(rows + (real_runs(data, folder) if data else []))
        print_text("")
        print_table(quote_times(folder / "demo.zarr"))


if __name__ == "__main__":
    main()
