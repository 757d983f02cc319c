"""One day as a min-cost flow in a time-expanded network, in which any request may be refused."""

from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.solvers.network import Network
from fleetsweep.studies.relocation.problem import RelocationProblem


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

    def add_to(self, builder: ProgramBuilder, supplies: Ints) -> Ints:
        """Add the day to a program, and return the arcs' columns."""
        arcs = self.network.add_to(builder, supplies)
        self._share_requests(builder, arcs[: len(self.trip_route)])
        return arcs

    def _share_requests(self, builder: ProgramBuilder, trips: Ints) -> None:
        """Add the rows that make vehicle types share each route's requests.

        Types up to m together serve no more than the requests for types up to m. That total is the
        capacity of type m's arc, and a route's arcs are adjacent, ordered by type. A row is left
        out where the next type adds no requests, because that type's row implies it.
        """
        route, capacity = self.trip_route, self.network.capacity[: len(trips)]
        follows = np.append(False, route[1:] == route[:-1])
        implied = np.append(follows[1:] & (capacity[1:] == capacity[:-1]), False)
        last = np.flatnonzero(follows & ~implied) if len(trips) else trips
        rows = builder.rows(len(last), upper=capacity[last])
        for back in range(self.node.shape[1]):
            same = (last >= back) & (route[np.maximum(last - back, 0)] == route[last])
            builder.entries(rows[same], trips[last[same] - back])


def day_network(
    problem: RelocationProblem, cells: Ints, counts: Floats | Ints, stops: tuple[int, ...] = ()
) -> DayNetwork:
    """Build one day's network.

    Args:
        problem: The prices and the demand's cells.
        cells: The cells that have requests, each once.
        counts: The number of requests in each of those cells.
        stops: Periods in which every place gets a node, so that moves can be attached.
    """
    every = problem.demand.cells
    columns = every.period, every.origin, every.destination, every.vehicle
    period, origin, destination, vehicle = (column[cells].astype(np.int64) for column in columns)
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
    return DayNetwork(network, node, route)


def day_parking(problem: RelocationProblem) -> Floats:
    """Return a whole day's parking cost by type and zone, which the network's arcs leave out."""
    return np.repeat(problem.parking_cost * problem.periods, problem.zones)


@compiled
def _number_nodes(has_node: Bools) -> tuple[Ints, Ints, Ints]:
    """Return each place's next node, and the tails and heads of the arcs for waiting."""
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
