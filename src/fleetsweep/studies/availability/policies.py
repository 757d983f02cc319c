"""The three rules for when to offer vehicles for short rentals."""

import numpy as np
from scipy.special import bdtr

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.studies.availability.chain import OfferRule, may_arrive, shortfall, transitions
from fleetsweep.studies.availability.settings import Station

_TIE = 1e-12
"""If renting and blocking differ only by rounding error, the customer is served."""


def blocking(station: Station) -> OfferRule:
    """Return the rule that never lets the stock fall below the reserved number (equation 10)."""
    return np.tile(np.arange(station.fleet + 1) > station.reserved, (station.periods, 1))


def static(station: Station) -> OfferRule:
    """Return the rule that offers vehicles whenever the static model would rent any.

    That model treats all the time left as one step (equation 8).
    """
    # Above the reserved number one rental risks nothing, so only the stocks up to it are in doubt.
    rule = blocking(station)
    stock, rentals = np.tril_indices(station.reserved + 1)
    needed, away = station.reserved - stock + rentals, may_arrive(station, stock, rentals)
    values = np.full((station.reserved + 1,) * 2, -np.inf)
    for period in range(station.periods):
        arrives = 1 - (1 - station.arrival_probability) ** (station.periods - period)
        costs = station.relocation_cost * _expected_shortfall(needed, away, arrives)
        values[stock, rentals] = station.rental_revenue * rentals - costs
        renting = values[:, 1:].max(axis=1, initial=-np.inf)
        rule[period, : station.reserved + 1] = _is_as_good(renting, values[:, 0], station)
    return rule


def dynamic(station: Station) -> OfferRule:
    """Return the optimal rule, found by backward induction (equation 3)."""
    idle, rented = transitions(station)
    rule = np.zeros((station.periods, station.fleet + 1), bool)
    value = -station.relocation_cost * shortfall(station)
    for period in reversed(range(station.periods)):
        keeping, renting = idle @ value, station.rental_revenue + rented @ value
        rule[period, 1:] = _is_as_good(renting, keeping, station)[1:]
        value = keeping + station.request_probability * rule[period] * (renting - keeping)
    return rule


RULES = {"blocking": blocking, "static": static, "dynamic": dynamic}
BASELINE, OPTIMAL = "blocking", "dynamic"


def _is_as_good(renting: Floats, keeping: Floats, station: Station) -> OfferRule:
    return np.asarray(renting >= keeping - _TIE * (station.rental_revenue + np.abs(keeping)))


def _expected_shortfall(needed: Ints, away: Ints, arrives: float) -> Floats:
    """Return the mean of max(needed - arrivals, 0), where arrivals are binomial.

    Each of the vehicles `away` comes with the probability `arrives`.
    """

    def at_most(count: Ints, among: Ints) -> Floats:
        return np.where(count < 0, 0, bdtr(count.clip(0, among), among, arrives))

    others = np.maximum(away - 1, 0)
    return needed * at_most(needed - 1, away) - away * arrives * at_most(needed - 2, others)
