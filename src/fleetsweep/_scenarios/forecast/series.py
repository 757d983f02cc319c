"""What is forecast."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Floats


@dataclass(frozen=True)
class Series:
    """One count in every zone, over evenly spaced periods of the local clock."""

    name: str
    """Such as "departures"."""
    values: Floats
    """By period and zone. NaN where nothing was observed."""
    start: np.datetime64
    """When the first period begins."""
    period_minutes: int
    lat: Floats
    """With `lon`, a point in each zone."""
    lon: Floats
