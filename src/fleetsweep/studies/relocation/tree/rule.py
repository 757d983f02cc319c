"""A solved tree as a policy: make the moves of the node that the day so far is most like."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Ints
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.studies.relocation.problem import RelocationProblem
from fleetsweep.studies.relocation.simulator import OvernightRule
from fleetsweep.studies.relocation.tree.reduction import distances
from fleetsweep.studies.relocation.tree.scenario_tree import DemandTree, features


def tree_state(tree: DemandTree, moves: Ints) -> Arrays:
    return {
        "tonight": moves[moves[:, 0] < 0, 1:],
        "node_moves": moves[moves[:, 0] >= 0],
        "paths": tree.paths,
        "probabilities": tree.probabilities,
        "node_starts": tree.requests.starts,
        "node_requests": tree.requests.requests,
    }


@dataclass(frozen=True)
class TreeRule:
    problem: RelocationProblem
    tree: DemandTree
    tonight: Ints
    node_moves: Ints
    """Rows of (node, type, origin, destination, count), made after the node's period."""

    @classmethod
    def of(cls, problem: RelocationProblem, state: Arrays) -> "TreeRule":
        requests = DailyRequests(state["node_starts"], state["node_requests"])
        tree = DemandTree(state["paths"], state["probabilities"], requests)
        return cls(problem, tree, state["tonight"], state["node_moves"])

    @property
    def periods(self) -> tuple[int, ...]:
        return self.problem.move_before

    def moves(self, period: int, stock: Ints, seen: Callable[[], DailyRequests]) -> Ints:
        if period == 0:
            return OvernightRule(self.tonight).moves(period, stock, seen)
        cells = self.problem.demand.cells
        between = distances(features(cells, seen()), features(cells, self.tree.days(period)))
        nodes = self.tree.paths[between.argmin(axis=1), period - 1]
        day, row = np.nonzero(nodes[:, None] == self.node_moves[:, 0])
        return np.column_stack([day, self.node_moves[row, 1:]])
