import h3
import numpy as np
import pytest

from fleetsweep.core.geo import distance_km
from fleetsweep.core.streams import Stream
from fleetsweep.studies.dynamic_pricing.grid import SpotGrid
from fleetsweep.studies.dynamic_pricing.histories import simulated_history
from fleetsweep.studies.dynamic_pricing.policies import policy_of
from fleetsweep.studies.dynamic_pricing.simulator import DECLINED, OUT_OF_REACH, DaySimulator
from fleetsweep.zones.groups import CellGroup
from tests.studies.dynamic_pricing.oracle import COST, PRICES, best_prices, chances


def play(solved, policy, index=0):
    market = solved.case.market
    day = market.day(Stream.TEST, index)
    return day, DaySimulator(market, day).run(policy_of(policy, market, solved.decision.state))


def replay(day, rentals):
    """For each customer: the vehicles' positions, which are idle, and their distances."""
    fleet = len(day.position_spot) - len(day.time)
    positions, back = np.arange(fleet), np.zeros(fleet)
    for customer, taken in enumerate(rentals.position):
        walks = np.hypot(*(day.position_point[positions] - day.point[customer]).T)
        idle = back <= day.time[customer]
        yield customer, positions[idle], walks[idle]
        if taken >= 0:
            [[vehicle]] = np.nonzero((positions == taken) & idle)
            positions[vehicle] = fleet + customer
            back[vehicle] = day.time[customer] + day.minutes[customer]


def expected_prices(solved, policy, day, customer, idle, seen, walks):
    state, minutes = solved.decision.state, day.expected_minutes[customer]
    if policy == "rule-based":
        zones = day.position_zone[idle]
        supply = (
            np.array([(zones == zone).sum() for zone in day.position_zone[seen]]) * 61 / len(idle)
        )
        return np.select([supply < 0.75, supply > 1.25], [0.36, 0.26], 0.31)
    if policy in ("low", "base", "high"):
        return np.full(len(seen), PRICES[["low", "base", "high"].index(policy)])
    staying, leaving = np.zeros((2, len(seen)))
    if policy == "average-value":
        staying += state["profit_per_vehicle_minute"] * minutes
    if policy == "anticipative":
        at = day.position_spot[seen], int(day.time[customer] // 15)
        staying, leaving = state["idle_value"][at], state["departing_value"][at]
    return np.array(best_prices(walks, staying, leaving, minutes))


@pytest.mark.parametrize(
    "policy", ["base", "low", "high", "myopic", "average-value", "rule-based", "anticipative"]
)
def test_each_customer_is_treated_as_the_paper_says(solved, policy):
    day, rentals = play(solved, policy)
    checked = []
    for customer, idle, walks in replay(day, rentals):
        seen, walks, taken = idle[walks <= 0.5], walks[walks <= 0.5], rentals.position[customer]
        assert (taken == OUT_OF_REACH) == (not len(seen))
        if not 0 < len(seen) <= 3:
            continue
        prices = expected_prices(solved, policy, day, customer, idle, seen, walks)
        assert (taken == DECLINED) == (
            day.choice_draws[customer, 0] >= 1 - chances(prices, walks)[-1]
        )
        earned = (prices[seen == taken] - COST).sum() * day.minutes[customer]
        assert rentals.profit[customer] == pytest.approx(earned)
        checked.append(taken)
    assert checked.count(DECLINED) > 20
    assert len(checked) - checked.count(DECLINED) > 20


def test_renters_take_the_nearest_vehicle_as_often_as_the_logit_says(solved):
    surprises = []
    for index in range(6):
        day, rentals = play(solved, "base", index)
        for customer, idle, walks in replay(day, rentals):
            if rentals.position[customer] >= 0:
                each = chances(0.31, walks[walks <= 0.5])[:-1]
                took_nearest = rentals.position[customer] == idle[walks.argmin()]
                surprises.append(took_nearest - each.max() / each.sum())
    assert abs(np.mean(surprises)) < 3 * np.std(surprises) / len(surprises) ** 0.5 < 0.04


def test_a_simulated_history_follows_each_vehicle_to_the_end_of_the_day(solved):
    day, rentals = play(solved, "base")
    idle, departing = simulated_history(day, rentals)
    renters = np.flatnonzero(rentals.position >= 0)
    assert idle.later_profit[:90].sum() == pytest.approx(rentals.profit.sum())
    away = np.minimum(day.minutes, 1440 - day.time)[renters].sum()
    assert (idle.until - idle.since).sum() + away == pytest.approx(90 * 1440)
    for row, renter in enumerate(renters):
        later, last = 0.0, renter
        while (next_renter := np.flatnonzero(rentals.position == 90 + last)).size:
            [last] = next_renter
            later += rentals.profit[last]
        assert departing.later_profit[row] == pytest.approx(later)
        assert (departing.point[row] == day.position_point[rentals.position[renter]]).all()


@pytest.mark.parametrize("lon", [10.75, 180.0])
def test_spots_tile_every_kind_of_zone_and_keep_their_distances(lon):
    parent, *others = h3.grid_disk(h3.latlng_to_cell(59.92, lon, 7), 1)
    group = CellGroup(h3.cell_to_children(others[0])[:2])
    grid = SpotGrid.of([parent, h3.cell_to_center_child(parent), group])
    assert np.bincount(grid.zone).tolist() == [42, 7, 14]
    true = distance_km(grid.lat[0], grid.lon[0], grid.lat, grid.lon)
    assert np.hypot(*(grid.centres - grid.centres[0]).T) == pytest.approx(true, rel=1e-3)
    points, spots = grid.scatter(np.full(2000, 2), np.random.default_rng(0))
    assert set(spots) == set(range(49, 63))
    inner = np.hypot(*(points - grid.centres[spots]).T) < grid.radius_km / 2
    assert inner.mean() == pytest.approx(0.25, abs=0.03)
