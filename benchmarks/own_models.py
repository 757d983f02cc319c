"""Users' own models: fleetsweep beside mpi-sppy, and beside published optima.

    python benchmarks/own_models.py relocation [--limit SECONDS] [--peers NAME...]
    python benchmarks/own_models.py farmer [--limit SECONDS] [--peers NAME...]
    python benchmarks/own_models.py optima [NAME...]
    python benchmarks/own_models.py certificates [NAME...]

Every time is that of a whole command, with the start of Ray or MPI. mpi-sppy's decompositions need
mpiexec and mpi4py. All but `farmer` read the public data in ../shared.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import tomlkit

HELPERS = Path(__file__).resolve().with_name("mpi_sppy")
SHARED = HELPERS.parents[2] / "shared"
CORES, SCENARIOS, GAP = 2, 1000, 1e-3
PEERS = ("extensive", "l-shaped", "hedging")
# The value, and the gap to solve to. ../shared/smps/README.md gives the sources.
OPTIMA = {
    "farmer": (-108390, 1e-6),
    "pgp2": (447.324356, 1e-6),
    "baa99": (-238.778298, 1e-6),
    "sslp_5_25_50": (-121.6, 1e-6),
    "sslp_15_45_5": (-262.4, 1e-6),
    # Published for other demands than this copy has; see docs/smps.md.
    "sizes3": (224433.7333, 1e-6),
    "dcap233_200": (1834.5654, 5e-3),
    "sslp_10_50_1000": (-351.711, 5e-3),
}
# From the low end of the lower estimate to the high end of the upper, and the gap to solve to.
INTERVALS = {
    "20term": (254298.57 - 38.74, 254311.55 + 5.56, 1e-4),
    "ssn": (9.84 - 0.10, 9.913 + 0.022, 1e-2),
    "storm": (15498657.8 - 73.9, 15498739.41 + 19.11, 1e-5),
}


def fleetsweep(folder: Path, *arguments: object) -> str:
    command = [sys.executable, "-m", "fleetsweep", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def solve(folder: Path, study: dict) -> tuple[float, dict]:
    """The seconds that `run` took, and its plan."""
    (folder / "study.toml").write_text(tomlkit.dumps(study))
    began = time.perf_counter()
    fleetsweep(folder, "run", "study.toml", "--out", "out.zarr", "--overwrite", "--workers", CORES)
    seconds = time.perf_counter() - began
    return seconds, json.loads(fleetsweep(folder, "plan", "out.zarr", "--format", "json"))[0]


def write_city(folder: Path, resolution: int) -> str:
    """Oslo's weekdays by the hour, with five times the demand and 1,200 bikes spread evenly."""
    from fleetsweep.core.files import InputFiles
    from fleetsweep.studies.relocation.study import Relocation

    study = Relocation()
    given = f"""
        study = "relocation"
        trips = {{files = ["trips-*.csv.gz"], days = "weekdays"}}
        zones.resolution = {resolution}
        demand = {{period_minutes = 60, scale = 5.0}}
        fleet.start = "even"
        [vehicles.bike]
        count = 1200
        fare = 1.0
        fare_per_km = 0.9
        move_cost = 0.3
        move_cost_per_km = 0.25
    """
    settings = study.settings.model_validate(tomllib.loads(given))
    inputs = study.load(settings, InputFiles(SHARED / "data" / "oslo"))
    problem = study.case(settings, inputs).task.problem
    cells = problem.demand.cells
    np.savez(
        folder / "city.npz",
        routes=np.column_stack([cells.period, cells.origin, cells.destination]),
        rates=problem.demand.rates,
        day_spread=0.25,
        periods=problem.periods,
        initial=problem.initial[0],
        trip_profit=problem.trip_profit[0],
        move_cost=problem.move_cost[0],
    )
    requests = problem.demand.rates.sum()
    return f"{problem.zones} zones, {problem.periods} periods, {requests:,.0f} requests a day"


def peer_command(peer: str, options: dict, optimum: float, penalty: float) -> list[str]:
    python = [sys.executable, "-u"]
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    driver = ["-m", "mpisppy.generic_cylinders", "--module-name=model", f"--num-scens={SCENARIOS}"]
    if peer == "extensive":
        # Without crossover it loads no solution, but this is the least time it could take.
        tuning = f"solver=ipm run_crossover=off ipm_optimality_tolerance={GAP}"
        solver = ["--EF", "--EF-solver-name=highs", f"--EF-solver-options={tuning}"]
        return [*python, *driver, *flags, *solver]
    # Progressive hedging needs a process for each of its two bounds, beside its own.
    ranks = str(CORES if peer == "l-shaped" else 3)
    mpi = ["mpiexec", "--oversubscribe", "--bind-to", "none", "-np", ranks, *python, "-m", "mpi4py"]
    if peer == "l-shaped":
        arguments = ["model.py", SCENARIOS, json.dumps(options), optimum, GAP]
        return [*mpi, str(HELPERS / "l_shaped.py"), *map(str, arguments)]
    hedging = f"""--solver-name=appsi_highs --max-solver-threads=1 --max-iterations=10000
        --default-rho={penalty} --linearize-proximal-terms --scenarios-per-bundle=10
        --lagrangian --xhatshuffle --rel-gap={GAP}"""
    return [*mpi, *driver, *flags, *hedging.split()]


def time_peer(command: list[str], folder: Path, limit: float) -> tuple[float | None, str]:
    """The seconds it took, or None if it was stopped at the limit, and its last line."""
    began = time.perf_counter()
    with (folder / "peer.log").open("w") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=log)
        try:
            status = process.wait(limit)
        except (psutil.TimeoutExpired, KeyboardInterrupt) as stop:
            for each in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            if isinstance(stop, KeyboardInterrupt):
                raise
            status = None
    printed = (folder / "peer.log").read_text().strip()
    if status:
        sys.exit(f"mpi-sppy failed:\n{printed[-3000:]}")
    return None if status is None else time.perf_counter() - began, printed.rpartition("\n")[2]


def beside_mpi_sppy(folder: Path, given: argparse.Namespace) -> None:
    if given.what == "relocation":
        shutil.copy(HELPERS / "relocation_model.py", folder / "model.py")
        print("Relocation:", write_city(folder, given.resolution))
        # mpi-sppy gets the easier problem, with fractional vehicles.
        options, ours_only, penalty = {"city": "city.npz"}, {"whole_vehicles": True}, 0.1
    else:
        examples = Path(find_spec("mpisppy").origin).parent / "tests" / "examples"
        shutil.copy(examples / "farmer.py", folder / "model.py")
        print(f"mpi-sppy's farmer with {3 * given.crops_multiplier} crops")
        options, ours_only, penalty = {"crops_multiplier": given.crops_multiplier}, {}, 1.0
    model = {"file": "model.py", "parameters": options | ours_only}
    study = {"study": "pyomo", "pyomo": model, "scenarios": {"train": SCENARIOS}}
    ours, plan = solve(folder, study | {"solve": {"gap": GAP}})
    print(f"fleetsweep {ours:8.1f} s  {plan['objective']:.2f}, gap {plan['gap']:.2%}", flush=True)
    limit = given.limit
    for peer in given.peers:
        command = peer_command(peer, options, plan["bound"], penalty)
        seconds, last = time_peer(command, folder, limit)
        if seconds is None:
            print(
                f"{peer:10} stopped at {limit:.0f} s, over {limit / ours:.1f} times as long", end=""
            )
        else:
            print(f"{peer:10} {seconds:8.1f} s  {seconds / ours:.1f} times as long", end="")
            # Only the best of them counts, so the rest get no longer than it took.
            limit = seconds
        print(f"\n{'':10} {last}", flush=True)


def smps_study(name: str, gap: float) -> dict:
    core = str(SHARED / "smps" / name / f"{name}.cor")
    return {"study": "smps", "smps": {"core": core}, "solve": {"gap": gap, "time_limit": 270.0}}


def optima(folder: Path, given: argparse.Namespace) -> None:
    for name in given.names or OPTIMA:
        published, gap = OPTIMA[name]
        seconds, plan = solve(folder, smps_study(name, gap))
        off = (plan["objective"] - published) / abs(published)
        print(
            f"{name:16} {plan['objective']:14.6f}  off by {off:8.1e}  bound {plan['bound']}  "
            f"gap {plan['gap']}  {plan['status']}  {seconds:.0f} s",
            flush=True,
        )


def certificates(folder: Path, given: argparse.Namespace) -> None:
    for name in given.names or INTERVALS:
        low, high, gap = INTERVALS[name]
        began, sizes = time.perf_counter(), {"train": given.scenarios, "test": 100}
        solve(folder, smps_study(name, gap) | {"scenarios": sizes})
        asked = ["--replications", given.replications, "--scenarios", given.scenarios]
        asked += ["--workers", CORES, "--format", "json"]
        [row] = json.loads(fleetsweep(folder, "certify", "out.zarr", *asked))
        ends = row["optimistic_ci_low"], row["plan_ci_high"]
        print(
            f"{name:7} optimum from {ends[0]:.2f} to {ends[1]:.2f}, published {low:.2f} to "
            f"{high:.2f}: {'overlap' if ends[0] <= high and low <= ends[1] else 'apart'}. "
            f"Gap at most {row['gap_bound']:.2f}. {time.perf_counter() - began:.0f} s",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("what", choices=["relocation", "farmer", "optima", "certificates"])
    parser.add_argument("names", nargs="*", help="SMPS instances")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--limit", type=float, default=600, help="seconds for each peer")
    parser.add_argument("--resolution", type=int, default=7, help="of the relocation model's zones")
    parser.add_argument("--crops-multiplier", type=int, default=10)
    parser.add_argument("--replications", type=int, default=5, help="of a certificate")
    parser.add_argument("--scenarios", type=int, default=100, help="in each of its samples")
    given = parser.parse_args()
    measure = {"optima": optima, "certificates": certificates}.get(given.what, beside_mpi_sppy)
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), given)


if __name__ == "__main__":
    main()
