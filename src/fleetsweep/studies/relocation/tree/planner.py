"""Solves the tree model: diving heuristics find plans, and branch and bound proves the gap."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.settings import RiskSettings
from fleetsweep.core.workers import Context, InProcess, Progress, ResidentCache, map_once
from fleetsweep.scenarios.demand import ListedDemand
from fleetsweep.solvers.backends import Solution, load_model
from fleetsweep.solvers.risk import risk_adjusted, weighted_sum
from fleetsweep.solvers.two_stage import Deadline, is_within_gap, relative_gap, status_of
from fleetsweep.studies.relocation.planning import RelocationPlan, RelocationTask
from fleetsweep.studies.relocation.tree.heuristics import (
    DivingHeuristic,
    complete,
    round_by_simulation,
)
from fleetsweep.studies.relocation.tree.program import TreeProgram
from fleetsweep.studies.relocation.tree.rule import tree_state
from fleetsweep.studies.relocation.tree.scenario_tree import DemandTree, sample_tree, tree_of

# Time kept back from a search, for rounding its solution and reporting it.
_SEARCH_SHARE_OF_TIME = 0.9


@dataclass(frozen=True)
class SolvedTree:
    values: Floats
    """By scenario."""
    bound: float
    moves: Ints
    """Rows of (node, type, origin, destination, count). Node -1 is tonight."""
    unserved: list[Ints]
    """By node, a cell for each request that no type served."""


def demand_tree(task: RelocationTask) -> DemandTree:
    demand = task.problem.demand
    if isinstance(demand, ListedDemand):
        return tree_of(demand.cells, demand.days, demand.probabilities)
    return sample_tree(demand, task.seed, task.model.branching, task.model.tree_scenarios)


def plan_tree(task: RelocationTask, context: Context, deadline: Deadline) -> RelocationPlan:
    tree = demand_tree(task)
    if task.model.foresight:
        job = _OwnTreeJob(task, tree, deadline)
        answers = map_once(context.workers, job, range(len(tree.paths)), {})
        values, bounds = (np.array([a[name] for a in answers]) for name in ("value", "bound"))
        bound, state = risk_adjusted(bounds, tree.probabilities, task.risk), {}
    else:
        solved = solve_tree(task, tree, context, deadline)
        values, bound, state = solved.values, solved.bound, tree_state(tree, solved.moves)
    objective = risk_adjusted(values, tree.probabilities, task.risk)
    bound = max(bound, objective)
    figures = {"model_mean": weighted_sum(values, tree.probabilities), "scenarios": len(values)}
    status = status_of(objective, bound, task.solve.gap, deadline)
    return RelocationPlan(status, objective, bound, state, figures)


def solve_tree(
    task: RelocationTask, tree: DemandTree, context: Context, deadline: Deadline
) -> SolvedTree:
    model = TreeProgram(task.problem, tree, task.risk)
    job = _TreeJob(model, task, deadline)
    best = round_by_simulation(model, np.zeros(model.program.columns), task.solve.solver)
    solution, objective = best.require("The tree with no moves"), best.objective
    bound = risk_adjusted(model.values.highest, tree.probabilities, task.risk)
    stages = [(_Strategy.PYOMO,)] if task.solve.method == "extensive" else _STAGES
    for strategies in stages:
        gap = relative_gap(objective, bound)
        context.report(Progress("searching the tree", objective, bound, gap))
        if deadline.passed or is_within_gap(objective, bound, task.solve.gap):
            break
        for answer in context.workers.map(
            job, [int(strategy) for strategy in strategies], {"start": solution}
        ):
            bound = min(bound, float(answer["bound"]))
            if answer["objective"] > objective:
                solution, objective = answer["solution"], float(answer["objective"])
    context.workers.release(job)
    unserved = [
        np.repeat(node.demand.cell, np.round(solution[node.unserved[-1]]).astype(np.int64))
        for node in model.nodes
    ]
    return SolvedTree(model.scenario_values(solution), bound, model.moves(solution), unserved)


class _Strategy(IntEnum):
    QUICK_DIVE = 0
    SHORT_DIVE = 1
    LONG_DIVE = 2
    ROOT_BOUND = 3
    INDICATOR_SEARCH = 4
    FULL_SEARCH = 5
    PYOMO = 6


# The strategies of a stage run in parallel. Each stops after a fixed amount of work unless time
# runs out, so the result does not depend on the number of workers.
_STAGES: list[tuple[_Strategy, ...]] = [
    (_Strategy.QUICK_DIVE, _Strategy.SHORT_DIVE),
    (_Strategy.ROOT_BOUND,),
    (_Strategy.LONG_DIVE, _Strategy.INDICATOR_SEARCH),
    (_Strategy.FULL_SEARCH,),
]
_LOOKAHEAD_STEPS = {_Strategy.QUICK_DIVE: 0, _Strategy.SHORT_DIVE: 80, _Strategy.LONG_DIVE: 400}


@dataclass(frozen=True)
class _TreeJob:
    """Runs one search strategy from the best solution so far. A block is a `_Strategy`."""

    model: TreeProgram
    task: RelocationTask
    deadline: Deadline

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        found, bound = self._run(_Strategy(block), request["start"])
        solution = request["start"] if found.values is None else found.values
        objective = np.array(found.objective)
        return {"solution": solution, "objective": objective, "bound": np.array(bound)}

    def _run(self, strategy: _Strategy, start: Floats) -> tuple[Solution, float]:
        model, solve = self.model, self.task.solve
        if strategy in _LOOKAHEAD_STEPS:
            dive = DivingHeuristic(model, self.task.risk, solve.solver, self.deadline)
            return dive.run(_LOOKAHEAD_STEPS[strategy]), dive.bound
        if strategy == _Strategy.PYOMO:
            from fleetsweep.studies.relocation.extensive import solve_tree_form

            guide, bound = solve_tree_form(self.task, model, self.deadline)
            return round_by_simulation(model, guide, solve.solver), bound
        seconds = _SEARCH_SHARE_OF_TIME * self.deadline.left
        if strategy == _Strategy.FULL_SEARCH:
            found = load_model(model.program, solve.solver).search(solve.gap, seconds, start)
            return found, found.bound
        # Only the binary variables are kept integer. The flows then nearly always are too.
        choices = model.program.integer & (np.arange(len(start)) >= len(model.owner))
        choices[model.indicators] = True
        relaxed = load_model(replace(model.program, integer=choices), solve.solver)
        found = relaxed.search(
            solve.gap, seconds, start, 1 if strategy == _Strategy.ROOT_BOUND else None
        )
        if found.values is None or found.objective <= model.program.value(start) + 1e-9:
            return Solution("stopped"), found.bound
        return complete(model, found.values, solve.solver, self.deadline), found.bound


@dataclass(frozen=True)
class _OwnTreeJob:
    """Solves each scenario as a tree of its own, since with foresight they share no moves."""

    task: RelocationTask
    tree: DemandTree
    deadline: Deadline

    def run(self, block: int, request: Arrays, residents: ResidentCache) -> Arrays:
        alone, task = self.tree.alone(block), replace(self.task, risk=RiskSettings())
        share = Deadline(self.deadline.left / (len(self.tree.paths) - block))
        solved = solve_tree(task, alone, Context(InProcess()), share)
        return {"value": np.array(solved.values[0]), "bound": np.array(solved.bound)}
