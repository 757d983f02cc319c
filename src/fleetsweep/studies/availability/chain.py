"""The Markov chain of a station's stock of vehicles, and the exact value of a rule under it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtr

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.studies.availability.settings import Station

OfferRule = Bools
"""By period and stock, whether vehicles are offered for rent. Period 0 is the first."""


def most_arrivals(station: Station) -> int:
    """Return the most arrivals in one period that the model allows for.

    By Bernstein's inequality, more have a probability below 1e-16.
    """
    mean = station.fleet * station.arrival_probability
    return min(station.fleet, int(mean + 9 * mean**0.5 + 26))


def arrivals_cdf(station: Station) -> Floats:
    """Return the probability of at most n arrivals in a period, by vehicles away and by n."""
    away = np.arange(station.fleet + 1)[:, None]
    arrivals = np.minimum(np.arange(most_arrivals(station) + 1), away)
    cdf: Floats = bdtr(arrivals, away, station.arrival_probability)
    cdf[:, -1] = 1
    return cdf


def may_arrive(station: Station, stock: Ints, rented: Ints | int) -> Ints:
    """Return how many vehicles may arrive.

    As in the paper's equations 3 and 8, each rental leaves one fewer.
    """
    return np.asarray(np.maximum(station.fleet - stock - rented, 0))


def shortfall(station: Station) -> Ints:
    """Return, by final stock, how many vehicles must be relocated."""
    return np.maximum(station.reserved - np.arange(station.fleet + 1), 0)


def transitions(station: Station) -> tuple[Any, Any]:
    """Return the sparse transition matrices of the stock, without a rental and with one."""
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
class ExpectedValues:
    """A rule's exact means."""

    profit: float
    trips: float
    moves: float
    chance_of_moves: float
    stock: Floats
    """The mean stock at the start of each period."""


def expectation(station: Station, rule: OfferRule) -> ExpectedValues:
    """Return a rule's exact means, by carrying the distribution of the stock forward."""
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
    return ExpectedValues(profit, trips, moves, float(chances[: station.reserved].sum()), stock)
