"""Scenario trees: days that agree up to a period share a node there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.streams import Stream, scenario_rng
from fleetsweep.scenarios.demand import DailyRequests, Demand, DemandCells, PoissonDemand
from fleetsweep.studies.relocation.tree.reduction import reduce_scenarios

MOST_LEAVES = 2048


@dataclass(frozen=True)
class DemandTree:
    """A node holds one period's requests. Nodes are numbered so that parents come first."""

    paths: Ints
    """[scenario, period]: the node."""
    probabilities: Floats
    """By scenario."""
    requests: DailyRequests
    """By node."""

    @cached_property
    def parent(self) -> Ints:
        """Each node's parent, which is -1 for a node of the first period."""
        parent = np.full(len(self.requests), -1)
        parent[self.paths[:, 1:]] = self.paths[:, :-1]
        return parent

    @cached_property
    def period(self) -> Ints:
        period = np.empty(len(self.requests), np.int64)
        period[self.paths] = np.arange(self.paths.shape[1])
        return period

    @cached_property
    def node_probabilities(self) -> Floats:
        weights = np.repeat(self.probabilities, self.paths.shape[1])
        return np.bincount(self.paths.ravel(), weights).astype(np.float64)

    def days(self, periods: int | None = None) -> DailyRequests:
        """Return each scenario's requests in its first `periods` periods, or in all of them."""
        return DailyRequests.of(
            DailyRequests.of(self.requests[node] for node in path[:periods]).requests
            for path in self.paths
        )

    def alone(self, scenario: int) -> "DemandTree":
        """Return the tree that has only this scenario."""
        requests = DailyRequests.of(self.requests[node] for node in self.paths[scenario])
        return DemandTree(np.arange(len(requests))[None], np.ones(1), requests)


def tree_of(
    cells: DemandCells, days: DailyRequests, probabilities: Floats, shared: bool = True
) -> DemandTree:
    """Build a tree in which days share their nodes for as long as their requests are the same.

    With `shared` False each day keeps its own nodes, as if it were known from the start.
    """
    nodes: dict[tuple[int, bytes], int] = {}
    requests: list[Ints] = []
    paths = np.empty((len(days), cells.periods), np.int64)
    for period in range(cells.periods):
        for scenario, day in enumerate(days):
            own = day[cells.period[day] == period]
            parent = int(paths[scenario, period - 1]) if period else -1
            key = parent if shared else len(requests), np.sort(own).tobytes()
            if key not in nodes:
                nodes[key] = len(requests)
                requests.append(own)
            paths[scenario, period] = nodes[key]
    return DemandTree(paths, probabilities, DailyRequests.of(requests))


def sample_tree(demand: Demand, seed: int, branching: int, scenarios: int) -> DemandTree:
    """Sample a tree with `branching` children at each node, and reduce it to `scenarios` leaves.

    A tree with more than `MOST_LEAVES` leaves is only sampled along that many random paths.
    """
    cells = demand.cells
    rng = scenario_rng(seed, Stream.TREE, 0)
    days = [_next_period(demand, rng, 0, np.empty(0, np.int32))]
    paths = np.array([min(branching ** (cells.periods - 1), MOST_LEAVES)])
    is_whole = paths[0] == branching ** (cells.periods - 1)
    even = np.full(branching, 1 / branching)
    for period in range(1, cells.periods):
        shares = paths[:, None] // branching if is_whole else rng.multinomial(paths, even)
        shares = np.broadcast_to(shares, (len(paths), branching))
        parents, _ = np.nonzero(shares)
        days = [_next_period(demand, rng, period, days[parent]) for parent in parents]
        paths = shares[shares > 0]
    leaves = DailyRequests.of(days)
    kept, probabilities = reduce_scenarios(features(cells, leaves), paths / paths.sum(), scenarios)
    return tree_of(cells, DailyRequests.of(leaves[leaf] for leaf in kept), probabilities)


def features(cells: DemandCells, days: DailyRequests) -> sparse.csr_array:
    """Return the counts that days are compared by: by cell, and by period, type and each end."""
    ones = np.ones(len(days.requests))
    counts = sparse.csr_array((ones, days.requests, days.starts), shape=(len(days), len(cells)))
    parts = [sparse.eye_array(len(cells))]
    for zone in (cells.origin, cells.destination):
        keys = np.column_stack([cells.period, cells.vehicle, zone])
        place = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        entries = np.ones(len(cells)), (np.arange(len(cells)), place)
        parts.append(sparse.csr_array(entries, shape=(len(cells), len(cells))))
    return counts @ sparse.hstack(parts, format="csr")


def _next_period(demand: Demand, rng: np.random.Generator, period: int, so_far: Ints) -> Ints:
    """Extend the requests so far by one period, drawn conditionally on them."""
    if isinstance(demand, PoissonDemand):
        per_period = np.zeros(demand.cells.periods, np.int64)
        # A busy morning makes a busy day likelier.
        factor = demand.factor_given(rng, period, len(so_far))
        per_period[period] = rng.poisson(factor * demand.period_rates[period])
        return np.concatenate([so_far, demand.requests(rng, per_period)])
    day = demand.day(rng, 0)
    return np.concatenate([so_far, day[demand.cells.period[day] == period]])
