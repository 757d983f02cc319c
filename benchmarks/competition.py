"""The competition study beside brute force, other solvers and the paper.

    python benchmarks/competition.py [DATA] [--parts optimality,speed,gains,what-ifs,rome]

DATA has the folder `rome` with the snapshots of Bird and Dott. Everything runs in this process,
and times are CPU seconds.
"""

import argparse
import sys
import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import fleetsweep
from fleetsweep.reports.formats import print_table
from fleetsweep.studies.competition.search import plan_moves

sys.path.append(str(Path(__file__).parents[1]))
from tests.studies.competition import oracle

FIRST_SEED = 1000
"""The search was developed on lower seeds."""
POLICIES = ("own-fleet-only", "myopic", "dynamic")
FREE, PERFECT = {"competition.relocation": "free"}, {"competition.information": "perfect"}


def cases(count: int, zones: int, periods: int, vehicles: float = 2.0) -> list:
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    return [oracle.random_problem(seed, zones, periods, vehicles) for seed in seeds]


def shortfall(peer: str, problems: list, best: list[float]) -> dict:
    periods, zones = problems[0].demand.shape
    found = np.array([plan_moves(problem).value for problem in problems])
    short = (best - found) / np.maximum(best, 1e-9)
    return {
        "zones": zones,
        "periods": periods,
        "peer": peer,
        "cases": len(problems),
        "short by 0.01%": int((short > 1e-4).sum()),
        "by 0.5%": int((short > 0.005).sum()),
        "worst": f"{max(short.max(), 0):.3%}",
    }


def optimality(data: Path | None) -> list[dict]:
    rows = []
    for small in (cases(100, 4, 1), cases(200, 3, 2)):
        rows.append(shortfall("brute force", small, [oracle.brute_force(c) for c in small]))
    for medium in (cases(20, 4, 2), cases(20, 3, 3)) if find_spec("gurobipy") else ():
        solved = [(case, *oracle.global_optimum(case, seconds=3)) for case in medium]
        for peer, is_proven in (("Gurobi, proven", True), ("Gurobi's best in 3 s", False)):
            kept = [(c, v) for c, v, bound in solved if (bound <= 1.0002 * v) == is_proven]
            if kept:
                rows.append(shortfall(peer, *map(list, zip(*kept, strict=True))))
    large = cases(10, 50, 2, vehicles=24.0)
    longer = [plan_moves(case, budget=1000 * 50**2).value for case in large]
    return [*rows, shortfall("1,000 trials of local search", large, longer)]


def seconds(problems: list) -> list[float]:
    plan_moves(problems[0])
    taken = []
    for problem in problems:
        started = time.process_time()
        plan_moves(problem)
        taken.append(time.process_time() - started)
    return taken


def speed(data: Path | None) -> list[dict]:
    """About 1,200 vehicles an operator, in 50 zones."""
    one, two = (cases(100, 50, periods, 24.0) for periods in (1, 2))
    timed = {
        "one period": seconds(one),
        "two periods (the paper allows 900 s)": seconds(two),
    }
    return [
        {"decision": name, "median ms": 1000 * np.median(taken), "most ms": 1000 * max(taken)}
        for name, taken in timed.items()
    ]


def percent_gains(results) -> dict:
    """Over `none`, with the half-width of the paired 95% interval."""
    profit = results["profit"].load()
    base, row = profit.sel(policy="none"), {"weeks": profit.sizes["scenario"]}
    pairs = {policy: (policy, "none") for policy in POLICIES}
    for name, (policy, other) in (pairs | {"dynamic less own": POLICIES[::-2]}).items():
        gain = 100 * (profit.sel(policy=policy) - profit.sel(policy=other)) / base.mean()
        margin = 1.96 * gain.std(ddof=1) / np.sqrt(gain.size)
        row[name] = f"{gain.mean().item():+.2f}% ± {margin.item():.2f}"
    per_vehicle = results["profit_per_vehicle"].sel(policy="dynamic").mean().compute().item()
    moves = results["moves"].sel(policy="dynamic").mean().compute().item()
    return row | {"dynamic's moves": round(moves), "its profit a vehicle": round(per_vehicle, 1)}


def on_the_demo(changes: dict) -> dict:
    started = time.process_time()
    gains = percent_gains(fleetsweep.demo("competition", set=changes, workers=0))
    return gains | {"seconds": round(time.process_time() - started)}


def gains(data: Path | None) -> list[dict]:
    """The paper's gains in unit profit, myopic then dynamic, in 50 zones (Tables 4 and 5)."""
    hourly = {"demand.period_minutes": 60, "scenarios.test": 100}
    settings = {
        "6 h, staff, forecast": ({}, "0.7%, 0.5%"),
        "6 h, staff, perfect": (PERFECT, "2.1%, 2.5%"),
        "6 h, free, forecast": (FREE, "1.4%, 0.2%"),
        "6 h, free, perfect": (FREE | PERFECT, "3.2%, 4.5%"),
        "1 h, free, perfect": (FREE | PERFECT | hourly, "4.4%, 7.5%"),
    }
    if find_spec("sklearn"):
        settings["6 h, staff, lasso"] = {"forecast.model": "lasso"}, "0.7%, 0.5%"
    return [
        {"case": name, **on_the_demo(changes), "paper": paper}
        for name, (changes, paper) in settings.items()
    ]


def what_ifs(data: Path | None) -> list[dict]:
    changes = [
        ("demand.scale", 1.2),
        ("demand.scale", 2.0),
        ("competition.rival_scale", 1.5),
        ("fleet.scale", 1.5),
        ("competition.feed_outage", 0.5),
    ]
    return [
        {"setting": f"{key} = {value}", **on_the_demo({key: value, "scenarios.test": 100})}
        for key, value in changes
    ]


def rome(data: Path | None) -> list[dict]:
    rows = []
    for operator in ("bird", "dott") if data else ():
        with tempfile.TemporaryDirectory() as folder:
            study, store = Path(folder, "rome.toml"), Path(folder, "rome.zarr")
            fleetsweep.init(data / "rome", study, study="competition", operator=operator)
            results = fleetsweep.run(study, store, set={"scenarios.test": 100}, workers=0)
            now = int(fleetsweep.plan(store)["decisions"][0]["count"].sum())
            rows.append({"operator": operator, "moves now": now, **percent_gains(results)})
    return rows


def main() -> None:
    known = (optimality, speed, gains, what_ifs, rome)
    parts = {part.__name__.replace("_", "-"): part for part in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--parts", default=",".join(parts))
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The history covers only")
    for name in arguments.parts.split(","):
        if rows := parts[name](arguments.data):
            print_table(rows, title=f"\n{name}")


if __name__ == "__main__":
    main()
