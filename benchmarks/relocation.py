"""The relocation study on real data, as whole commands with Ray's start included.

    python benchmarks/relocation.py DATA CASES [oslo] [defaults] [tree] [los-angeles] [backtest]

DATA has the folders `oslo` and `la-metro` with the operators' trip files, and CASES has
`thesis-size.json`. Nothing else should be running.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import highspy

from fleetsweep._report.formats import print_table
from fleetsweep._runs.stored import stored_cases
from fleetsweep._solvers.backends.highs import HighsModel
from fleetsweep._solvers.linear import ProgramBuilder
from fleetsweep._studies.relocation.overnight import two_stage_problem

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


def fleetsweep(*arguments: object) -> str:
    command = [sys.executable, "-m", "fleetsweep", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


class Bench:
    def __init__(self, data: Path, cases: Path, folder: Path) -> None:
        self.data, self.cases, self.store = data.resolve(), cases.resolve(), folder / "out.zarr"
        self.study = folder / "study.toml"

    def init(self, pattern: str) -> None:
        self.study.unlink(missing_ok=True)
        fleetsweep("init", *sorted(self.data.glob(pattern)), "--out", self.study)

    def timed(self, name: str, *settings: str, command: tuple[object, ...] = ()) -> dict:
        changes = [part for setting in settings for part in ("--set", setting)]
        started = time.perf_counter()
        fleetsweep(*(command or ("run", self.study)), "--out", self.store, "--overwrite", *changes)
        seconds = time.perf_counter() - started
        [plan] = json.loads(fleetsweep("plan", self.store, "--format", "json"))
        figures = {"objective": plan["objective"], "gap %": 100 * plan["gap"]}
        return {"work": name, "seconds": seconds, "solve seconds": plan["seconds"], **figures}

    def against(self, baseline: str) -> dict:
        rows = fleetsweep("aggregate", self.store, "--baseline", baseline, "--format", "json")
        row = next(row for row in json.loads(rows) if row["policy"] == "optimized")
        gain = f"{row['gain']:+.1f} ± {row['gain_ci_high'] - row['gain']:.1f}"
        coverage = {"coverage": row["coverage"]} if "coverage" in row else {}
        return {"profit": row["mean"], f"over {baseline}": gain, **coverage}

    def gains(self) -> dict:
        return self.against("none") | self.against("proportional")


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


def oslo(bench: Bench) -> list[dict]:
    bench.study.write_text(OSLO.format(files=json.dumps(f"{bench.data}/oslo/trips-*")))
    rows = [
        bench.timed("400 bikes", "vehicles.bike.count=400"),
        bench.timed("CVaR at weight 0.5", "risk.weight=0.5"),
        bench.timed("1,200 bikes"),
    ]
    rows.append(one_linear_program(bench.store))
    return [row | {"times 1,200 bikes": row["seconds"] / rows[2]["seconds"]} for row in rows]


def defaults(bench: Bench) -> list[dict]:
    bench.init("oslo/trips-*")
    return [
        bench.timed("Oslo as `init` writes it") | bench.gains(),
        bench.timed("demo", command=("demo",)) | bench.gains(),
    ]


def tree(bench: Bench) -> list[dict]:
    instance = json.dumps(str(bench.cases / "thesis-size.json"))
    bench.study.write_text(f'study = "relocation"\ninstance = {instance}\n')
    model = ("relocation.model=tree", "relocation.move_before=[1]", 'policies=["none","optimized"]')
    limits = ("solve.gap=0.01", "solve.time_limit=55", "risk.measure=var", "risk.alpha=0.9")
    return [
        bench.timed(f"VaR at weight {weight}", *model, *limits, f"risk.weight={weight}")
        for weight in (0.0, 0.25, 0.5, 0.75)
    ]


def los_angeles(bench: Bench) -> list[dict]:
    bench.init("la-metro/*.zip")
    size = ("scenarios.train=1000", "demand.period_minutes=120")
    overnight = 'policies=["none","proportional","optimized"]'
    policy = ("relocation.model=policy", f"relocation.move_before={list(range(12))}")
    return [
        bench.timed("two-stage", *size, overnight) | bench.against("none"),
        bench.timed("policy, a quarter of the fleet", *size, *policy, "fleet.scale=0.25")
        | bench.against("none")
        | bench.against("overnight"),
    ]


def backtest(bench: Bench) -> list[dict]:
    command = ("backtest", bench.study, "--test-days", 20)
    plain = "demand.distribution=poisson"
    pooled = (
        "vehicles={bike={count=309,fare=1,fare_per_km=0.9,move_cost=0.3,move_cost_per_km=0.25}}"
    )
    runs = {
        "Oslo": ("oslo/trips-*",),
        "Oslo, Poisson": ("oslo/trips-*", plain),
        "Oslo, end value": ("oslo/trips-*", "relocation.end_value=0.9"),
        "Los Angeles, one type": ("la-metro/*", pooled),
        "Los Angeles, one type, Poisson": ("la-metro/*", pooled, plain),
        "Los Angeles, three types": ("la-metro/*", "fleet.scale=0.3"),
    }
    rows = []
    for name, (pattern, *changes) in runs.items():
        bench.init(pattern)
        rows.append(bench.timed(name, *changes, command=command) | bench.gains())
    return rows


def main() -> None:
    known = [oslo, defaults, tree, los_angeles, backtest]
    parts = {part.__name__.replace("_", "-"): part for part in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", type=Path)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.data, arguments.cases, Path(folder))
        # Numba compiles once per installation, which is no part of any figure.
        fleetsweep(
            "demo", "--workers", 0, "--set", "scenarios.train=5", "--set", "scenarios.test=5"
        )
        for name in arguments.parts or parts:
            print_table(parts[name](bench), title=f"\n{name}")


if __name__ == "__main__":
    main()
