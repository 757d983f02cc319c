"""The generated cities of the paper's Appendix B."""

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.inputs.days import MINUTES_PER_DAY

VEHICLES_PER_ZONE = 2
TRIP_MINUTES = 15.0
ZONE_KM2 = 1.0

_KINDS = ("Centre", "Inner", "Outer", "Periphery")
# The paper does not say how many zones are of each kind. These are 1, 2, 2 and 4 of 9.
_KIND_ENDS = np.array([1, 3, 5]) / 9
# Table 6: the morning's requests by kind of origin and destination. It prints no other period's.
_MORNING = np.array(
    [
        [0.05, 0.10, 0.025, 0.025],
        [0.10, 0.05, 0.025, 0.025],
        [0.15, 0.10, 0.025, 0.025],
        [0.15, 0.10, 0.025, 0.025],
    ]
)
_BOTH_WAYS = (_MORNING + _MORNING.T) / 2
_BY_HOUR = {4: 0.1 * _BOTH_WAYS, 8: 0.8 * _MORNING, 12: 0.6 * _BOTH_WAYS, 18: _MORNING.T}
_PEAK_MINUTES = 30


def zone_names(zones: int) -> tuple[str, ...]:
    kinds = _kinds(zones)
    numbers = np.arange(zones) - np.searchsorted(kinds, kinds) + 1
    return tuple(f"{_KINDS[kind]} {number}" for kind, number in zip(kinds, numbers, strict=True))


def request_rates(zones: int, period_minutes: int) -> Floats:
    """Return the mean requests by period, origin and destination.

    The busiest half hour has one request for each vehicle.
    """
    hours = np.arange(0, MINUTES_PER_DAY, period_minutes) / 60
    weights = [np.interp(hours, list(_BY_HOUR), one, period=24) for one in np.eye(len(_BY_HOUR))]
    by_kind = np.einsum("ut,uxy->txy", weights, list(_BY_HOUR.values()))
    kinds = _kinds(zones)
    alike = np.bincount(kinds)[kinds]
    shares: Floats = by_kind[:, kinds[:, None], kinds] / np.outer(alike, alike)
    return shares * VEHICLES_PER_ZONE * zones * period_minutes / _PEAK_MINUTES


def _kinds(zones: int) -> Ints:
    """Return each zone's index in `_KINDS`."""
    counts = np.diff([0, *np.round(_KIND_ENDS * zones).astype(int), zones])
    return np.repeat(np.arange(len(_KINDS)), counts)
