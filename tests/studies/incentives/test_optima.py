from dataclasses import replace

import numpy as np
import pytest

from fleetsweep.studies.incentives import lagrangian
from fleetsweep.studies.incentives.day import CHANGES, OfferTerms, RequestDay
from fleetsweep.studies.incentives.flow import best_dispatch
from fleetsweep.studies.incentives.metrics import measure, trips_made
from fleetsweep.studies.incentives.policies import POLICIES, dispatch_under
from tests.studies.incentives.oracle import best_profit, possible_trips

MINUTES = 10


def instance(seed, zones=5, vehicles=3, requests=12, periods=9):
    rng = np.random.default_rng(seed)
    points = rng.random((zones, 2))
    start, minutes = rng.integers(periods, size=requests), rng.integers(1, 35, requests)
    day = RequestDay(
        rng.multinomial(vehicles, np.ones(zones) / zones),
        *rng.integers(zones, size=(2, requests)),
        start,
        start + -(-minutes // MINUTES),
        minutes.astype(float),
        1 + 0.32 * minutes,
        rng.random(requests) < 0.85,
    )
    km = np.linalg.norm(points[:, None] - points, axis=2)
    return day, OfferTerms(km, 0.45, 0.6, rng.choice([0.0, 0.1, 0.33]))


def test_each_flow_has_the_optimum_of_the_papers_integer_program():
    gained = dict.fromkeys(CHANGES, 0)
    # A change of time pays only where trips follow each other closely.
    crowded = (instance(seed, zones=2, requests=16, periods=7) for seed in range(10))
    for day, terms in (*map(instance, range(8)), *crowded):
        optima = {policy: best_profit(day, terms, policy) for policy in ("none", *CHANGES)}
        for policy, optimum in optima.items():
            dispatch, bound = dispatch_under(policy, day, terms, 0)
            assert dispatch.profit(day) == bound == pytest.approx(optimum, abs=1e-6)
        for change in CHANGES:
            gained[change] += optima[change] > optima["none"] + 1e-6
    assert min(gained.values()) >= 4


def test_any_brackets_the_optimum_even_when_stopped_at_once(monkeypatch):
    exact = no_flow = 0
    for day, terms in map(instance, range(16)):
        optimum = best_profit(day, terms, "any")
        dispatch, bound = dispatch_under("any", day, terms, 0)
        assert dispatch.profit(day) - 1e-6 <= optimum <= bound + 1e-6
        exact += dispatch.profit(day) == pytest.approx(optimum)
        with monkeypatch.context() as patch:
            patch.setattr(lagrangian, "MAX_ITERATIONS", 1)
            early, loose = dispatch_under("any", day, terms, 0)
        pure = max(dispatch_under(change, day, terms, 0)[1] for change in CHANGES)
        assert pure - 1e-6 <= early.profit(day) <= optimum + 1e-6 <= loose + 2e-6
        no_flow += (
            best_dispatch(day, terms.offers(day, POLICIES["any"])).profit(day) > optimum + 0.1
        )
    assert no_flow >= 3
    assert exact >= 15


@pytest.mark.parametrize("policy", POLICIES)
def test_real_vehicles_can_drive_the_dispatch_and_the_metrics_count_them(policy):
    day, terms = instance(7, zones=14, vehicles=60, requests=300, periods=144)
    dispatch, bound = dispatch_under(policy, day, terms, 0.001)
    made = trips_made(day, dispatch, MINUTES)
    allowed = {trip[:5]: trip.profit for trip in possible_trips(day, terms, policy)}
    columns = (made.origin, made.destination, made.start, made.arrival)
    trips = list(zip(np.flatnonzero(dispatch.served), *columns, strict=True))
    fleet = [[zone, 0, False] for zone in np.repeat(np.arange(14), day.vehicles)]
    rented = np.zeros(150)
    for _, origin, destination, start, arrival in sorted(trips, key=lambda trip: trip[3]):
        standing = [each for each in fleet if each[0] == origin and each[1] <= start]
        max(standing, key=lambda vehicle: vehicle[2])[:] = destination, arrival, True
        rented[start:arrival] += 1

    metrics, profiles = measure(day, dispatch, bound, MINUTES, 0)
    assert metrics["profit"] == pytest.approx(sum(allowed[trip] for trip in trips))
    assert metrics["idle_vehicles"] == sum(not used for *_, used in fleet)
    assert metrics["optimality_gap"] == pytest.approx(bound / metrics["profit"] - 1, abs=1e-9)
    assert metrics["lost_requests"] == 300 - len(trips) == profiles["lost_by_zone"].sum()
    assert metrics["relocations"] == profiles["relocations_by_period"].sum()
    assert profiles["rented_by_period"].tolist() == rented[:144].tolist()


def two_requests(**changes):
    """Zones 1 and 2 are neighbours. One vehicle can serve both only if someone walks."""
    ends = ([1, 0, 0], [0, 2], [1, 0], [0, 3], [3, 9], [30.0, 60.0], [10.0, 20.0], [True, True])
    km = np.array([[0, 2, 2], [2, 0, 0.3], [2, 0.3, 0]])
    return replace(RequestDay(*map(np.array, ends)), **changes), OfferTerms(km, 0.5, 8, 0.25)


def test_a_worked_day():
    day, terms = two_requests()
    found = {
        policy: measure(day, *dispatch_under(policy, day, terms, 0), MINUTES, 0)[0]
        for policy in POLICIES
    }
    assert [each["profit"] for each in found.values()] == [10, 10, 10, 25, 27.5, 27.5]
    assert found["destination"]["hours_per_vehicle"] == 1.5
    assert found["none"]["service_level"] == 0.5


def test_a_customer_who_declines_rides_as_asked():
    day, terms = two_requests(accepts=np.array([False, True]))
    assert dispatch_under("destination", day, terms, 0)[1] == 10
    assert dispatch_under("any", day, terms, 0)[0].profit(day) == 25


def test_a_free_change_is_not_made_for_nothing():
    day, terms = instance(3, zones=8, requests=80)
    day = replace(day, vehicles=np.full(8, 80))
    dispatch, _ = dispatch_under("any", day, replace(terms, discount=0.0), 0)
    assert dispatch.served.all()
    assert not len(dispatch.taken.request)


@pytest.mark.parametrize("size", [{"requests": 0}, {"vehicles": 0}])
def test_a_day_without_requests_or_vehicles_earns_nothing(size):
    day, terms = instance(0, **size)
    for policy in POLICIES:
        metrics, _ = measure(day, *dispatch_under(policy, day, terms, 0), MINUTES, 0)
        assert metrics["profit"] == metrics["trips"] == 0
        assert np.isfinite(list(metrics.values())).all()
