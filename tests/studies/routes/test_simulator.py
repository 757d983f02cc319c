import numpy as np
import pytest

from fleetsweep.scenarios.events import (
    LOST,
    Trips,
    events_before,
    events_of,
    network_of,
    no_rides,
    play,
    simulate,
)
from fleetsweep.scenarios.timed_demand import exchange_shares
from fleetsweep.studies.routes.curves import PricedDay, add_marginal_values, concave
from tests.studies.routes.oracle import play_day

FARE, FULL_DOCK_COST = 4.0, 1.5


def distances(rng, zones):
    points = rng.random((zones, 2))
    return np.linalg.norm(points[:, None] - points, axis=2)


def random_day(seed, types, zones=5, requests=80):
    """Times are few, so that many events fall in the same second."""
    rng = np.random.default_rng(seed)
    start = rng.integers(100, size=requests)
    ends = rng.choice(zones, (2, requests), p=rng.dirichlet(np.ones(zones)))
    wanted = rng.integers(types, size=requests)
    trips = Trips(start, start + rng.integers(1, 15, requests), *ends, wanted)
    stock = rng.integers(3, size=(types, zones))
    return trips, stock, stock.sum(axis=0) + rng.integers(3, size=zones), distances(rng, zones)


@pytest.mark.parametrize("substitution", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_the_simulator_agrees_with_an_event_queue_and_keeps_every_vehicle(seed, substitution):
    trips, stock, docks, distance = random_day(seed, types=1 + seed % 3)
    network = network_of(docks, distance, substitution)
    rides, final = simulate(network, trips, events_of(trips), stock)
    outcome, expected = play_day(trips, stock, docks, distance, substitution)
    assert [None if ride[0] == LOST else ride for ride in zip(*rides, strict=True)] == outcome
    assert final.tolist() == expected
    assert final.sum(axis=1).tolist() == stock.sum(axis=1).tolist()
    assert final.min() >= 0 and (final.sum(axis=0) <= docks).all()


def test_a_day_can_be_played_in_parts():
    trips, stock, docks, distance = random_day(1, types=2)
    network, events, rides = network_of(docks, distance, True), events_of(trips), no_rides(trips)
    whole, final = simulate(network, trips, events, stock)
    noon = events_before(events, 50)
    play(network, trips, events[:noon], stock, rides)
    assert (rides.served_by[trips.start >= 50] == LOST).all()
    play(network, trips, events[noon:], stock, rides)
    assert np.array_equal(rides, whole) and np.array_equal(stock, final)


def earnings(trips, stock, docks, distance):
    outcome, _ = play_day(trips, stock, docks, distance, False)
    served = [(ride[1], aim) for ride, aim in zip(outcome, trips.destination, strict=True) if ride]
    return sum(FARE - FULL_DOCK_COST * (zone != aim) for zone, aim in served)


def marginal_values(trips, stock, docks, distance):
    reward = np.full((1, len(trips.start)), FARE)
    day = PricedDay(trips, events_of(trips), reward, FULL_DOCK_COST)
    marginal = np.zeros((len(docks), 1, 8))
    add_marginal_values(network_of(docks, distance, False), day, stock, 1.0, marginal)
    return marginal[:, 0]


@pytest.mark.parametrize("seed", range(20))
def test_a_lone_stations_curve_is_what_each_morning_stock_earns(seed):
    """Its riders go to and come from a zone that never fails, as Raviv and Kolka assume."""
    rng = np.random.default_rng(seed)
    start, leaves = rng.integers(200, size=40), rng.random(40) < rng.uniform(0.3, 0.7)
    trips = Trips(start, start + 5, 1 - leaves, leaves.astype(int), np.zeros(40, int))
    docks, distance = np.array([6, 1000]), np.ones((2, 2))
    curve = [earnings(trips, [[level, 100]], docks, distance) for level in range(7)]
    found = marginal_values(trips, np.array([[seed % 7, 100]]), docks, distance)
    assert found[0, :6] == pytest.approx(np.diff(curve))


@pytest.mark.parametrize("seed", range(20))
def test_one_more_vehicle_is_worth_what_it_earns_down_the_line(seed):
    """Rides only go on to later zones, so no vehicle comes back, and the value is exact."""
    trips, stock, _, distance = random_day(seed, types=1, zones=4, requests=30)
    trips = trips._replace(destination=np.maximum(trips.origin, trips.destination) + 1)
    stock, docks = np.append(stock, [[0]], axis=1), np.full(5, 1000)
    distance = np.pad(distance, (0, 1), constant_values=2)
    found, base = (
        marginal_values(trips, stock, docks, distance),
        earnings(trips, stock, docks, distance),
    )
    for zone, level in enumerate(stock[0]):
        more = earnings(trips, stock + np.eye(5, dtype=int)[zone], docks, distance)
        assert found[zone, level] == pytest.approx(more - base)


def test_curves_are_made_concave_by_pooling_the_values_that_rise():
    marginal = np.array([[[4.0, 1.0, 3.0, -1.0, 0.0, 0.0]]])
    assert concave(marginal, np.array([4])).ravel().tolist() == [4, 2, 2, -1, -1, -1]


@pytest.mark.parametrize("seed", range(5))
def test_thin_stations_borrow_most_from_their_neighbours_and_keep_their_volume(seed):
    rng = np.random.default_rng(seed)
    seen = np.append([3.0, 30_000.0, 0.0], rng.uniform(20, 500, 9))
    partners, shares = exchange_shares(distances(rng, 12), seen, 30.0)
    assert shares.min() >= 0 and shares.sum(axis=1) == pytest.approx(1)
    assert np.bincount(partners.ravel(), (seen[:, None] * shares).ravel()) == pytest.approx(seen)
    assert shares[0, -1] < 0.8 and shares[1, -1] > 0.999
    assert (exchange_shares(distances(rng, 12), seen, 0.0)[1][:, -1] == 1).all()
