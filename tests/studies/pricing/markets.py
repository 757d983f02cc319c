"""Small markets, and the papers' formulas in plain Python to check them against."""

import itertools

import numpy as np
import xarray as xr

from fleetsweep.core.settings import SolveSettings
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.scenarios.demand import DemandCells, PoissonDemand
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.pricing.market import PriceMenu, PricingMarket
from fleetsweep.studies.pricing.problem import PricingProblem, SolveBudget
from fleetsweep.studies.pricing.settings import PriceTableSettings
from fleetsweep.studies.pricing.study import Pricing

TARIFF = PriceMenu(np.array([0.24, 0.30, 0.36]), np.array([1.25, 1.0, 0.75]), 0.2, 0.075)


def market_of(rates, initial, minutes=15.0, reach=1.0, tariff=TARIFF):
    route = np.nonzero(rates)
    return PricingMarket(
        tariff,
        np.array(initial, float),
        PoissonDemand(DemandCells(len(rates), *route, np.zeros_like(route[0])), rates[route]),
        np.broadcast_to(minutes, rates.shape)[route],
        np.full(len(initial), reach),
    )


def random_market(seed, periods=3, zones=2):
    """Some routes and zones are empty, and every other seed has customers walk."""
    rng = np.random.default_rng(seed)
    shape = (periods, zones, zones)
    rates = rng.exponential(3 / zones, shape) * (rng.random(shape) < 0.75)
    reach = rng.uniform(0.2, 0.9, zones) if seed % 2 else 1.0
    initial = rng.multinomial(3 * zones, rng.dirichlet(np.ones(zones)))
    return market_of(rates, initial, rng.uniform(3, 30, shape), reach)


def problem_of(market, **model):
    return PricingProblem(market, PriceTableSettings(**model), SolveSettings(gap=0.0), seed=1)


def budget(seconds=3600):
    return SolveBudget(InProcess(), Deadline(seconds))


def paper_case(zones=9, *, pricing=None, **settings):
    given = {"study": "pricing", "pricing": {"paper_zones": zones} | (pricing or {}), **settings}
    return Pricing().case(Pricing.settings.model_validate(given), xr.Dataset())


def decide(case):
    return case.decide(Context(InProcess()))


def all_tables(periods, zones, choices=3):
    for entries in itertools.product(range(choices), repeat=periods * zones):
        yield np.reshape(entries, (periods, zones))


class Oracle:
    """Equations 1 to 16 of the first paper, with 3, 5 and 6 of the third for walking."""

    def __init__(self, market):
        self.tariff, self.initial, self.reach = market.tariff, market.initial, market.reach
        self.routes, self.typical = {}, {}
        cells = market.demand.cells
        columns = cells.period, cells.origin, cells.destination, market.demand.rates, market.minutes
        for period, origin, *route in zip(*(column.tolist() for column in columns), strict=True):
            self.routes.setdefault((period, origin), []).append(route)
        self.play(market.uniform())

    def play(self, prices, stock=None, first=0):
        """The profit, and the stock at the end."""
        tariff, profit = self.tariff, 0.0
        stock = list(self.initial if stock is None else stock)
        for period, row in enumerate(prices.tolist(), first):
            after = list(stock)
            for zone, price in enumerate(row):
                routes = self.routes.get((period, zone), [])
                base = sum(rate for _, rate, _ in routes)
                rentals = self._match(period, zone, stock[zone], base, price)
                per_minute = tariff.fare_per_minute[price] - tariff.cost_per_minute
                for destination, rate, minutes in routes:
                    profit += rentals * rate / base * (tariff.fare + minutes * per_minute)
                    after[zone] -= rentals * rate / base
                    after[destination] += rentals * rate / base
            stock = after
        return profit, np.array(stock)

    def profit(self, prices):
        return self.play(prices)[0]

    def _match(self, period, zone, vehicles, base, price):
        customers, reach = base * self.tariff.demand_factors[price], self.reach[zone]
        if reach == 1:
            return min(vehicles, customers)
        usual = self.typical.setdefault((period, zone), max(vehicles, 1))
        overlap = (1 - (1 - reach) ** usual) / reach / usual
        arrivals = max(base, 1)
        depletion = (1 - (1 - reach * overlap) ** arrivals) / (reach * overlap) / arrivals
        return min(reach * overlap * depletion * vehicles * customers, vehicles, customers)
