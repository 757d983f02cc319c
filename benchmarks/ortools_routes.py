"""Solves one rebalancing instance with OR-Tools' guided local search, and prints the distance.

    python benchmarks/ortools_routes.py INSTANCE.json SECONDS

OR-Tools brings its own HiGHS, which clashes with ours, so it runs in a process of its own.
"""

import json
import sys
from pathlib import Path

from ortools.constraint_solver import pywrapcp, routing_enums_pb2


def shortest_distance(instance: dict, seconds: float) -> float:
    size, capacity = instance["num_vertices"], instance["vehicle_capacity"]
    loads = [0, *map(int, instance["demands"][1:])]
    distance = [
        [int(each) * (a != b) for b, each in enumerate(row)]
        for a, row in enumerate(instance["distance_matrix"])
    ]
    # Idle vans slow the search down, so it gets a few more than the net load needs.
    manager = pywrapcp.RoutingIndexManager(size, abs(sum(loads)) // capacity + 5, 0)
    model = pywrapcp.RoutingModel(manager)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(distance))
    model.AddDimension(model.RegisterUnaryTransitVector(loads), 0, capacity, False, "aboard")
    options = pywrapcp.DefaultRoutingSearchParameters()
    options.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PATH_CHEAPEST_ARC
    options.local_search_metaheuristic = (
        routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    )
    options.time_limit.FromMilliseconds(round(1000 * seconds))
    solution = model.SolveWithParameters(options)
    return solution.ObjectiveValue() if solution else float("nan")


if __name__ == "__main__":
    print(shortest_distance(json.loads(Path(sys.argv[1]).read_text()), float(sys.argv[2])))
