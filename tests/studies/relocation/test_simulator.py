import json

import numpy as np
import pytest

from fleetsweep.scenarios.demand import DailyRequests, draw_days
from fleetsweep.studies.relocation.case import policy_state
from fleetsweep.studies.relocation.policies import rule_of
from fleetsweep.studies.relocation.simulator import OvernightRule, RelocationSimulation
from tests.studies.relocation.instances import case_of, decide, random_instance, stock_after


def one_by_one(problem, requests, stock):
    """Each vehicle is an object that is handed to a customer."""
    cells = problem.demand.cells
    vehicles = [[kind, zone] for (kind, zone), n in np.ndenumerate(stock) for _ in range(n)]
    profit = trips = 0
    for period in range(problem.periods):
        idle = list(vehicles)
        for cell in requests[cells.period[requests] == period]:
            origin, wanted = cells.origin[cell], cells.vehicle[cell]
            kinds = range(wanted, problem.types if problem.substitution else wanted + 1)
            if suitable := [each for each in idle if each[1] == origin and each[0] in kinds]:
                taken = min(suitable)
                idle = [each for each in idle if each is not taken]
                taken[1] = cells.destination[cell]
                profit += problem.trip_profit[taken[0], origin, taken[1]]
                trips += 1
        profit -= sum(problem.parking_cost[kind] for kind, _ in idle)
    return profit, trips


@pytest.mark.parametrize("substitution", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_handing_out_vehicles_one_by_one(tmp_path, seed, substitution):
    instance = random_instance(seed, zones=4, types=3, periods=4, fleet=3, rate=1.5)
    problem = case_of(tmp_path, instance, {"relocation.substitution": substitution}).task.problem
    days = draw_days(problem.demand, seed, 1, range(5))
    run = RelocationSimulation(problem, days).run(OvernightRule(np.empty((0, 4), int)))
    expected = np.array([one_by_one(problem, day, problem.initial) for day in days])
    assert run.profit == pytest.approx(expected[:, 0])
    assert run.trips.tolist() == expected[:, 1].tolist()
    assert (run.stock.sum(axis=2) == 3).all()
    assert run.lost_by_place.sum() == len(days.requests) - run.trips.sum()


def test_a_move_takes_only_the_vehicles_that_stood_there(tmp_path):
    instance = random_instance(0, rate=0) | {"initial": [[2, 0, 0]], "parking_cost": [0]}
    problem = case_of(tmp_path, instance).task.problem
    wishes = np.array([[0, 0, 1, 5], [0, 1, 2, 1]])
    run = RelocationSimulation(problem, DailyRequests.of([np.empty(0, np.int32)])).run(
        OvernightRule(wishes)
    )
    assert run.stock.tolist() == [[[0, 2, 0]]]
    assert run.moves.tolist() == [2]
    assert run.profit == pytest.approx([-2 * instance["move_cost"][0][0][1]])


def test_metrics_add_up_and_do_not_depend_on_the_block(tmp_path):
    instance = random_instance(1, types=2, scenarios=6, fleet=3)
    case = case_of(tmp_path, instance)
    decision = decide(case)
    whole = case.evaluate(decision, range(6))
    requests = [sum(row[4] for row in each["demand"]) for each in instance["scenarios"]]
    metrics = whole.metrics
    assert (metrics["trips"] + metrics["lost_requests"] == requests).all()
    assert metrics["moves"][-1].tolist() == [decision.tables["decisions"]["count"].sum()] * 6
    lost = metrics["lost_requests"] @ case.layout.probabilities
    assert whole.profiles["lost_by_zone"].sum(axis=1) == pytest.approx(lost)
    for name, values in case.evaluate(decision, range(2, 4)).metrics.items():
        assert (values == metrics[name][:, 2:4]).all()


def test_proportional_follows_the_mornings_requests(tmp_path):
    demand = [[0, 1, 0, 0, 1], [0, 2, 0, 0, 3], [1, 0, 0, 0, 50]]
    instance = random_instance(2, periods=2) | {
        "initial": [[8, 0, 0]],
        "scenarios": [{"probability": 1, "demand": demand}],
    }
    free, limited = (
        decide(case_of(tmp_path, instance, {"policies": ["proportional"], **limits}))
        for limits in ({}, {"relocation.max_per_zone": 5, "relocation.max_moves": 6})
    )
    assert stock_after(instance, free.tables["decisions"]).tolist() == [[0, 2, 6]]
    stock = stock_after(instance, limited.tables["decisions"])
    assert stock[0, 0] == 2
    assert stock.max() <= 5


@pytest.mark.parametrize("model", ["tree", "policy"])
def test_moves_do_not_depend_on_later_requests(tmp_path, model):
    instance = random_instance(3, zones=4, periods=3, scenarios=4, rate=1.2, tree=True)
    changes = {"relocation.model": model, "relocation.move_before": [2], "relocation.passes": 6}
    case = case_of(tmp_path, instance, changes | {"policies": ["optimized"]})
    problem, state = case.task.problem, policy_state(decide(case), "optimized")
    days = draw_days(problem.demand, 1, 1, range(4))
    cut_short = DailyRequests.of(day[problem.demand.cells.period[day] < 2] for day in days)
    stocks = []
    for each in (days, cut_short):
        run = RelocationSimulation(problem, each)
        run.serve_until(2)
        run.move(rule_of(case.task, state))
        stocks.append(run.stock)
    assert run.moves.sum() > 0
    assert (stocks[0] == stocks[1]).all()


def test_foresight_is_evaluated_with_each_days_own_moves(tmp_path):
    days = [{"probability": 0.5, "demand": [[0, zone, zone, 0, 1]]} for zone in (1, 2)]
    instance = random_instance(4, periods=1) | {
        "initial": [[1, 0, 0]],
        "trip_profit": np.full((1, 3, 3), 9.0).tolist(),
        "scenarios": days,
    }
    case = case_of(tmp_path, instance, {"relocation.foresight": True})
    profit = case.evaluate(decide(case), range(2)).metrics["profit"][-1]
    assert profit == pytest.approx(9 - np.array(instance["move_cost"][0][0][1:]))
    assert any("in advance" in note for note in case.layout.notes)


def test_an_exported_day_is_an_instance_with_the_same_requests(tmp_path):
    instance = random_instance(5)
    case = case_of(tmp_path, instance)
    exported = json.loads(case.export_scenario(decide(case), 2)["instance.json"])
    assert exported["scenarios"][0]["demand"] == instance["scenarios"][2]["demand"]
    assert case_of(tmp_path, exported).task.scenarios == 1
