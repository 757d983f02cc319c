import numpy as np
import pytest
from scipy import optimize

from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.pricing import relaxations, rolling_horizon
from fleetsweep.studies.pricing.annealing import anneal
from fleetsweep.studies.pricing.bound import lagrangian_bound
from fleetsweep.studies.pricing.fluid import run_day
from fleetsweep.studies.pricing.full_horizon import solve_exactly
from fleetsweep.studies.pricing.program import PriceProgram, stock_ranges
from fleetsweep.studies.pricing.value_function import StockValue, ValueFittingJob, fit_value
from tests.studies.pricing.markets import (
    Oracle,
    all_tables,
    budget,
    market_of,
    problem_of,
    random_market,
)


@pytest.mark.parametrize("seed", range(12))
def test_exact_equals_enumeration_and_no_table_exceeds_the_bound(seed):
    market = random_market(seed, *[(3, 2), (2, 3), (3, 2)][seed % 3])
    oracle = Oracle(market)
    best = max(map(oracle.profit, all_tables(*market.shape)))
    plan = solve_exactly(problem_of(market), market.uniform(), budget())
    assert oracle.profit(plan.prices) == pytest.approx(best, abs=1e-6)
    assert plan.bound == pytest.approx(best, abs=1e-5)
    assert market.mean_profit(plan.prices) == pytest.approx(best, abs=1e-6)
    assert lagrangian_bound(market.mean_day, market.initial, Deadline(3600)) >= best - 1e-9
    whole_day = rolling_horizon.plan_rolling(problem_of(market, horizon=5), budget())
    assert oracle.profit(whole_day.prices) == pytest.approx(best, abs=1e-6)


def test_a_discount_pays_when_it_brings_vehicles_to_a_later_rush():
    rates = np.zeros((2, 2, 2))
    rates[0, 0, 1], rates[1, 1, 0] = 4, 100
    market = market_of(rates, [10, 0])
    exact = solve_exactly(problem_of(market), market.uniform(), budget()).prices
    assert (exact[0, 0], exact[1, 1]) == (0, 2)
    assert rolling_horizon.plan_rolling(problem_of(market), budget()).prices[0, 0] == 1
    valued = rolling_horizon.plan_with_value_function(problem_of(market, samples=200), budget())
    assert valued.prices[0, 0] == 0


@pytest.mark.parametrize("seed", range(4))
def test_any_table_gives_a_feasible_start_within_the_stock_ranges(seed):
    market, rng = random_market(seed, 6, 5), np.random.default_rng(seed)
    prices, value = rng.integers(3, size=market.shape), StockValue(np.tile([3.0, 1], (5, 1)), 2.0)
    profit, stock, _ = run_day(market.mean_day, prices, market.initial)
    low, high = stock_ranges(market.mean_day, market.initial)
    assert (low - 1e-9 <= stock).all() and (stock <= high + 1e-9).all()
    model = PriceProgram(market.mean_day, market.initial, value)
    program, point = model.program, model.solution(prices)
    rows = program.matrix @ point
    assert (program.row_lower - 1e-8 <= rows).all() and (rows <= program.row_upper + 1e-8).all()
    worth = profit + value.of(stock[-1]) - value.of(market.initial)
    assert program.value(point) >= worth - 1e-8


@pytest.mark.parametrize("seed", range(2))
def test_the_lagrangian_bound_comes_close_to_the_linear_relaxation(seed):
    market = random_market(seed, 8, 5)
    linear = load_model(PriceProgram(market.mean_day, market.initial).program, "highs").relax()
    upper_bound = lagrangian_bound(market.mean_day, market.initial, Deadline(3600))
    assert linear.bound - 1e-6 <= upper_bound <= 1.002 * linear.bound


@pytest.mark.parametrize(("seed", "horizon"), [(0, 1), (1, 1), (2, 2), (3, 2)])
def test_each_window_is_the_best_for_its_profit_plus_the_fitted_value(seed, horizon):
    market = random_market(seed, 4, 2)
    problem, oracle = problem_of(market, horizon=horizon, samples=60, pieces=3), Oracle(market)
    prices = rolling_horizon.plan_with_value_function(problem, budget()).prices
    stock = market.initial
    for period in range(4):
        end, slopes = min(period + horizon, 4), np.zeros((2, 3))
        if end < 4:
            slopes = ValueFittingJob(problem, Deadline(3600)).run(end, {}, None)["slopes"]
        values = {}
        for table in all_tables(end - period, 2):
            profit, left = oracle.play(table, stock, period)
            filled = np.column_stack([left.clip(0, 3), (left - 3).clip(0, 3), (left - 6).clip(0)])
            values.setdefault(tuple(table[0]), []).append(profit + (slopes * filled).sum())
        assert max(values[tuple(prices[period])]) == pytest.approx(max(map(max, values.values())))
        stock = oracle.play(prices[period : period + 1], stock, period)[1]


def test_the_fit_solves_the_papers_constrained_least_squares():
    rng = np.random.default_rng(0)
    stocks = rng.uniform(0, 8, (80, 2))
    # Concave in one zone, and in the other neither concave nor rising.
    profits = 5 + 4 * np.sqrt(stocks[:, 0]) + 2 * np.sin(stocks[:, 1]) + rng.normal(0, 0.1, 80)
    buckets = np.clip(stocks[..., None] - [0, 2, 4], 0, [2, 2, np.inf]).reshape(80, 6)
    falling = np.eye(7)[[0, 1, 3, 4]] - np.eye(7)[[1, 2, 4, 5]]
    expected = optimize.minimize(
        lambda unknowns: np.mean((buckets @ unknowns[:6] + unknowns[6] - profits) ** 2),
        np.ones(7),
        bounds=[(0, None)] * 7,
        constraints=optimize.LinearConstraint(falling, 0),
        tol=1e-13,
    ).x
    assert fit_value(stocks, profits, 3, 2.0).slopes.ravel() == pytest.approx(
        expected[:6], abs=1e-3
    )


@pytest.mark.parametrize("seed", range(2))
def test_local_search_ends_where_no_single_change_gains(seed):
    market = random_market(seed, 6, 4)
    oracle, prices = Oracle(market), anneal(problem_of(market), budget()).prices
    profit = oracle.profit(prices)
    assert profit > oracle.profit(market.uniform())
    for period, zone, price in np.ndindex(*market.shape, 3):
        other = prices.copy()
        other[period, zone] = price
        assert oracle.profit(other) <= profit + 1e-8


def appendix_h(market, by_trip):
    """Equations 34 to 44, or 45 to 55, in Pyomo."""
    import pyomo.environ as pyo

    tariff, (periods, zones) = market.tariff, market.shape
    trips, places = list(np.ndindex(periods, zones, zones, 3)), list(np.ndindex(periods, zones))
    model = pyo.ConcreteModel()
    model.rent = rent = pyo.Var(trips, within=pyo.NonNegativeReals)
    model.pick = pick = pyo.Var(trips, within=pyo.Binary)
    model.idle = pyo.Var(places, within=pyo.NonNegativeReals)
    model.rules, stock = pyo.ConstraintList(), list(market.initial)
    for t, i, j, m in trips:
        demand = market.rates[t, i, j] * tariff.demand_factors[m]
        model.rules.add(rent[t, i, j, m] <= demand * pick[t, i, j * by_trip, m])
        model.rules.add(sum(pick[t, i, j, :]) == 1)
    for t in range(periods):
        for i in range(zones):
            model.rules.add(stock[i] == sum(rent[t, i, :, :]) + model.idle[t, i])
        stock = [sum(rent[t, :, j, :]) + model.idle[t, j] for j in range(zones)]
    margin = tariff.fare + market.route_minutes[..., None] * tariff.margin_per_minute
    model.profit = pyo.Objective(expr=sum(margin[k] * rent[k] for k in trips), sense=pyo.maximize)
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0, "threads": 1})
    return pyo.value(model.profit)


@pytest.mark.parametrize("by_trip", [False, True])
@pytest.mark.parametrize("seed", [0, 2])
def test_the_relaxed_models_are_those_of_appendix_h(seed, by_trip):
    market = random_market(seed, 4, 3)
    program = relaxations.RelaxedProgram(market, by_trip=by_trip)
    found = relaxations.solve_relaxed(program, problem_of(market), budget())
    assert found.objective == pytest.approx(appendix_h(market, by_trip))


def test_prices_by_route_are_averaged_to_the_nearest_price():
    """The first route feeds a rush and gets the low price. The other two get the base price."""
    rates = np.zeros((2, 3, 3))
    rates[0, 0], rates[1, 1, 0] = [1, 4, 1], 100
    problem = problem_of(market_of(rates, [20, 0, 0]))
    by_trip = relaxations.plan_relaxed("relaxed-trip", problem, budget())
    assert by_trip.prices[:, :2].tolist() == [[1, 1], [1, 2]]
    assert relaxations.plan_relaxed("relaxed-origin", problem, budget()).prices[0, 0] == 0
