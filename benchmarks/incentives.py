"""The incentives study beside Schiffer, Rüdel and Walther (2020).

    python benchmarks/incentives.py [DATA] [--only speed|day|demo|oslo] [--days N]

`speed` runs the paper's whole experiment on a generated log of its size, as whole runs with Ray's
start included: 88 cases of 20 days, under five policies. --days takes fewer days in each case.
`day` times each policy on single days of that log.
`oslo` needs DATA, with the operator's trip files in its folder `oslo`.
"""

import argparse
import tempfile
import time
from pathlib import Path

import h3
import numpy as np
import pandas as pd
from scipy import stats

import fleetsweep
from fleetsweep.core.streams import Stream
from fleetsweep.reports.formats import print_table
from fleetsweep.runs.preparation import prepare
from fleetsweep.runs.study_file import read_study_file
from fleetsweep.studies.incentives.policies import dispatch_under

PURE = ["none", "start-time", "arrival-time", "origin", "destination"]
# Table 4, working days: profit and trips.
PAPER = dict(
    zip(
        PURE,
        [(78224, 1862), (78447, 1885), (78447, 1884), (86753, 2615), (86885, 2505)],
        strict=True,
    )
)
ROWS, COLUMNS, SQUARE_KM = 18, 36, 0.5 / 8**0.5
DAYS_PER_CASE, TARGET_SECONDS = 20, 600
PAPER_SIZE = """study = "incentives"
trips = { files = ["trips.parquet"], timezone = "UTC" }
zones = { resolution = 11 }
demand = { smoothing = 0.0 }
incentives = { walk_km = 0.26 }
scenarios = { train = 1 }
"""


def write_grid_log(path: Path) -> None:
    """164,445 made-up trips on 63 days in the paper's grid, whose squares have eight neighbours.

    They last 100 minutes on average, as its Table 4 implies, and follow the commute.
    """
    rng, count = np.random.default_rng(0), 164_445
    east, north = SQUARE_KM * np.array(np.divmod(np.arange(ROWS * COLUMNS), ROWS))
    lat, lon = 30 + north / 111.2, -40 + east / (111.2 * np.cos(np.radians(30)))
    assert len({h3.latlng_to_cell(*point, 11) for point in zip(lat, lon, strict=True)}) == len(lat)
    weights = rng.lognormal(0, 0.6, len(lat)), 0.05 + np.exp(-((east - 3) ** 2) - (north - 2) ** 2)
    home, job = (rng.choice(len(lat), count, p=each / each.sum()) for each in weights)
    is_morning = rng.random(count) < 0.3
    hour = np.where(is_morning, rng.normal(8.3, 1.3, count), rng.normal(16.7, 3.5, count)) % 24
    outward = rng.random(count) < np.where(is_morning, 0.7, 0.4)
    origin, destination = np.where(outward, home, job), np.where(outward, job, home)
    hours = 24 * rng.integers(63, size=count) + hour
    start = pd.Timestamp("2015-03-02") + pd.to_timedelta(hours, unit="h").round("s")
    minutes = rng.lognormal(np.log(100) - 0.5, 1, count).clip(2, 1400).round()
    columns = {"started_at": start, "ended_at": start + pd.to_timedelta(minutes, unit="min")}
    for end, zone in (("start", origin), ("end", destination)):
        columns |= {f"{end}_lat": lat[zone], f"{end}_lon": lon[zone]}
    pd.DataFrame(columns).to_parquet(path)


def grid_study(folder: Path) -> Path:
    write_grid_log(folder / "trips.parquet")
    (study := folder / "grid.toml").write_text(PAPER_SIZE)
    return study


def one_day(folder: Path, count: int = 5) -> None:
    base = {"trips.days": "weekdays", "vehicles.car.count": 626, "incentives.requests": 2787}
    run = prepare(read_study_file(grid_study(folder), base))
    case = run.study.case(run.cases[0].settings, *run.inputs.values())
    days = [case.days.day(Stream.TEST, index) for index in range(count)]
    dispatch_under("none", days[0], case.terms, 0)  # Compiles.
    rows = []
    for policy in case.layout.policies:
        began = time.process_time()
        solved = [dispatch_under(policy, day, case.terms, 0.001) for day in days]
        spent = 1000 * (time.process_time() - began) / count
        gap = max(
            bound / got.profit(day) - 1 for (got, bound), day in zip(solved, days, strict=True)
        )
        served = np.mean([got.served.mean() for got, _ in solved])
        rows.append({"policy": policy, "CPU ms": spent, "widest gap": gap, "served": served})
    print_table(rows, title=f"\nA day of the paper's size, as the mean of {count}")


def speed(folder: Path, days: int) -> None:
    study = grid_study(folder)
    scenarios, began = 0, time.perf_counter()
    for kind, cars, requests in (("weekdays", 626, 2787), ("weekends", 623, 3023)):
        base = {"vehicles.car.count": cars, "incentives.requests": requests}
        base |= {"trips.days": kind, "policies": PURE, "scenarios.test": days}
        for key, values in (
            ("vehicles.car.count", range(300, 631, 10)),
            ("incentives.requests", range(2500, 3401, 100)),
        ):
            fixed = {name: value for name, value in base.items() if name != key}
            store = folder / f"{kind}-{key}.zarr"
            results = fleetsweep.run(study, store, set=fixed, sweep={key: values}, workers=2)
            scenarios += int(results["profit"].count()) // len(PURE)
            print(f"{scenarios:,} scenarios in {time.perf_counter() - began:.0f} s", flush=True)
    seconds = time.perf_counter() - began
    whole = 88 * DAYS_PER_CASE
    row = {"scenarios": scenarios, "of": whole, "policies": len(PURE), "seconds": seconds}
    if scenarios < whole:
        row["extrapolated to the whole"] = seconds * whole / scenarios
    print_table([row | {"target": TARGET_SECONDS}], title="The paper's experiment on two cores")


def gains(title: str, results) -> None:
    """Each is the gain in the mean over `none`, with a paired 95% interval for the ratio."""
    frames = {
        name: results[name].squeeze().transpose("scenario", "policy").to_pandas()
        for name in ("profit", "trips", "relocations", "optimality_gap")
    }
    rows = []
    for policy in frames["profit"]:
        row = {"policy": policy, "profit": frames["profit"][policy].mean()}
        for place, name in enumerate(("profit", "trips")):
            own, base = frames[name][policy], frames[name]["none"]
            ratio = own.mean() / base.mean()
            half_width = stats.t.ppf(0.975, len(own) - 1) * (own - ratio * base).sem() / base.mean()
            row[f"{name} gain"] = f"{100 * (ratio - 1):.2f} ± {100 * half_width:.2f}%"
            if policy in PAPER:
                row[f"paper's {name} gain"] = (
                    f"{PAPER[policy][place] / PAPER['none'][place] - 1:.1%}"
                )
        gaps = frames["optimality_gap"][policy]
        row["relocations"] = frames["relocations"][policy].mean()
        rows.append(row | {"mean gap": f"{gaps.mean():.3%}", "widest": f"{gaps.max():.3%}"})
    served = float(results["service_level"].sel(policy="none").mean())
    print_table(rows, title=f"\n{title}: {len(gaps)} days, and `none` serves {served:.0%}")


def oslo(folder: Path, data: Path, workers: int | None) -> None:
    study, fixed = folder / "oslo.toml", {"scenarios.train": 1}
    fleetsweep.init(sorted(data.glob("oslo/trips-*")), study, study="incentives")
    gains("Oslo", fleetsweep.run(study, folder / "oslo.zarr", set=fixed, workers=workers))
    sweep, fixed = {"incentives.acceptance": [0.1, 0.25, 0.5]}, fixed | {"policies": PURE}
    results = fleetsweep.run(study, folder / "some.zarr", set=fixed, sweep=sweep, workers=workers)
    for share in sweep["incentives.acceptance"]:
        gains(f"Oslo, if {share:.0%} accept", results.sel(incentives_acceptance=share))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--only", choices=["speed", "day", "demo", "oslo"])
    parser.add_argument("--days", type=int, default=DAYS_PER_CASE)
    parser.add_argument("--workers", type=int, help="for `demo` and `oslo`")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if given.only in (None, "speed"):
            speed(Path(name), given.days)
        if given.only in (None, "day"):
            one_day(Path(name))
        if given.only in (None, "demo"):
            days = {"scenarios.train": 1, "scenarios.test": 40}
            gains("The demo city", fleetsweep.demo("incentives", set=days, workers=given.workers))
        if given.only in (None, "oslo") and given.data is None:
            print("Oslo is left out: give the data folder.")
        elif given.only in (None, "oslo"):
            oslo(Path(name), given.data.resolve(), given.workers)


if __name__ == "__main__":
    main()
