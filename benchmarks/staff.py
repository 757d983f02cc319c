"""The staff study at the paper's size: 300 vehicles, 96 periods and about 1,000 trips a day.

    python benchmarks/staff.py [DATA] [--parts speed sweep tuned predictors solved local whole]

It runs on the demo city, and on Oslo too if DATA has the operator's trip files in `oslo`. All runs
in this process, and times are CPU time. It needs the extras `tune` and `forecast`.
"""

import argparse
import json
import runpy
import tempfile
import time
from pathlib import Path
from typing import get_args

import numpy as np

import fleetsweep
from fleetsweep.core.streams import Stream
from fleetsweep.reports.formats import print_table
from fleetsweep.results.cases import stored_cases
from fleetsweep.scenarios.demand import draw_days
from fleetsweep.solvers.backends import load_model
from fleetsweep.studies.staff.foresight import day_program, solve_day_relaxation
from fleetsweep.studies.staff.settings import PredictorName
from fleetsweep.studies.staff.simulator import simulate

ORACLE = Path(__file__).parents[1] / "tests/studies/staff/oracle.py"
STUDY = """study = "staff"
trips = {{ {source}, days = "weekdays" }}
demand = {{ scale = {scale} }}
vehicles.car.count = 300
scenarios.test = 1000
"""
EVERY_SETTING = {
    "staff.travel_weight": (1e-4, 3.0, "log"),
    "staff.demand_weight": (20.0, 2000.0, "log"),
    "staff.threshold": (-30.0, 30.0),
    "staff.horizon": (0, 24),
    "staff.kernel_minutes": (5.0, 480.0, "log"),
}
# Szwed, Skrzyński and Wąs 2026: the gains of Table 3 in percent, and the r² of Table 5.
PAPER_GAINS = (
    *(0, 3.09, 4.17, 4.48, 4.61, 5.2, 6.1, 6.91, 7.3, 7.8, 8.25),
    *(8.36, 8.94, 9.35, 9.31, 9.88, 9.92, 10.03, 10.31, 10.28, 10.33),
)
PAPER_R2 = (0.94, 0.91, 0.89, 0.92, 0.94, 0.90)


class Bench:
    def __init__(self, folder: Path, source: str, scale: float) -> None:
        self.study, self.store = folder / "study.toml", folder / "out.zarr"
        self.study.write_text(STUDY.format(source=source, scale=scale), encoding="utf-8")

    def run(self, changes: dict, sweep: dict | None = None):
        options = {"set": changes, "sweep": sweep, "workers": 0, "overwrite": True}
        return fleetsweep.run(self.study, self.store, **options).load()

    def tune(self, days: int = 100, **options) -> dict:
        few = {"scenarios.train": 2, "scenarios.test": 2}  # Trials use neither.
        trials = fleetsweep.tune(self.study, scenarios=days, set=few, workers=0, **options)
        return trials.attrs["best"]


def gain(hours, policy: str, baseline: str = "none") -> str:
    """In percent of the baseline, with half the width of the paired 95% interval."""
    from scipy.stats import t

    base = hours.sel(policy=baseline).to_numpy()
    ahead = 100 * (hours.sel(policy=policy).to_numpy() - base) / base.mean()
    half = t.ppf(0.975, len(ahead) - 1) * ahead.std(ddof=1) / len(ahead) ** 0.5
    return f"{ahead.mean():+.2f} ± {half:.2f}"


def means(results, policy: str) -> dict:
    names = ("trip_hours", "trips", "relocations", "transits", "conflicts")
    row = {name: float(results[name].sel(policy=policy).mean()) for name in names}
    return row | {"gain %": gain(results["trip_hours"], policy)}


def timed(work) -> tuple[float, object]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def speed(bench: Bench) -> list[dict]:
    bench.run({"policies": ["ranking"], "scenarios.test": 10})
    stored, oracle = next(stored_cases(bench.store)), runpy.run_path(str(ORACLE))
    case, crew, size = stored.case, stored.settings.staff, stored.case.layout.block_size
    problem, policy = case.problem, case.policy("ranking", stored.decision.state)
    days = draw_days(problem.demand, 1, Stream.TEST, range(size))
    minutes = oracle["travel_minutes"](problem)
    rule = policy.scores.wanted, crew.travel_weight, crew.threshold, crew.horizon
    plain_seconds, plain = timed(
        lambda: [oracle["ranking_day"](problem, minutes, days[day], *rule) for day in range(50)]
    )
    seconds, tallies = timed(lambda: [simulate(problem, days, policy) for _ in range(20)])
    assert np.allclose(tallies[0].hours[0, :50], [day["trip_hours"] for day in plain])
    blocks = [range(first, first + size) for first in range(0, 20 * size, size)]
    whole_seconds, _ = timed(lambda: [case.evaluate(stored.decision, block) for block in blocks])
    rates = {
        "plain NumPy": 50 / plain_seconds,
        "compiled": 20 * size / seconds,
        "compiled, with drawing the days": 20 * size / whole_seconds,
    }
    return [
        {"ranking": name, "days a second": rate, "ratio": rate / rates["plain NumPy"], "paper": 4.2}
        for name, rate in rates.items()
    ]


def sweep(bench: Bench) -> list[dict]:
    seconds, results = timed(lambda: bench.run({}, {"staff.count": list(range(21))}))
    print(f"The sweep took {seconds:.0f} s.")
    hours = results["trip_hours"].transpose("staff_count", ...)
    return [
        {"staff": count, **{p: gain(own, p) for p in ("ranking", "marginal-value")}, "paper": paper}
        for count, (own, paper) in enumerate(zip(hours, PAPER_GAINS, strict=True))
    ]


def tuned(bench: Bench) -> list[dict]:
    choices = {
        "defaults": {},
        "equation 9": bench.tune(trials=100),
        "trip_hours": bench.tune(trials=100, metric="trip_hours"),
        "trip_hours, five settings": bench.tune(
            trials=200, metric="trip_hours", ranges=EVERY_SETTING
        ),
    }
    rows = []
    for name, changes in choices.items():
        print(f"{name}: {changes}")
        results = bench.run(changes)
        ahead = gain(results["trip_hours"], "marginal-value", "ranking")
        rows.append({"policy": f"ranking, {name}", **means(results, "ranking"), "ours %": ahead})
    others = ("none", "marginal-value")
    return [*rows, *({"policy": p, **means(results, p), "ours %": ""} for p in others)]


def predictors(bench: Bench) -> list[dict]:
    names = list(get_args(PredictorName))
    results = bench.run({"policies": ["none", "ranking"]}, {"staff.predictor": names})
    return [
        {
            "predictor": name,
            "r2": stored.decision.figures["predictor_r2"],
            "paper's r2": paper,
            **means(results.sel(staff_predictor=name), "ranking"),
        }
        for name, stored, paper in zip(names, stored_cases(bench.store), PAPER_R2, strict=True)
    ]


def solved(bench: Bench, days: int = 10) -> list[dict]:
    rows = []
    for policy, paper in {
        "ranking": 6.35,
        "local-mip": 7.94,
        "marginal-value": None,
        "foresight": 19.6,
    }.items():
        changes = {"policies": ["none", policy], "scenarios.test": days}
        seconds, results = timed(lambda changes=changes: bench.run(changes))
        rows.append({"policy": policy, **means(results, policy), "paper": paper, "s": seconds})
    return rows


def local(bench: Bench) -> list[dict]:
    """`local-mip` after a short search of its own, on the days of `solved`."""
    ranges = {"staff.travel_weight": (1e-3, 0.3, "log"), "staff.demand_weight": (100.0, 600.0)}
    changes = bench.tune(policy="local-mip", metric="trip_hours", ranges=ranges, trials=16, days=2)
    print(changes)
    results = bench.run({**changes, "policies": ["none", "local-mip"], "scenarios.test": 10})
    return [{"policy": "local-mip", **means(results, "local-mip"), "paper": 7.94}]


def whole(bench: Bench) -> list[dict]:
    """How far the ceiling lies above a day in whole vehicles and staff, made of its own orders."""
    bench.run({"policies": ["none"], "scenarios.test": 2})
    stored = next(stored_cases(bench.store))
    problem = stored.case.problem
    [requests] = draw_days(problem.demand, 1, Stream.TEST, [0])
    found = solve_day_relaxation(problem, requests, stored.settings.solve)
    _, counts = np.unique(requests, return_counts=True)
    limits = np.append(counts, np.where(found.flows[len(counts) :] > 1e-9, np.inf, 0))
    day = load_model(day_program(problem, found.journeys, limits), "highs").search(5e-3, nodes=100)
    above = 100 * (found.bound / day.objective - 1)
    return [{"ceiling": found.bound, "whole": day.objective, "above, %": above}]


def main() -> None:
    parts = {
        part.__name__: part for part in (speed, sweep, tuned, predictors, solved, local, whole)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    cities = {"demo city (synthetic)": ("synthetic = true", 0.4)}
    if arguments.data:
        files = json.dumps(str(arguments.data.resolve() / "oslo/trips-*"))
        cities["Oslo"] = f"files = [{files}]", 1.8
    for city, (source, scale) in cities.items():
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(Path(folder), source, scale)
            for name in arguments.parts:
                print_table(parts[name](bench), title=f"\n{name}: {city}")


if __name__ == "__main__":
    main()
