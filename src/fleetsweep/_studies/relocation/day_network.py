"""One day's requests as a network in time and space, in which the model picks its customers."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Bools, Floats, Ints, compiled
from fleetsweep._solvers.linear import ProgramBuilder
from fleetsweep._solvers.network import Network
from fleetsweep._studies.relocation.problem import Problem


@dataclass(frozen=True)
class DayNetwork:
    """Nodes are (period, type, zone). The first ones are period 0, in the order of `initial`.

    A place with no request in a period gets no node: its vehicles flow straight to its next one.
    Every vehicle is charged a whole day's parking up front, and each trip earns one period back.
    """

    network: Network
    node: Ints
    """[period, type, zone]: the node that a vehicle standing there reaches next."""
    trip_route: Ints
    """The trip arcs come first. For each, its (period, origin, destination), as a number."""
    trip_type: Ints

    def add_to(self, builder: ProgramBuilder, supplies: Ints) -> Ints:
        """Add the day to a program, and return the arcs' columns."""
        arcs = self.network.add_to(builder, supplies)
        self._share_requests(builder, arcs[: len(self.trip_route)])
        return arcs

    def _share_requests(self, builder: ProgramBuilder, trips: Ints) -> None:
        """Types up to m together serve no more than the requests for types up to m.

        That total is the capacity of type m's arc, and a route's arcs are adjacent, by type. Where
        the next type adds no requests, its row implies this one.
        """
        route, capacity = self.trip_route, self.network.capacity[: len(trips)]
        follows = np.append(False, route[1:] == route[:-1])
        implied = np.append(follows[1:] & (capacity[1:] == capacity[:-1]), False)
        last = np.flatnonzero(follows & ~implied) if len(trips) else trips
        rows = builder.rows(len(last), upper=capacity[last])
        for back in range(self.node.shape[1]):
            same = (last >= back) & (route[np.maximum(last - back, 0)] == route[last])
            builder.entries(rows[same], trips[last[same] - back])


def count_requests(requests: Ints) -> tuple[Ints, Floats]:
    cells, counts = np.unique(requests, return_counts=True)
    return cells, counts.astype(np.float64)


def day_network(
    problem: Problem, cells: Ints, counts: Floats, stops: tuple[int, ...] = ()
) -> DayNetwork:
    """`stops` are periods in which every place gets a node, so that moves can be attached."""
    all_cells = problem.demand.cells
    period, origin, destination, vehicle = (
        column[cells].astype(np.int64)
        for column in (all_cells.period, all_cells.origin, all_cells.destination, all_cells.vehicle)
    )
    route = np.arange(len(cells))
    if problem.types_compete:
        key = (period * problem.zones + origin) * problem.zones + destination
        _, example, of_cell = np.unique(key, return_index=True, return_inverse=True)
        requests = np.zeros((len(example), problem.types))
        np.add.at(requests, (of_cell, vehicle), counts)
        open_to_type = requests.cumsum(axis=1)
        route, vehicle = np.nonzero(open_to_type)
        counts = open_to_type[route, vehicle]
        period, origin, destination = (c[example[route]] for c in (period, origin, destination))
    has_node = np.zeros((problem.periods, *problem.initial.shape), bool)
    has_node[[0, *stops]] = True
    has_node[period, vehicle, origin] = True
    node, idle_tail, idle_head = _number_nodes(has_node)
    profit = problem.trip_profit[vehicle, origin, destination] + problem.parking_cost[vehicle]
    trip_head = node[period + 1, vehicle, destination]
    waiting = np.zeros(len(idle_tail))
    if problem.end_value is not None:
        sink = len(idle_tail)
        profit += (trip_head == sink) * problem.end_value[vehicle, destination]
        waiting = (idle_head == sink) * np.broadcast_to(problem.end_value, has_node.shape)[has_node]
    network = Network(
        len(idle_tail) + 1,
        np.concatenate([node[period, vehicle, origin], idle_tail]),
        np.concatenate([trip_head, idle_head]),
        np.concatenate([counts, np.full(len(idle_tail), np.inf)]),
        np.concatenate([profit, waiting]),
    )
    return DayNetwork(network, node, route, vehicle)


def day_parking(problem: Problem) -> Floats:
    """What the network leaves out: a whole day's parking for a vehicle at each place."""
    return np.repeat(problem.parking_cost * problem.periods, problem.zones)


@compiled
def _number_nodes(has_node: Bools) -> tuple[Ints, Ints, Ints]:
    """Each place's next node, and the ends of the arcs on which vehicles wait."""
    periods, types, zones = has_node.shape
    sink = has_node.sum()
    node = np.full((periods + 1, types, zones), sink, np.int64)
    waits_for = np.empty(sink, np.int64)
    number = sink
    for period in range(periods - 1, -1, -1):
        for vehicle in range(types - 1, -1, -1):
            for zone in range(zones - 1, -1, -1):
                node[period, vehicle, zone] = node[period + 1, vehicle, zone]
                if has_node[period, vehicle, zone]:
                    number -= 1
                    waits_for[number] = node[period, vehicle, zone]
                    node[period, vehicle, zone] = number
    return node, np.arange(sink), waits_for
