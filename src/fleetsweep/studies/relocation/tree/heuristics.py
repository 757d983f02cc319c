"""Primal heuristics for the tree model. A solver alone finds good integer solutions very late."""

from dataclasses import replace

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.settings import RiskSettings
from fleetsweep.solvers.backends import Solution, load_model
from fleetsweep.solvers.risk import value_at_risk
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.relocation.moves import as_counts
from fleetsweep.studies.relocation.proportional import cheapest_moves_towards
from fleetsweep.studies.relocation.tree.program import NodeColumns, TreeProgram

_ZERO = 1e-6
_BATCH_SHARE = 1 / 8
_COMPLETION_NODES = 200


def round_by_simulation(model: TreeProgram, guide: Floats, solver: str) -> Solution:
    """Round a solution by simulation: go down the tree, and serve every request that can be.

    Where there is a choice of moves or customers, it follows `guide`, which has a value for each
    column. Any guide gives a feasible solution, and one of zeros gives the fewest moves.
    """
    problem, program = model.problem, model.program
    lower, upper = program.lower.copy(), program.upper.copy()
    ends: dict[int, Ints] = {}
    for node in range(model.ROOT, len(model.nodes)):
        stock = problem.initial
        if node != model.ROOT:
            columns = model.nodes[node]
            trips, stock = _serve(model, columns, ends[int(model.tree.parent[node])], guide)
            lower[columns.trips] = upper[columns.trips] = trips
        if node in model.rounds:
            counts = _follow_moves(model, node, stock, guide)
            round_ = model.rounds[node]
            lower[round_.moved] = upper[round_.moved] = counts[tuple(round_.routes.T)]
            stock = stock - counts.sum(axis=2) + counts.sum(axis=1)
        ends[node] = stock
    return load_model(replace(program, lower=lower, upper=upper), solver).search(gap=0)


def _serve(
    model: TreeProgram, columns: NodeColumns, stock: Ints, guide: Floats
) -> tuple[Ints, Ints]:
    """Serve one node's requests. Return the trips by type and route, and the stock after them."""
    problem, demand = model.problem, columns.demand
    trips = np.zeros_like(demand.requests)
    left = np.zeros(len(demand.origin), np.int64)
    for vehicle in range(problem.types):
        offered = demand.requests[vehicle] + problem.substitution * left
        route = np.repeat(np.arange(len(offered)), offered)
        copy = np.arange(len(route)) - np.repeat(offered.cumsum() - offered, offered)
        guided = np.clip(guide[columns.trips[vehicle]][route] - copy, 0, 1)
        origin = demand.origin[route]
        profit = problem.trip_profit[vehicle, origin, demand.destination[route]]
        # Routes are sorted by origin, so each zone's queue keeps its positions.
        queue = route[np.lexsort((-profit, -guided, origin))]
        served = np.arange(len(route)) - np.searchsorted(origin, origin) < stock[vehicle, origin]
        trips[vehicle] = np.bincount(queue[served], minlength=len(offered))
        left = offered - trips[vehicle]
    arrivals = demand.by_zone(trips, problem.zones, at_destination=True)
    return trips, stock - demand.by_zone(trips, problem.zones) + arrivals


def _follow_moves(model: TreeProgram, node: int, stock: Ints, guide: Floats) -> Ints:
    problem, round_ = model.problem, model.rounds[node]
    if node == model.ROOT and problem.limits.restrict_zones:
        wished = np.maximum(guide[round_.stock], 0) if guide.any() else stock
        return as_counts(problem, cheapest_moves_towards(problem, wished))
    counts = np.zeros(problem.move_cost.shape, np.int64)
    counts[tuple(round_.routes.T)] = np.floor(guide[round_.moved] + _ZERO)
    within_stock: Ints = np.minimum(counts.cumsum(axis=2), stock[:, :, None])
    return np.asarray(np.diff(within_stock, axis=2, prepend=0))


def complete(model: TreeProgram, relaxed: Floats, solver: str, deadline: Deadline) -> Solution:
    """Find an integer solution near one that has integer indicators but fractional flows."""
    simulated = round_by_simulation(model, relaxed, solver)
    fixed = load_model(model.program, solver)
    short = np.round(relaxed[model.indicators])
    fixed.set_bounds(model.indicators, short, short)
    found = fixed.search(1e-5, deadline.left, nodes=_COMPLETION_NODES)
    return found if found.objective > simulated.objective else simulated


class DivingHeuristic:
    """Fixes the relaxation's indicators in turn, starting where the rule is violated most.

    The rule is that a zone never has both an idle vehicle and an unserved request.
    """

    def __init__(
        self, model: TreeProgram, risk: RiskSettings, solver: str, deadline: Deadline
    ) -> None:
        self._model, self._deadline, self._solver = model, deadline, solver
        self._indicators = model.indicators
        self._lower = model.program.lower[self._indicators]
        self._upper = model.program.upper[self._indicators]
        self._open = self._lower != self._upper
        self._idle = np.concatenate([node.idle.ravel() for node in model.nodes])
        self._weight = np.repeat(model.tree.node_probabilities, model.problem.initial.size)
        self._relaxation = load_model(model.program, solver)
        self._solution = self._relaxation.relax(deadline.left)
        self.bound = self._solution.bound
        self._risk = risk

    def run(self, lookahead_steps: int) -> Solution:
        """Dive until the rule holds everywhere, and return an integer solution.

        Each of the first `lookahead_steps` steps tries one indicator both ways. Later steps round a
        batch of them at once. The dive maximises the mean, because a risk measure ignores most
        scenarios and would fix their indicators so badly that they became the worst.
        """
        model = self._model
        columns = np.arange(model.program.columns)
        mean = np.zeros(len(columns))
        mean[: len(model.owner)] = model.values.terms.T @ model.tree.probabilities
        self._relaxation.set_profit(columns, mean)
        self._solution = self._relaxation.relax(self._deadline.left)
        lookahead = Deadline(0.7 * self._deadline.left)
        guide = np.zeros(self._model.program.columns)
        while self._solution.values is not None:
            guide = self._solution.values
            idle, unserved = self._slacks(guide)
            violation = np.minimum(idle, unserved) * (self._lower != self._upper)
            violated = np.flatnonzero(violation > _ZERO)
            if not len(violated):
                self._relaxation.set_profit(columns, model.program.profit)
                self._fix_var_tail(guide)
                return complete(model, self._flip_ties(guide), self._solver, self._deadline)
            violated = violated[np.argsort(-(violation * self._weight)[violated], kind="stable")]
            if lookahead_steps and not lookahead.passed:
                lookahead_steps -= 1
                self._try_both_ways(violated[:1], bool(idle[violated[0]] < unserved[violated[0]]))
            else:
                batch = violated[: 1 + int(_BATCH_SHARE * len(violated))]
                self._solution = self._fix(batch, idle[batch] < unserved[batch])
        return round_by_simulation(self._model, guide, self._solver)

    def _fix_var_tail(self, solution: Floats) -> None:
        """Under value at risk, fix which scenarios may fall below it: this solution's worst."""
        model = self._model
        given_up = np.flatnonzero(model.program.integer)
        given_up = given_up[given_up >= len(model.owner)]
        if len(given_up):
            values = model.scenario_values(solution)
            worst = values < value_at_risk(values, model.tree.probabilities, self._risk.alpha)
            self._relaxation.set_bounds(given_up, worst, worst)

    def _try_both_ways(self, indicator: Ints, preferred: bool) -> None:
        before, basis = self._solution.objective, self._relaxation.basis()
        self._solution = likelier = self._fix(indicator, preferred)
        if likelier.objective >= before - _ZERO * abs(before):
            return
        kept = self._relaxation.basis() if likelier.values is not None else basis
        self._relaxation.restore(basis)
        self._solution = self._fix(indicator, not preferred)
        if self._solution.objective < likelier.objective:
            self._relaxation.restore(kept)
            self._solution = self._fix(indicator, preferred)

    def _flip_ties(self, values: Floats) -> Floats:
        """Flip the indicators that are free to take either value, for as long as that pays.

        Those are the ones whose zone has neither an idle vehicle nor an unserved request.
        """
        indicators, objective = np.flatnonzero(self._open), -np.inf
        values = values.copy()
        values[self._indicators[indicators]] = self._slacks(values)[1][indicators] > _ZERO
        improved = True
        while improved:
            improved = False
            for tie in (False, True):
                idle, unserved = (side[indicators] > _ZERO for side in self._slacks(values))
                found = self._fix(indicators, unserved | (~idle & tie))
                if found.values is not None and found.objective > objective + _ZERO:
                    values, objective, improved = found.values, found.objective, True
        return values

    def _fix(self, indicators: Ints, short: Bools | bool) -> Solution:
        self._lower[indicators] = self._upper[indicators] = short
        self._relaxation.set_bounds(self._indicators, self._lower, self._upper)
        return self._relaxation.relax(self._deadline.left)

    def _slacks(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the idle vehicles and the unserved requests, by indicator."""
        zones = self._model.problem.zones
        left = [n.demand.by_zone(values[n.unserved], zones).ravel() for n in self._model.nodes]
        return values[self._idle], np.concatenate(left)
