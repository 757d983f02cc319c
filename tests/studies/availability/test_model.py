import numpy as np
import pytest

from fleetsweep.studies.availability.chain import expectation
from fleetsweep.studies.availability.decision import blocking_table
from fleetsweep.studies.availability.policies import RULES, dynamic, static
from fleetsweep.studies.availability.settings import Station
from fleetsweep.studies.availability.simulator import simulate
from tests.studies.availability import oracle

# Mean profit under blocking, static and dynamic, from Tables 1 to 4 of Soppert (2022, paper 4).
PUBLISHED = [
    ({}, 47.0, 47.3, 49.1),
    ({"periods": 100}, 9.1, 7.3, 9.2),
    ({"periods": 1000}, 94.6, 97.2, 99.0),
    ({"reserved": 1}, 49.2, 48.8, 49.4),
    ({"reserved": 2}, 48.6, 48.5, 49.5),
    ({"reserved": 10}, 44.6, 45.6, 48.2),
    ({"relocation_cost": 1}, 47.1, 49.7, 49.8),
    ({"relocation_cost": 2}, 47.0, 48.3, 49.1),
    ({"relocation_cost": 10}, 47.2, 46.9, 49.1),
    ({"arrival_probability": 0.0001}, 4.7, 3.0, 4.7),
    ({"arrival_probability": 0.0005}, 23.6, 22.4, 24.3),
    ({"arrival_probability": 0.0025}, 116.9, 121.3, 122.6),
]


def exact_profits(station):
    return [expectation(station, rule(station)).profit for rule in RULES.values()]


def random_station(seed, periods, fleet):
    rng = np.random.default_rng(seed)
    return Station(
        periods=periods,
        fleet=fleet,
        reserved=int(rng.integers(1, fleet + 1)),
        starting_stock=int(rng.integers(fleet + 1)),
        relocation_cost=rng.uniform(0.5, 6),
        rental_revenue=rng.uniform(0.5, 2),
        arrival_probability=rng.uniform(0, 0.7),
        request_probability=rng.uniform(0.2, 1),
    )


def test_the_base_case_has_its_known_exact_values():
    blocking, static, dynamic = exact_profits(Station())
    assert (blocking, dynamic) == pytest.approx((47.120, 49.124), abs=5e-4)
    assert static == pytest.approx(47.53, abs=5e-3)


@pytest.mark.parametrize(("changes", "blocking", "static", "dynamic"), PUBLISHED)
def test_the_papers_tables_are_reproduced(changes, blocking, static, dynamic):
    found = exact_profits(Station(**changes))
    assert (found[0], found[2]) == pytest.approx((blocking, dynamic), abs=0.3)
    assert found[1] == pytest.approx(static, abs=0.5)


@pytest.mark.parametrize("seed", range(16))
def test_no_table_of_decisions_beats_dynamic(seed):
    station = random_station(seed, *[(3, 3), (4, 2)][seed % 2])
    found = expectation(station, dynamic(station)).profit
    assert found == pytest.approx(oracle.best_profit(station), abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_exact_values_are_the_means_over_all_futures(seed):
    station = random_station(seed, 4, 4)
    rule = np.random.default_rng(seed).random((4, 5)) < 0.6
    rule[:, 0] = False
    chance, trips, final = np.array(list(oracle.futures(station, lambda *state: rule[state]))).T
    found = expectation(station, rule)
    assert found.trips == pytest.approx(chance @ trips)
    assert found.moves == pytest.approx(chance @ np.maximum(station.reserved - final, 0))
    assert found.chance_of_moves == pytest.approx(chance @ (final < station.reserved))


@pytest.mark.parametrize("seed", range(8))
def test_static_offers_vehicles_when_its_model_would_rent_any(seed):
    station = random_station(seed, 5, 9)
    for (period, stock), offered in np.ndenumerate(static(station)):
        values = [oracle.one_shot_value(station, 5 - period, stock, n) for n in range(stock + 1)]
        assert offered == (np.argmax(values) > 0)


@pytest.mark.parametrize(
    ("changes", "profits"),
    [
        ({"request_probability": 0, "arrival_probability": 0, "starting_stock": 0}, [-10] * 3),
        ({"request_probability": 1, "arrival_probability": 0, "starting_stock": 5}, [3] * 3),
        (
            {"request_probability": 1, "arrival_probability": 0, "relocation_cost": 0.25},
            [0, 1.5, 1.5],
        ),
        ({"request_probability": 1, "arrival_probability": 1, "reserved": 0}, [9] * 3),
    ],
)
def test_certain_futures_come_out_as_by_hand(changes, profits):
    station = Station(**{"periods": 10, "fleet": 6, "reserved": 2} | changes)
    rules = np.stack([rule(station) for rule in RULES.values()])
    assert exact_profits(station) == pytest.approx(profits)
    assert simulate(station, rules, 1, range(1))["profit"][:, 0] == pytest.approx(profits)


@pytest.mark.parametrize("station", [Station(periods=120), random_station(3, 12, 5)])
def test_simulated_means_agree_with_the_exact_ones(station):
    rules = np.stack([rule(station) for rule in RULES.values()])
    metrics = simulate(station, rules, 1, range(6000))
    for place, rule in enumerate(rules):
        exact = expectation(station, rule)
        for name in ("profit", "trips", "moves"):
            values = metrics[name][place]
            error = 4 * values.std() / len(values) ** 0.5
            assert values.mean() == pytest.approx(getattr(exact, name), abs=error + 1e-9)
    requests = metrics["trips"] + metrics["lost_requests"]
    assert (requests == requests[0]).all()
    alone = simulate(station, rules[2:], 1, range(4000, 4010))
    assert (alone["profit"] == metrics["profit"][2:, 4000:4010]).all()


@pytest.mark.parametrize(
    "rule", [dynamic(Station()), np.random.default_rng(0).random((9, 7)) < 0.5]
)
def test_the_table_says_exactly_when_to_block(rule):
    blocked = np.zeros(rule.shape, int)
    for first, last, low, high in blocking_table(rule).to_numpy():
        blocked[len(rule) - first : len(rule) - last + 1, low : high + 1] += 1
    assert (blocked == ~rule).all()
