import numpy as np
import pytest

from fleetsweep.studies.competition.model import PositioningProblem
from fleetsweep.studies.competition.search import no_moves, plan_moves
from tests.studies.competition.oracle import (
    NO_LIMIT,
    brute_force,
    global_optimum,
    linear_optimum,
    random_problem,
    value_of,
)


def test_vehicles_go_where_the_rival_is_not():
    standing = np.array([[4.0, 0, 0], [0, 9, 1]])
    demand, inflow = np.array([[1.0, 2, 2]]), np.zeros((1, 2, 3))
    cost, parking = 0.1 * (1 - np.eye(3)), np.full(3, float(NO_LIMIT))
    plan = plan_moves(PositioningProblem(standing, demand, inflow, np.ones(3), cost, parking, 2))
    assert plan.moves.tolist() == [[0, 0, 2, 2]]
    assert plan.value == pytest.approx(1 + 2 * 2 / 3 - 0.2)


@pytest.mark.parametrize("seed", range(20))
def test_one_period_equals_brute_force(seed):
    case = random_problem(seed, zones=3 + seed % 2, periods=1)
    plan, best = plan_moves(case), brute_force(case)
    assert plan.value == pytest.approx(best, abs=1e-8)
    assert value_of(case, plan) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_one_period_equals_a_linear_program_on_larger_cases(seed):
    case = random_problem(seed, zones=20, periods=1, vehicles=5.0)
    assert plan_moves(case).value == pytest.approx(linear_optimum(case), rel=1e-8)


# In the last five, the flows alone stop short by more than the allowance.
@pytest.mark.parametrize("seed", [*range(4), 64, 332, 350, 365, 383])
def test_two_periods_are_within_half_a_percent_of_brute_force(seed):
    case = random_problem(seed, zones=3, periods=2)
    plan, best = plan_moves(case), brute_force(case)
    assert value_of(case, plan) == pytest.approx(plan.value, abs=1e-8)
    assert 0.995 * best <= plan.value <= best + 1e-8


@pytest.mark.parametrize(("seed", "zones", "periods"), [(1, 4, 2), (2, 4, 2), (1, 3, 3)])
def test_several_periods_are_within_half_a_percent_of_a_global_solvers_bound(seed, zones, periods):
    pytest.importorskip("gurobipy")
    case = random_problem(seed, zones, periods)
    _, bound = global_optimum(case)
    assert 0.995 * bound <= plan_moves(case).value <= bound * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_large_plans_keep_every_limit_and_state_their_true_value(seed):
    case = random_problem(seed, zones=30, periods=3, vehicles=10.0)
    plan = plan_moves(case)
    assert value_of(case, plan) == pytest.approx(plan.value, rel=1e-10)
    assert plan.value > no_moves(case).value


def test_the_currency_changes_no_move():
    case = random_problem(3, zones=12, periods=1, vehicles=5.0)
    case = case._replace(move_cost=case.move_cost + 0.1 * (1 - np.eye(12)))
    dear = case._replace(margin=case.margin * 2.0**20, move_cost=case.move_cost * 2.0**20)
    assert plan_moves(dear).moves.tolist() == plan_moves(case).moves.tolist() != []


def test_a_market_with_nothing_in_it():
    case = random_problem(0, zones=3, periods=2)
    empty = case._replace(standing=0 * case.standing, inflow=0 * case.inflow)
    plan = plan_moves(empty)
    assert (plan.value, len(plan.moves)) == (0, 0)
