"""Plays the periods until the reservations are due."""

import numpy as np

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.core.streams import Stream, scenario_rng
from fleetsweep.studies.availability.chain import arrivals_cdf, shortfall
from fleetsweep.studies.availability.settings import Station
from fleetsweep.studies.service import service_metrics


def simulate(station: Station, rules: Bools, seed: int, scenarios: range) -> dict[str, Floats]:
    """Return each metric by rule and scenario. All rules meet the same random numbers."""
    cdf, missing = arrivals_cdf(station), shortfall(station)
    trips, moves = np.zeros((2, len(rules), len(scenarios)))
    requests = np.zeros(len(scenarios))
    for place, scenario in enumerate(scenarios):
        draws = scenario_rng(seed, Stream.TEST, scenario).random((station.periods, 2))
        asked = draws[:, 0] < station.request_probability
        trips[:, place], final = _play(rules, station.start, asked, draws[:, 1], cdf)
        moves[:, place], requests[place] = missing[final], asked.sum()
    revenue = station.rental_revenue * trips
    return {
        "profit": revenue - station.relocation_cost * moves,
        "revenue": revenue,
        "moves": moves,
        **service_metrics(trips, requests),
    }


@compiled
def _play(
    rules: Bools, start: int, asked: Bools, quantiles: Floats, cdf: Floats
) -> tuple[Ints, Ints]:
    """Return each rule's trips and final stock.

    A period's arrivals are drawn by inverting `cdf` at its entry in `quantiles`.
    """
    fleet = len(cdf) - 1
    trips, final = np.zeros(len(rules), np.int64), np.zeros(len(rules), np.int64)
    for rule in range(len(rules)):
        stock = start
        for period in range(len(asked)):
            rented = 1 if asked[period] and rules[rule, period, stock] else 0
            away, arrivals = max(fleet - stock - rented, 0), 0
            while quantiles[period] >= cdf[away, arrivals]:
                arrivals += 1
            stock += arrivals - rented
            trips[rule] += rented
        final[rule] = stock
    return trips, final
