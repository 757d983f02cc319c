"""The three rules for when to offer vehicles for short rentals."""

from collections.abc import Callable

import numpy as np
from scipy.special import bdtr

from fleetsweep._core.arrays import Floats, Ints
from fleetsweep._studies.availability.chain import Rule, may_arrive, shortfall, transitions
from fleetsweep._studies.availability.settings import Station

_TIE = 1e-12
"""Where renting is as good as blocking but for rounding, the customer is served."""


def blocking(station: Station) -> Rule:
    """Never goes below the reserved number (equation 10)."""
    return np.tile(np.arange(station.fleet + 1) > station.reserved, (station.periods, 1))


def static(station: Station) -> Rule:
    """Offers vehicles if the one-shot model of the time left would rent any (equation 8)."""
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


def dynamic(station: Station) -> Rule:
    """The optimal rule, by backward induction (equation 3)."""
    idle, rented = transitions(station)
    rule = np.zeros((station.periods, station.fleet + 1), bool)
    value = -station.relocation_cost * shortfall(station)
    for period in reversed(range(station.periods)):
        keeping, renting = idle @ value, station.rental_revenue + rented @ value
        rule[period, 1:] = _is_as_good(renting, keeping, station)[1:]
        value = keeping + station.request_probability * rule[period] * (renting - keeping)
    return rule


RULES: dict[str, Callable[[Station], Rule]] = {
    "blocking": blocking,
    "static": static,
    "dynamic": dynamic,
}
BASELINE, OPTIMAL = "blocking", "dynamic"


def _is_as_good(renting: Floats, keeping: Floats, station: Station) -> Rule:
    return np.asarray(renting >= keeping - _TIE * (station.rental_revenue + np.abs(keeping)))


def _expected_shortfall(needed: Ints, away: Ints, arrives: float) -> Floats:
    """The mean of max(needed - arrivals, 0), where each vehicle that is away may arrive."""

    def at_most(count: Ints, among: Ints) -> Floats:
        return np.where(count < 0, 0, bdtr(count.clip(0, among), among, arrives))

    others = np.maximum(away - 1, 0)
    return needed * at_most(needed - 1, away) - away * arrives * at_most(needed - 2, others)
