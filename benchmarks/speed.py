"""The speed of the two-stage model, with each figure beside its peer from the same run.

    python benchmarks/speed.py DATA [peer] [scaling] [large] [drawing]

DATA has the folder `oslo` with the operator's trip files. Nothing else should be running.
"""

import argparse
import json
import tempfile
import time
import timeit
from pathlib import Path

import highspy
import xarray as xr
from commands import Bench
from large_city import write_log

from fleetsweep.core.streams import Stream
from fleetsweep.reports.formats import print_table
from fleetsweep.results.cases import stored_cases
from fleetsweep.scenarios.demand import draw_days
from fleetsweep.solvers.backends.highs import HighsModel
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.studies.relocation.case import policy_state
from fleetsweep.studies.relocation.overnight import two_stage_problem
from fleetsweep.studies.relocation.simulator import OvernightRule, RelocationSimulation

OSLO = """study = "relocation"
trips = {{ files = [{files}], days = "weekdays" }}
demand = {{ period_minutes = 120, scale = 5.0, smoothing = 0.0, day_spread = 0.25 }}
fleet = {{ start = "even" }}
scenarios = {{ train = 1000 }}
[vehicles.bike]
count = 1200
fare = 1.0
fare_per_km = 0.9
move_cost = 0.3
move_cost_per_km = 0.25
"""
LARGE_CITY = (
    "trips={files=['large.parquet'],timezone='UTC'}",
    "demand={day_spread=0.25}",
    "vehicles.bike.count=20000",
    "solve.gap=0.005",
)
FLEETS = range(1000, 1400, 20)
DAYS = 1000


def one_linear_program(store: Path) -> dict:
    """The same scenarios and the same compressed networks. Building the LP is not timed."""
    [stored] = stored_cases(store)
    problem, _ = two_stage_problem(stored.case.task)
    builder = ProgramBuilder()
    links = builder.include(problem.first)[problem.links]
    for scenario, probability in enumerate(problem.probabilities):
        builder.include(problem.recourse.program(scenario), probability, shared=links)
    highs = HighsModel(builder.build())._highs
    highspy.Highs.resetGlobalScheduler(True)
    best = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-3, "threads": 0}
    for option, value in best.items():
        highs.setOptionValue(option, value)
    started = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - started
    return {"work": "HiGHS, one LP", "seconds": seconds, "objective": highs.getObjectiveValue()}


def peer(bench: Bench) -> list[dict]:
    runs = [bench.timed(f"Oslo, run {number}") for number in (1, 2, 3)]
    return beside_median(runs, [one_linear_program(bench.store)])


def scaling(bench: Bench) -> list[dict]:
    runs = [bench.timed(f"Oslo, run {number}") for number in (1, 2, 3)]
    alone = xr.open_zarr(bench.store)["profit"].load()
    sweep = ("run", bench.study, "--sweep", f"vehicles.bike.count={','.join(map(str, FLEETS))}")
    swept = bench.timed(f"A sweep of {len(FLEETS)} fleets", command=sweep)
    among = xr.open_zarr(bench.store)["profit"].sel(vehicles_bike_count=1200, drop=True)
    if not among.equals(alone):
        raise SystemExit("A case gave other results in the sweep than alone.")
    others = [
        bench.timed("400 bikes", "vehicles.bike.count=400"),
        bench.timed("CVaR at weight 0.5", "risk.weight=0.5"),
        bench.timed("10,000 scenarios", "scenarios.train=10000"),
    ]
    return beside_median(runs, [*others, swept | {"objective": None}])


def beside_median(runs: list[dict], others: list[dict]) -> list[dict]:
    median = sorted(run["seconds"] for run in runs)[len(runs) // 2]
    return [row | {"times Oslo": row["seconds"] / median} for row in runs + others]


def large(bench: Bench) -> list[dict]:
    write_log(bench.folder / "large.parquet", zones=500, trips_per_day=50_000)
    return [bench.timed("500 generated zones", *LARGE_CITY) | bench.gains()]


def drawing(bench: Bench) -> list[dict]:
    bench.timed("A plan to simulate")
    [stored] = stored_cases(bench.store)
    problem = stored.case.task.problem
    plan = OvernightRule(policy_state(stored.decision, "optimized")["tonight"])

    def draw():
        return draw_days(problem.demand, 1, Stream.TEST, range(DAYS))

    days = draw()
    works = {
        "Simulate a day": lambda: RelocationSimulation(problem, days).run(plan),
        "Draw and simulate a day": lambda: RelocationSimulation(problem, draw()).run(plan),
    }
    seconds = {name: min(timeit.repeat(work, number=1, repeat=9)) for name, work in works.items()}
    least = seconds["Simulate a day"]
    return [
        {"work": name, "microseconds": 1e6 * each / DAYS, "times the first": each / least}
        for name, each in seconds.items()
    ]


def main() -> None:
    parts = {part.__name__: part for part in (drawing, scaling, large, peer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.data, Path(folder))
        bench.study.write_text(OSLO.format(files=json.dumps(f"{bench.data}/oslo/trips-*")))
        for name in arguments.parts or parts:
            print_table(parts[name](bench), title=f"\n{name}")


if __name__ == "__main__":
    main()
