"""Runs mpi-sppy's L-shaped method on a model file, under MPI.

The method has no plan to compare its bound with, so it is told the optimum, and may stop as soon
as its bound alone is within the gap.

Usage: l_shaped.py MODEL.py SCENARIOS ARGUMENTS_JSON OPTIMUM GAP
"""

import json
import runpy
import sys

from mpisppy.opt.lshaped import LShapedMethod


def main(model_file, scenarios, arguments, optimum, gap):
    model = runpy.run_path(model_file)
    enough = float(optimum) - float(gap) * abs(float(optimum))

    class BoundIsNear:
        def __init__(self, method, rank, ranks):
            self.method = method

        def convergence_value(self):
            return self.method._LShaped_bound

        def is_converged(self):
            return self.convergence_value() >= enough

    options = {
        "root_solver": "highs",
        "sp_solver": "highs",
        "sp_solver_options": {"threads": 1},
        "root_solver_options": {"threads": 1},
        "max_iter": 10_000,
    }
    method = LShapedMethod(
        options,
        model["scenario_names_creator"](int(scenarios)),
        model["scenario_creator"],
        scenario_creator_kwargs=json.loads(arguments),
    )
    method.lshaped_algorithm(BoundIsNear)
    if method.cylinder_rank == 0:
        print(f"L-shaped bound: {method._LShaped_bound}")


if __name__ == "__main__":
    main(*sys.argv[1:])
