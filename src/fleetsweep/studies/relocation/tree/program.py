"""The tree model as one integer program."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.settings import RiskSettings
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.solvers.risk_program import ScenarioValues, with_objective
from fleetsweep.studies.relocation.moves import MoveRound, add_move_round
from fleetsweep.studies.relocation.problem import RelocationProblem
from fleetsweep.studies.relocation.tree.scenario_tree import DemandTree
from fleetsweep.studies.relocation.tree.stock_range import NodeDemand, StockRange, node_demand


@dataclass(frozen=True)
class NodeColumns:
    demand: NodeDemand
    trips: Ints
    """[type, route]"""
    unserved: Ints
    """[type, route]: left after this type has had its turn."""
    idle: Ints
    """[type, zone]"""
    short: Ints
    """[type, zone]: 1 if no vehicle may idle, 0 if no request may be left."""


class TreeProgram:
    """The extensive form over a scenario tree.

    The moves after a node's period belong to that node. Tonight's moves belong to `ROOT`, which is
    the parent of every first-period node.
    """

    ROOT = -1

    def __init__(self, problem: RelocationProblem, tree: DemandTree, risk: RiskSettings) -> None:
        self.problem, self.tree = problem, tree
        self.nodes: list[NodeColumns] = []
        self.rounds: dict[int, MoveRound] = {}
        self._builder = ProgramBuilder()
        self._ends: dict[int, tuple[Ints, StockRange]] = {}
        initial = problem.initial
        fixed = self._builder.columns(initial.shape, 0, initial, initial)
        self._end_with(self.ROOT, 0, fixed, StockRange(initial, initial))
        edges = [0, self._builder.column_count]
        for node in range(len(tree.requests)):
            self._add_node(node)
            edges.append(self._builder.column_count)
        plain = self._builder.build()
        self.owner = np.repeat(np.arange(self.ROOT, len(tree.requests)), np.diff(edges))
        """By column, its node. The objective's own columns come after these."""
        self.values = self._scenario_values(plain.profit)
        self.program = with_objective(plain, self.values, risk)

    @property
    def indicators(self) -> Ints:
        """The columns of all nodes' binary `short` variables."""
        return np.concatenate([node.short.ravel() for node in self.nodes])

    def moves(self, solution: Floats) -> Ints:
        """Return a solution's moves as rows of (node, type, origin, destination, count)."""
        tables = [np.empty((0, 5), np.int64)]
        for node, round_ in self.rounds.items():
            listed = round_.listed(solution)
            tables.append(np.column_stack([np.full(len(listed), node), listed]))
        return np.concatenate(tables)

    def scenario_values(self, solution: Floats) -> Floats:
        return np.asarray(self.values.terms @ solution[: len(self.owner)])

    def _add_node(self, node: int) -> None:
        builder, problem = self._builder, self.problem
        stock, held = self._ends[int(self.tree.parent[node])]
        demand = node_demand(problem, self.tree.requests[node])
        ranges = held.serving(problem, demand)
        origin, shape = demand.origin, problem.initial.shape
        profit = problem.trip_profit[:, origin, demand.destination]
        trips = builder.columns(profit.shape, profit, upper=ranges.most_trips, integer=True)
        unserved = builder.columns(profit.shape, upper=ranges.most_unserved)
        idle = builder.columns(shape, -problem.parking_cost[:, None], upper=ranges.most_idle)
        never_short = demand.by_zone(ranges.most_unserved, problem.zones) == 0
        always_short = (ranges.most_idle == 0) & ~never_short
        short = builder.columns(shape, 0, always_short, ~never_short, integer=True)

        requests = builder.rows(profit.shape, demand.requests, demand.requests)
        builder.entries(requests, trips)
        builder.entries(requests, unserved)
        if problem.substitution:
            builder.entries(requests[1:], unserved[:-1], -1)
        present = builder.rows(shape, 0, 0)
        builder.entries(present, idle)
        builder.entries(present[:, origin], trips)
        builder.entries(present, stock, -1)

        # One row per route is far tighter than one per zone.
        open_choice = ~never_short & ~always_short
        vehicle, route = np.nonzero(open_choice[:, origin] & (ranges.most_unserved > 0))
        may_leave = builder.rows(len(route), upper=0)
        builder.entries(may_leave, unserved[vehicle, route])
        limits = -ranges.most_unserved[vehicle, route]
        builder.entries(may_leave, short[vehicle, origin[route]], limits)
        may_idle = builder.rows(int(open_choice.sum()), upper=ranges.most_idle[open_choice])
        builder.entries(may_idle, idle[open_choice])
        builder.entries(may_idle, short[open_choice], ranges.most_idle[open_choice])
        self.nodes.append(NodeColumns(demand, trips, unserved, idle, short))

        following = int(self.tree.period[node]) + 1
        if following < problem.periods:
            after = builder.columns(shape)
            landed = builder.rows(shape, 0, 0)
            builder.entries(landed, idle)
            builder.entries(landed[:, demand.destination], trips)
            builder.entries(landed, after, -1)
            self._end_with(node, following, after, ranges.after)

    def _end_with(self, node: int, following: int, stock: Ints, held: StockRange) -> None:
        """Record the final stock of a node, after any moves that the following period allows."""
        if following in self.problem.move_before:
            before = None if node == self.ROOT else stock
            round_ = add_move_round(self._builder, self.problem, following, before, integer=True)
            self.rounds[node] = round_
            stock, held = round_.stock, held.moving(self.problem, following)
        self._ends[node] = stock, held

    def _scenario_values(self, profit: Floats) -> ScenarioValues:
        problem, paths = self.problem, self.tree.paths
        on_path = np.zeros((len(paths), len(self.nodes) + 1))
        on_path[np.arange(len(paths))[:, None], paths + 1] = on_path[:, 0] = 1
        by_node = sparse.csr_array(
            (profit, (self.owner + 1, np.arange(len(profit)))),
            shape=(on_path.shape[1], len(profit)),
        )
        return ScenarioValues(
            sparse.csr_array(on_path) @ by_node,
            self.tree.probabilities,
            np.full(len(paths), problem.profit_lower_bound),
            np.array([problem.profit_upper_bound(day) for day in self.tree.days()]),
        )
