"""Good whole-number solutions of the tree model. A solver alone finds them very late."""

from dataclasses import replace

import numpy as np

from fleetsweep._core.arrays import Bools, Floats, Ints
from fleetsweep._core.settings import RiskSettings
from fleetsweep._solvers.backends import Solution, load_model
from fleetsweep._solvers.risk import value_at_risk
from fleetsweep._solvers.two_stage import Deadline
from fleetsweep._studies.relocation.moves import as_counts
from fleetsweep._studies.relocation.proportional import cheapest_moves_towards
from fleetsweep._studies.relocation.tree.program import NodeColumns, TreeProgram

_ZERO = 1e-6
_BATCH_SHARE = 1 / 8
_COMPLETION_NODES = 200


def simulate(model: TreeProgram, guide: Floats, solver: str) -> Solution:
    """Walk down the tree, serving all that can be served and otherwise following the guide.

    Any guide gives a feasible solution, and one of zeros gives the fewest moves.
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
    """The trips by type and route, and the stock that they leave."""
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
    """Make whole a solution that keeps the rule but splits some vehicles."""
    simulated = simulate(model, relaxed, solver)
    fixed = load_model(model.program, solver)
    short = np.round(relaxed[model.switches])
    fixed.set_bounds(model.switches, short, short)
    found = fixed.search(1e-5, deadline.left, nodes=_COMPLETION_NODES)
    return found if found.objective > simulated.objective else simulated


class Dive:
    """Settles the rule's choices in the relaxation, starting where it is broken worst."""

    def __init__(
        self, model: TreeProgram, risk: RiskSettings, solver: str, deadline: Deadline
    ) -> None:
        self._model, self._deadline, self._solver = model, deadline, solver
        self._switches = model.switches
        self._lower = model.program.lower[self._switches]
        self._upper = model.program.upper[self._switches]
        self._open = self._lower != self._upper
        self._idle = np.concatenate([node.idle.ravel() for node in model.nodes])
        self._weight = np.repeat(model.tree.node_probabilities, model.problem.initial.size)
        self._relaxation = load_model(model.program, solver)
        self._solution = self._relaxation.relax(deadline.left)
        self.bound = self._solution.bound
        self._risk = risk

    def run(self, careful_steps: int) -> Solution:
        """A careful step tries one choice both ways. A quick one settles many by their lean.

        The dive follows the mean. A risk measure ignores most scenarios, and would settle their
        choices carelessly until they became the worst.
        """
        model = self._model
        columns = np.arange(model.program.columns)
        mean = np.zeros(len(columns))
        mean[: len(model.owner)] = model.values.terms.T @ model.tree.probabilities
        self._relaxation.set_profit(columns, mean)
        self._solution = self._relaxation.relax(self._deadline.left)
        hurry = Deadline(0.7 * self._deadline.left)
        guide = np.zeros(self._model.program.columns)
        while self._solution.values is not None:
            guide = self._solution.values
            idle, unserved = self._sides(guide)
            breach = np.minimum(idle, unserved) * (self._lower != self._upper)
            broken = np.flatnonzero(breach > _ZERO)
            if not len(broken):
                self._relaxation.set_profit(columns, model.program.profit)
                self._give_up_the_worst(guide)
                return complete(model, self._settle(guide), self._solver, self._deadline)
            broken = broken[np.argsort(-(breach * self._weight)[broken], kind="stable")]
            if careful_steps and not hurry.passed:
                careful_steps -= 1
                self._try_both_ways(broken[:1], bool(idle[broken[0]] < unserved[broken[0]]))
            else:
                batch = broken[: 1 + int(_BATCH_SHARE * len(broken))]
                self._solution = self._fix(batch, idle[batch] < unserved[batch])
        return simulate(self._model, guide, self._solver)

    def _give_up_the_worst(self, solution: Floats) -> None:
        model = self._model
        given_up = np.flatnonzero(model.program.integer)
        given_up = given_up[given_up >= len(model.owner)]
        if len(given_up):
            values = model.scenario_values(solution)
            worst = values < value_at_risk(values, model.tree.probabilities, self._risk.alpha)
            self._relaxation.set_bounds(given_up, worst, worst)

    def _try_both_ways(self, switch: Ints, leaning: bool) -> None:
        before, basis = self._solution.objective, self._relaxation.basis()
        self._solution = likelier = self._fix(switch, leaning)
        if likelier.objective >= before - _ZERO * abs(before):
            return
        kept = self._relaxation.basis() if likelier.values is not None else basis
        self._relaxation.restore(basis)
        self._solution = self._fix(switch, not leaning)
        if self._solution.objective < likelier.objective:
            self._relaxation.restore(kept)
            self._solution = self._fix(switch, leaning)

    def _settle(self, values: Floats) -> Floats:
        """Where nothing idles and nothing is left, either choice fits. Swap those while it pays."""
        switches, objective = np.flatnonzero(self._open), -np.inf
        values = values.copy()
        values[self._switches[switches]] = self._sides(values)[1][switches] > _ZERO
        improved = True
        while improved:
            improved = False
            for tie in (False, True):
                idle, unserved = (side[switches] > _ZERO for side in self._sides(values))
                found = self._fix(switches, unserved | (~idle & tie))
                if found.values is not None and found.objective > objective + _ZERO:
                    values, objective, improved = found.values, found.objective, True
        return values

    def _fix(self, switches: Ints, short: Bools | bool) -> Solution:
        self._lower[switches] = self._upper[switches] = short
        self._relaxation.set_bounds(self._switches, self._lower, self._upper)
        return self._relaxation.relax(self._deadline.left)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        """By switch, the idle vehicles and the requests left."""
        zones = self._model.problem.zones
        left = [n.demand.by_zone(values[n.unserved], zones).ravel() for n in self._model.nodes]
        return values[self._idle], np.concatenate(left)
