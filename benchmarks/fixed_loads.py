"""The route search beside OR-Tools, on the instances of Dell'Amico and others (2014).

    python benchmarks/fixed_loads.py INSTANCES PEER_PYTHON [--seconds 10]

INSTANCES has the JSON files and `values.csv`, with the columns instance, best_known and proven.
PEER_PYTHON is a Python that has `ortools`. The two run side by side, on one core each.
"""

import argparse
import json
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from fleetsweep.reports.formats import print_table
from fleetsweep.solvers.routing.problem import fixed_load_problem
from fleetsweep.solvers.routing.search import search_routes
from fleetsweep.solvers.two_stage import Deadline

PEER = Path(__file__).with_name("ortools_routes.py")


def shortest_distance(instance: dict, seconds: float) -> float:
    """Search until the time is up, and measure the tours from the instance's own figures."""
    size, capacity = instance["num_vertices"], instance["vehicle_capacity"]
    distance, loads = np.array(instance["distance_matrix"], float), np.array(instance["demands"])
    depot_last = np.roll(np.arange(size), -1)
    problem = fixed_load_problem(distance[depot_last][:, depot_last], loads[1:], capacity)
    found = search_routes(problem, 10**12, np.random.default_rng(0), Deadline(seconds))
    tours = [depot_last[route.stations] for route in found.routes]
    assert sorted(np.concatenate([tour[1:-1] for tour in tours])) == list(range(1, size))
    assert all(np.ptp([0, *loads[tour[1:-1]].cumsum()]) <= capacity for tour in tours)
    return float(sum(distance[leg] for tour in tours for leg in pairwise(tour)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("peer_python")
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()
    table = pd.read_csv(options.instances / "values.csv", index_col="instance")
    paths = {name: options.instances / f"{name}.json" for name in table.index}
    # Numba compiles here, which is no part of any figure.
    shortest_distance(json.loads(paths[table.index[0]].read_text()), 0.1)
    for name, path in paths.items():
        command = [options.peer_python, PEER, path, str(options.seconds)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as peer:
            ours = shortest_distance(json.loads(path.read_text()), options.seconds)
            table.loc[name, ["fleetsweep", "OR-Tools"]] = ours, float(peer.communicate()[0])
    solvers = table[["fleetsweep", "OR-Tools"]]
    above = 100 * (solvers.div(table["best_known"], axis=0) - 1)
    print_table(above.round(2).reset_index().to_dict("records"))
    summary = {
        "mean % above the best known": above.mean(),
        "the same, with better ones as 0": above.clip(lower=0).mean(),
        "mean % above proven optima": above[table["proven"]].mean(),
        "worst %": above.max(),
        "equal to the best known or better": (above <= 1e-9).sum(),
        "ahead of the other": solvers.lt(solvers.max(axis=1), axis=0).sum(),
        "no solution": solvers.isna().sum(),
    }
    print_table([{"figure": name, **values} for name, values in summary.items()])


if __name__ == "__main__":
    main()
