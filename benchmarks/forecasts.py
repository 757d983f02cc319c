"""Forecasts on real trip logs, each beside its baselines.

    python benchmarks/forecasts.py [DATA] [--only oslo los-angeles backtest] [--workers N]

DATA has the folders `oslo` and `la-metro` with the operators' trip files. Without it, the models
are compared on the synthetic city. The first two parts time the whole command, Ray's start
included, so nothing else should be running.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from pandas.tseries.holiday import USFederalHolidayCalendar

import fleetsweep
from fleetsweep.reports.forecasts import print_comparison
from fleetsweep.reports.formats import Format, print_table
from fleetsweep.results.estimates import serial_estimate

LOGS = {"oslo": "oslo/trips-*", "los-angeles": "la-metro/*"}
ONE_TYPE = {
    "bike": {
        "count": 309,
        "fare": 1,
        "fare_per_km": 0.9,
        "move_cost": 0.3,
        "move_cost_per_km": 0.25,
    }
}
HOLIDAYS = {"forecast.holidays": "holidays.csv"}
LASSO = {"forecast.model": "lasso"}
BACKTESTS = {
    "oslo": {"simple": {}, "lasso": LASSO},
    "los-angeles": {
        "simple": {},
        "simple, holidays": HOLIDAYS,
        "lasso, holidays": LASSO | HOLIDAYS,
    },
}


def study_file(data: Path, city: str, folder: Path) -> Path:
    """As `init` writes it, with the federal holidays of Los Angeles' year beside it."""
    study = folder / f"{city}.toml"
    if not study.exists():
        fleetsweep.init(sorted(data.resolve().glob(LOGS[city])), study)
    days = USFederalHolidayCalendar().holidays("2019-01-01", "2020-01-31")
    pd.DataFrame({"date": days}).to_csv(folder / "holidays.csv", index=False)
    return study


def compare(name: str, study: Path, workers: int | None) -> None:
    command = [sys.executable, "-m", "fleetsweep", "forecast", str(study), "--format", "json"]
    command += [] if workers is None else ["--workers", str(workers)]
    started = time.perf_counter()
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    print(f"\n{name}: {time.perf_counter() - started:.0f} s")
    print_comparison(pd.DataFrame(json.loads(printed)).to_dict("records"), Format.TABLE)


def backtests(city: str, study: Path, workers: int | None) -> None:
    """The optimized plan on the last 20 weekdays, with each forecast beside the simple one."""
    rows, store, simple = [], study.with_suffix(".zarr"), None
    for name, changes in BACKTESTS[city].items():
        changes = changes | {"policies": ["optimized"]}
        changes |= {"vehicles": ONE_TYPE} if city == "los-angeles" else {}
        fleetsweep.backtest(
            study, store, test_days=20, set=changes, workers=workers, overwrite=True
        )
        days = fleetsweep.plan(store, table="backtest").decisions[0]
        simple = days if simple is None else simple
        gain = serial_estimate((days["profit"] - simple["profit"]).to_numpy()[None])
        inside = days["profit"].between(days["predicted_low"], days["predicted_high"])
        rows.append(
            {
                "forecast": name,
                "profit": days["profit"].mean(),
                "over simple": f"{gain.mean[0]:.1f} ± {gain.half_width[0]:.1f}",
                "mean miss": (days["profit"] - days["predicted_mean"]).abs().mean(),
                "interval width": (days["predicted_high"] - days["predicted_low"]).mean(),
                "coverage": f"{inside.mean():.0%}",
                "days outside": " ".join(day[5:] for day in days["day"][~inside]),
            }
        )
    print_table(rows, title=f"\n{city}, backtest")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", choices=[*LOGS, "backtest"])
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if given.data is None:
        compare("synthetic", Path(__file__).parents[1] / "examples/forecast.toml", given.workers)
        return
    with tempfile.TemporaryDirectory() as folder:
        for part in given.only or [*LOGS, "backtest"]:
            if part in LOGS:
                compare(part, study_file(given.data, part, Path(folder)), given.workers)
                continue
            for city in BACKTESTS:
                backtests(city, study_file(given.data, city, Path(folder)), given.workers)


if __name__ == "__main__":
    main()
