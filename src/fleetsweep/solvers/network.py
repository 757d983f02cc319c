"""Minimum-cost flow, stated as the most profitable flow to one sink, for changing supplies."""

from dataclasses import dataclass

import numpy as np
import pylmcf

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.solvers.linear import ProgramBuilder

# LEMON works in integers: profits are counted in this many steps up to the largest one, and a
# unit of flow in this many parts.
_PROFIT_STEPS = 2**36
_FLOW_PARTS = 2**24
_UNLIMITED = 2**56
_BYTES_PER_ARC = 175


@dataclass(frozen=True)
class Network:
    """An acyclic network whose last node is the sink.

    Every node reaches the sink by arcs of unlimited capacity, so any supplies are feasible. Such
    arcs must not have a positive profit. Cuts are quickest when the nodes are in time order.
    """

    nodes: int
    tail: Ints
    head: Ints
    capacity: Floats
    profit: Floats

    def add_to(self, builder: ProgramBuilder, supplies: Ints) -> Ints:
        """Add the flow to a program whose columns `supplies` feed the first nodes.

        Returns the arcs' columns.
        """
        arcs = builder.columns(len(self.tail), self.profit, upper=self.capacity)
        balance = builder.rows(self.nodes - 1, 0, 0)
        inner = self.head < self.nodes - 1
        builder.entries(balance[self.tail], arcs)
        builder.entries(balance[self.head[inner]], arcs[inner], -1)
        builder.entries(balance[: len(supplies)], supplies, -1)
        return arcs


class NetworkSimplex:
    """A network held by LEMON's network simplex with its last basis."""

    def __init__(self, network: Network) -> None:
        largest = float(np.abs(network.profit).max(initial=0.0)) or 1.0
        self._step = 2.0 ** np.ceil(np.log2(largest)) / _PROFIT_STEPS
        self._order, self._tail, self._head, self._capacity, self._profit, self._presupply = (
            _sorted_arcs(
                network.nodes,
                network.tail,
                network.head,
                network.capacity,
                network.profit / self._step,
            )
        )
        reverse = self._profit > 0
        self._graph = pylmcf.Graph(
            network.nodes,
            np.where(reverse, self._head, self._tail),
            np.where(reverse, self._tail, self._head),
        )
        self._graph.set_edge_capacities(self._capacity)
        self._graph.set_edge_costs(np.abs(self._profit))

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_ARC * len(self._tail)

    def cut(self, supplies: Floats) -> tuple[float, Floats]:
        """Return the intercept and slopes of a Benders cut that is tight at these supplies.

        The plane `intercept + slopes @ s` bounds the profit for all supplies s. The slopes are what
        a little more supply would earn at each node. Unlike the duals of the final basis they are
        unique, so the answer does not depend on earlier solves.
        """
        intercept, potential = _marginal_values(
            len(self._presupply),
            self._tail,
            self._head,
            self._capacity,
            self._profit,
            self._solve(supplies),
        )
        return intercept * self._step, potential[: len(supplies)] * self._step

    def flows(self, supplies: Floats) -> Floats:
        """Return the optimal flow on each arc, in the network's own order."""
        solved = self._solve(supplies)
        flows = np.empty(len(solved))
        flows[self._order] = np.where(self._profit > 0, self._capacity - solved, solved)
        return flows / _FLOW_PARTS

    def _solve(self, supplies: Floats) -> Ints:
        self._graph.set_node_supply(_node_supplies(self._presupply, supplies))
        self._graph.solve()
        solved: Ints = self._graph.result()
        return solved


@compiled
def _sorted_arcs(
    nodes: int, tail: Ints, head: Ints, capacity: Floats, profit: Floats
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    """Return integer arcs in LEMON's order, and the supplies left by filling the profitable ones.

    A profitable arc is given to LEMON full and reversed, so that flow on it undoes the original
    flow. Most stay full, and the first solve is several times faster than from empty arcs.
    """
    steps = np.rint(profit).astype(np.int64)
    parts = np.minimum(capacity * _FLOW_PARTS, _UNLIMITED).astype(np.int64)
    presupply = np.zeros(nodes, np.int64)
    start, end = tail.astype(np.int32), head.astype(np.int32)
    for arc in range(len(tail)):
        if steps[arc] > 0:
            presupply[tail[arc]] -= parts[arc]
            presupply[head[arc]] += parts[arc]
            start[arc], end[arc] = end[arc], start[arc]
    order = _sort_by(start, nodes, _sort_by(end, nodes, np.arange(len(tail), dtype=np.int32)))
    tails, heads = tail[order].astype(np.int32), head[order].astype(np.int32)
    return order, tails, heads, parts[order], steps[order], presupply


@compiled
def _sort_by(keys: Ints, key_count: int, items: Ints) -> Ints:
    """Return the items in order of their keys, by a stable counting sort."""
    place = np.zeros(key_count + 1, np.int64)
    for key in keys:
        place[key + 1] += 1
    for key in range(key_count):
        place[key + 1] += place[key]
    ordered = np.empty_like(items)
    for item in items:
        ordered[place[keys[item]]] = item
        place[keys[item]] += 1
    return ordered


@compiled
def _node_supplies(presupply: Ints, supplies: Floats) -> Ints:
    total = presupply.copy()
    for node in range(len(supplies)):
        parts = max(round(supplies[node] * _FLOW_PARTS), 0)
        total[node] += parts
        total[-1] -= parts
    return total


@compiled
def _marginal_values(
    nodes: int, tail: Ints, head: Ints, capacity: Ints, profit: Ints, solved: Ints
) -> tuple[float, Ints]:
    """Return the cut's intercept, and each node's longest path to the sink in the residual network.

    The paths come from the Bellman-Ford algorithm, and are optimal node potentials. The intercept
    is the part of the dual objective that does not depend on the supplies.
    """
    potential = np.full(nodes, -_UNLIMITED, np.int64)
    potential[-1] = 0
    flow = solved.copy()
    for arc in range(len(tail)):
        if profit[arc] > 0:
            flow[arc] = capacity[arc] - solved[arc]
    # The arcs are nearly in order of time, so a sweep each way settles long stretches of a path.
    changed = True
    while changed:
        changed = False
        for arc in range(len(tail) - 1, -1, -1):
            onward = potential[head[arc]] + profit[arc]
            if onward > potential[tail[arc]] and flow[arc] < capacity[arc]:
                potential[tail[arc]] = onward
                changed = True
        for arc in range(len(tail)):
            back = potential[tail[arc]] - profit[arc]
            if back > potential[head[arc]] and flow[arc] > 0:
                potential[head[arc]] = back
                changed = True
    intercept = 0.0
    for arc in range(len(tail)):
        surplus = profit[arc] + potential[head[arc]] - potential[tail[arc]]
        if surplus > 0:
            intercept += surplus * (capacity[arc] / _FLOW_PARTS)
    return intercept, potential
