from dataclasses import replace

import h3
import numpy as np
import pytest

from fleetsweep.core.geo import distance_km
from fleetsweep.scenarios.demand import DailyRequests, DemandCells, ListedDemand
from fleetsweep.studies.relocation.moves import NO_MOVES
from fleetsweep.studies.relocation.simulator import OvernightRule, RelocationSimulation
from fleetsweep.studies.relocation.walks import walks_within
from fleetsweep.zones.zoning import locate
from tests.studies.relocation.instances import build, case_of, decide, random_instance

CENTRE = h3.latlng_to_cell(48.0, 11.0, 8)
ZONES = [CENTRE, *sorted(h3.grid_ring(CENTRE, 1))]
RUNS = 3000


def rentals_at_points(stock, customers, walk_km, rng):
    """Real points: each customer of the central zone takes the nearest vehicle within a walk."""
    lat, lon = rng.uniform([47.98, 10.97], [48.02, 11.03], (40_000, 2)).T
    zone = locate(lat, lon, ZONES)
    pools = [np.flatnonzero(zone == number) for number in range(len(ZONES))]
    at = np.hstack([rng.choice(pool, (RUNS, n)) for pool, n in zip(pools, stock, strict=True)])
    idle = np.ones(at.shape, bool)
    for person in rng.choice(pools[0], (customers, RUNS, 1)):
        km = np.where(idle, distance_km(lat[person], lon[person], lat[at], lon[at]), np.inf)
        rents = km.min(axis=1) <= walk_km
        idle[rents, km.argmin(axis=1)[rents]] = False
    return (~idle).sum() / RUNS


@pytest.mark.parametrize(
    ("stock", "walk_km"),
    [([6, 0, 0, 0, 0, 0, 0], 0.2), ([0, 8, 8, 8, 8, 8, 8], 0.2), ([2, 9, 0, 0, 3, 0, 0], 0.5)],
)
def test_rentals_agree_with_walking_between_real_points(tmp_path, stock, walk_km):
    customers, rng = 3, np.random.default_rng(0)
    problem = case_of(tmp_path, random_instance(0, zones=7, periods=1)).task.problem
    days = DailyRequests.of([np.zeros(customers, np.int32)] * RUNS)
    cells = DemandCells(1, *np.zeros((4, 1), np.int64))
    demand = ListedDemand(cells, days, np.full(RUNS, 1 / RUNS))
    problem = replace(problem, initial=np.array([stock]), demand=demand)
    walk_draws = rng.random(len(days.requests))
    run = RelocationSimulation(problem, days, None, walks_within(ZONES, walk_km), walk_draws)
    run.run(OvernightRule(NO_MOVES))
    assert run.trips.mean() == pytest.approx(rentals_at_points(stock, customers, walk_km, rng), 0.1)
    assert run.stock.min() >= 0
    assert (run.stock.sum(axis=(1, 2)) == sum(stock)).all()


def test_longer_walks_serve_more_whatever_the_block(tmp_path):
    city = {
        "trips": {"synthetic": True},
        "zones": {"resolution": 7},
        "vehicles": {"bike": {"count": 300, "fare": 1.0}},
        "policies": ["none"],
    }
    trips = []
    for walk_km in (0.1, 1.0):
        case = build(tmp_path, city, {"relocation.walk_km": walk_km})
        decision = decide(case)
        trips.append(case.evaluate(decision, range(6)).metrics["trips"][0])
        assert case.evaluate(decision, range(4, 6)).metrics["trips"][0].tolist() == [*trips[-1][4:]]
    assert (trips[0] < trips[1]).all()


def test_an_instance_file_has_no_map_to_walk_on(tmp_path):
    with pytest.raises(ValueError, match="walk_km needs sampled days on a map"):
        case_of(tmp_path, random_instance(0), {"relocation.walk_km": 0.3})
