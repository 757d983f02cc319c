"""The paper's equations written out plainly, and solved by enumeration, HiGHS or Gurobi."""

from itertools import permutations, product

import numpy as np
from scipy.optimize import linprog

from fleetsweep.studies.competition.model import PositioningProblem

NO_LIMIT = 10**9


def random_problem(seed, zones, periods, vehicles=2.0):
    """From scarce to plentiful fleets and from free to dear moves, with and without limits."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 3, (zones, 2))
    km = np.linalg.norm(points[:, None] - points, axis=2)
    busy = vehicles * rng.choice([0.5, 1.0, 2.0])
    return PositioningProblem(
        standing=rng.poisson(vehicles * rng.gamma(2, 0.5, (2, zones))).astype(float),
        demand=busy * rng.gamma(1.5, 1 / 1.5, (periods, zones)),
        inflow=busy / 2 * rng.gamma(1.5, 0.5, (periods, 2, zones)),
        margin=rng.uniform(3, 8, zones),
        move_cost=(km > 0) * rng.choice([0.0, 0.2]) + km * rng.choice([0.0, 0.175, 0.875]),
        parking=rng.poisson(2 * vehicles, zones) + rng.choice([0.0, NO_LIMIT]),
        max_moves=int(rng.choice([np.ceil(zones * vehicles / 4), NO_LIMIT])),
    )


def base_rentals(case):
    """The second sum of equation 18, by period."""
    own, market, found = case.standing[0], case.standing.sum(axis=0), []
    for demand, inflow in zip(case.demand, case.inflow, strict=True):
        own, market = own + inflow[0], market + inflow.sum(axis=0)
        share, served = own / market, np.minimum(demand, market)
        found.append(demand @ share)
        own, market = own - served * share, market - served
    return found


def values(case, moves):
    """Equation 1 for `moves[plan, period, origin, destination]`, or -inf where not allowed."""
    own, market = case.standing[0], case.standing.sum(axis=0)
    total, own_more, market_more = np.zeros(len(moves)), 0.0, 0.0
    for period, base in enumerate(base_rentals(case)):
        demand, made = case.demand[period], moves[:, period]
        expected = case.inflow[period].sum(axis=0)
        spread = expected / expected.sum()
        inflow = np.maximum(expected + market_more * spread, 0)
        own_inflow = np.clip(case.inflow[period, 0] + own_more * spread, 0, inflow)
        net = made.sum(axis=1) - made.sum(axis=2)
        allowed = (-net <= own + 1e-9).all(axis=1) & (made.sum(axis=(1, 2)) <= case.max_moves)
        own, market = own + own_inflow + net, market + inflow + net
        served = np.minimum(demand, market)
        allowed &= ((market - served <= case.parking + 1e-9) | (net <= 0)).all(axis=1)
        won = served * np.divide(own, market, out=np.zeros_like(own), where=market > 0)
        total += won @ case.margin - (made * case.move_cost).sum(axis=(1, 2))
        total[~allowed] = -np.inf
        own_more = won.sum(axis=1, keepdims=True) - base
        market_more = served.sum(axis=1, keepdims=True) - demand.sum()
        own, market = own - won, market - served
    return total


def value_of(case, plan):
    periods, zones = case.demand.shape
    moves = np.zeros((1, periods, zones, zones))
    np.add.at(moves[0], tuple(plan.moves[:, :3].T), plan.moves[:, 3])
    return values(case, moves)[0]


def brute_force(case):
    """Every sequence of net moves, each made in the cheapest of all ways."""
    periods = len(case.demand)
    # Arrivals add to the fleet, but never by more than the market's forecast and all demand.
    most = int(case.standing[0].sum())
    options = []
    for period in range(periods):
        options.append(_cheapest_ways(case, min(most, case.max_moves)))
        most = int(np.ceil(most + case.inflow[period, 0].sum())) + period
    chosen = np.indices([len(each) for each in options]).reshape(periods, -1)
    moves = np.stack([each[rows] for each, rows in zip(options, chosen, strict=True)], axis=1)
    return values(case, moves).max()


def _cheapest_ways(case, most):
    zones = len(case.margin)
    layer = best = {(0,) * zones: (0.0, ())}
    for _ in range(most):
        longer = {}
        for (net, (cost, made)), (i, j) in product(layer.items(), permutations(range(zones), 2)):
            after = tuple(n - (zone == i) + (zone == j) for zone, n in enumerate(net))
            way = cost + case.move_cost[i, j], (*made, (i, j))
            if way[0] < min(longer.get(after, [np.inf])[0], best.get(after, [np.inf])[0]) - 1e-12:
                longer[after] = way
        layer, best = longer, best | longer
    ways = np.zeros((len(best), zones, zones), np.int16)
    for way, (_, made) in zip(ways, best.values(), strict=True):
        for route in made:
            way[route] += 1
    return ways


def linear_optimum(case):
    """One period as a linear program, with a column for each vehicle that a zone may hold."""
    zones, own = len(case.margin), case.standing[0].astype(int)
    rest = case.standing[1] + case.inflow[0].sum(axis=0)
    demand, held = case.demand[0][:, None], np.arange(own.sum() + 1)
    mine, market = held + case.inflow[0, 0][:, None], held + rest[:, None]
    earned = case.margin[:, None] * np.minimum(demand, market) * mine / market
    allowed = (market - demand <= case.parking[:, None]) | (held <= own[:, None])
    zone, vehicle = np.nonzero(allowed[:, 1:])
    leaving = np.kron(np.eye(zones), np.ones(zones)) - np.kron(np.ones(zones), np.eye(zones))
    solved = linprog(
        np.concatenate([case.move_cost.ravel(), -np.diff(earned)[zone, vehicle]]),
        A_ub=[[1] * zones**2 + [0] * len(zone)],
        b_ub=[case.max_moves],
        A_eq=np.hstack([leaving, zone == np.arange(zones)[:, None]]),
        b_eq=own,
        bounds=[(0, None)] * zones**2 + [(0, 1)] * len(zone),
    )
    return earned[:, 0].sum() - solved.fun


def global_optimum(case, seconds=60):
    """Gurobi's best value and proven bound for the non-convex mixed-integer program."""
    import gurobipy as gp

    zones = len(case.margin)
    fleet = case.standing.sum() + case.inflow.sum() + case.demand.sum()
    with gp.Env(params={"OutputFlag": 0, "Threads": 1}) as env, gp.Model(env=env) as model:
        model.Params.MIPGap, model.Params.TimeLimit = 1e-4, seconds

        def equal(expression, low=-fleet):
            variable = model.addVar(lb=low, ub=fleet)
            model.addConstr(variable == expression)
            return variable

        own, market = list(case.standing[0]), list(case.standing.sum(axis=0))
        profit, own_more, market_more = 0, 0, 0
        for period, base in enumerate(base_rentals(case)):
            made = model.addVars(permutations(range(zones), 2), ub=fleet, vtype="I")
            model.addConstr(made.sum() <= case.max_moves)
            profit -= gp.quicksum(case.move_cost[route] * made[route] for route in made)
            expected, all_won, all_served = case.inflow[period].sum(axis=0), 0, 0
            for i, spread in enumerate(expected / expected.sum()):
                inflow = equal(gp.max_(equal(expected[i] + market_more * spread), constant=0))
                wanted = equal(case.inflow[period, 0, i] + own_more * spread)
                own_inflow = equal(gp.min_(equal(gp.max_(wanted, constant=0)), inflow))
                net = equal(made.sum("*", i) - made.sum(i, "*"))
                model.addConstr(-net <= own[i])
                mine, every = (
                    equal(own[i] + own_inflow + net, 0),
                    equal(market[i] + inflow + net, 0),
                )
                served = equal(gp.min_(every, constant=case.demand[period, i]), 0)
                if case.parking[i] < NO_LIMIT:
                    takes = model.addVar(vtype="B")
                    model.addConstr((takes == 0) >> (net <= 0))
                    model.addConstr((takes == 1) >> (every - served <= case.parking[i]))
                share, won = model.addVar(ub=1), model.addVar(ub=case.demand[period, i])
                model.addConstr(share * every == mine)
                model.addConstr(won == share * served)
                # These follow from the two above, and shorten the search.
                model.addConstr(won * every == mine * served)
                model.addConstr(won <= mine)
                model.addConstr(served - won <= every - mine)
                own[i], market[i] = mine - won, every - served
                profit += case.margin[i] * won
                all_won, all_served = all_won + won, all_served + served
            own_more, market_more = all_won - base, all_served - case.demand[period].sum()
        model.setObjective(profit, gp.GRB.MAXIMIZE)
        model.optimize()
        return model.ObjVal, model.ObjBound
