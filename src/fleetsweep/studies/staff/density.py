"""Kernel estimates over the time of day."""

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.inputs.days import MINUTES_PER_DAY


def smoothed(by_period: Floats, kernel_minutes: float) -> Floats:
    """Spread each period's amount by a Gaussian kernel that wraps around midnight."""
    from scipy.ndimage import gaussian_filter1d

    periods = kernel_minutes * len(by_period) / MINUTES_PER_DAY
    if periods < 0.1:  # The neighbours would get nothing.
        return by_period
    return np.asarray(gaussian_filter1d(by_period, periods, axis=0, mode="wrap"))


def demand_density(departures: Floats, kernel_minutes: float) -> Floats:
    """Return each zone's share of each period's requests, or of the day's where it has none."""
    density = smoothed(departures, kernel_minutes)
    density = np.where(density.any(axis=1, keepdims=True), density, departures.sum(axis=0))
    return np.asarray(density / density.sum(axis=1, keepdims=True))
