"""How the stock of vehicles changes from one period to the next, and what a rule is worth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtr

from fleetsweep._core.arrays import Bools, Floats, Ints
from fleetsweep._studies.availability.settings import Station

Rule = Bools
"""[period, stock]: whether vehicles are offered for rent. Period 0 is the first."""


def most_arrivals(station: Station) -> int:
    """In one period. By Bernstein's inequality, more have a probability below 1e-16."""
    mean = station.fleet * station.arrival_probability
    return min(station.fleet, int(mean + 9 * mean**0.5 + 26))


def arrivals_cdf(station: Station) -> Floats:
    """[vehicles that may arrive, n]: the probability that at most n of them do in a period."""
    away = np.arange(station.fleet + 1)[:, None]
    arrivals = np.minimum(np.arange(most_arrivals(station) + 1), away)
    cdf: Floats = bdtr(arrivals, away, station.arrival_probability)
    cdf[:, -1] = 1
    return cdf


def may_arrive(station: Station, stock: Ints, rented: Ints | int) -> Ints:
    """As in the paper's equations 3 and 8, where each rental leaves one fewer that may arrive."""
    return np.asarray(np.maximum(station.fleet - stock - rented, 0))


def shortfall(station: Station) -> Ints:
    """By final stock, the vehicles that must be relocated."""
    return np.maximum(station.reserved - np.arange(station.fleet + 1), 0)


def transitions(station: Station) -> tuple[Any, Any]:
    """Sparse [stock, next stock], for a period without a rental and for one with."""
    from scipy.sparse import csr_array

    chances = np.diff(arrivals_cdf(station), prepend=0)
    stock = np.arange(station.fleet + 1)
    matrices = []
    for rented in (0, 1):
        own = chances[may_arrive(station, stock, rented)]
        own[:rented] = 0
        before, arrivals = np.nonzero(own)
        entries = own[before, arrivals], (before, before - rented + arrivals)
        matrices.append(csr_array(entries, shape=(len(stock), len(stock))))
    return matrices[0], matrices[1]


@dataclass(frozen=True)
class Expected:
    """A rule's exact means."""

    profit: float
    trips: float
    moves: float
    chance_of_moves: float
    stock: Floats
    """At the start of each period."""


def expectation(station: Station, rule: Rule) -> Expected:
    """Carries the distribution of the stock forward."""
    idle, rented = (matrix.T.tocsr() for matrix in transitions(station))
    levels = np.arange(station.fleet + 1)
    chances = (levels == station.start).astype(np.float64)
    trips, stock = 0.0, np.zeros(station.periods)
    for period, offered in enumerate(rule):
        stock[period] = (chances * levels).sum()
        renting = station.request_probability * chances * offered
        trips += float(renting.sum())
        chances = idle @ (chances - renting) + rented @ renting
    moves = float((chances * shortfall(station)).sum())
    profit = station.rental_revenue * trips - station.relocation_cost * moves
    return Expected(profit, trips, moves, float(chances[: station.reserved].sum()), stock)
