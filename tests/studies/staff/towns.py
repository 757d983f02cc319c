"""Small problems for the staff study's tests."""

import numpy as np

from fleetsweep.scenarios.demand import DailyRequests, DemandCells, PoissonDemand
from fleetsweep.studies.staff.predictors import StockPredictor
from fleetsweep.studies.staff.problem import StaffProblem
from fleetsweep.studies.staff.ranking import ZoneScores
from fleetsweep.studies.staff.settings import StaffingSettings


def town(vehicles, staff, rates, minutes, pace=1.0):
    """`rates` is by period, origin and destination."""
    periods, zones, _ = rates.shape
    period, origin, destination = np.indices(rates.shape, np.int32).reshape(3, -1)
    cells = DemandCells(periods, period, origin, destination, np.zeros_like(period))
    minutes = np.full((3, zones, zones), minutes, float)
    minutes[1:, range(zones), range(zones)] = 0
    demand = PoissonDemand(cells, rates.ravel())
    return StaffProblem(
        np.array(vehicles), np.array(staff), demand, minutes, np.full((3, periods), pace)
    )


def random_town(seed, zones=6, periods=24):
    """Journeys take one to four periods, and some zones only ever lose vehicles."""
    rng = np.random.default_rng(seed)
    rates = rng.gamma(1, 4 / zones**2, (periods, zones, zones)) * rng.gamma(1, 1, (zones, 1))
    minutes = rng.uniform(0.2, 2.5, (3, zones, zones)) * 1440 / periods
    vehicles, staff = (rng.multinomial(n, [1 / zones] * zones) for n in (2 * zones, 1 + seed % 4))
    return town(vehicles, staff, rates, minutes, rng.uniform(0.7, 1.4, (3, periods)))


def day_of(problem, *requests):
    """Each request is a period, an origin and a destination."""
    shape = problem.periods, problem.zones, problem.zones
    return DailyRequests.of(
        [np.array([np.ravel_multi_index(each, shape) for each in requests], np.int32)]
    )


def scores_of(problem, **settings):
    crew = StaffingSettings(**settings)
    return ZoneScores.of(problem, crew, StockPredictor(crew.predictor, crew.horizon, {}))
