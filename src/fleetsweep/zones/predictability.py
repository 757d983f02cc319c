"""How well each zone's vehicles can be forecast from the week before.

The measure is that of Szwed, Skrzyński and Wąs (2026, section 4.3.1).
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from sklearn.metrics import r2_score
from threadpoolctl import threadpool_limits

from fleetsweep.core.arrays import Floats
from fleetsweep.zones.series import STEP, STEPS_PER_DAY, Occupancy
from fleetsweep.zones.zoning import Zoning

FEWEST_DAYS = 14
_MOST_DAYS = 56
_HORIZON_MINUTES = (45, 90)
_WINDOW = 7 * STEPS_PER_DAY
_TRAINING_SHARE = 0.7
_PENALTY = 0.01
"""For a series with a standard deviation of 1."""


@dataclass(frozen=True)
class Predictability:
    series: str
    """What was forecast."""
    scores: dict[int, Floats]
    """By minutes ahead, the R² on the test days of each zone whose series is not flat."""
    no_change: dict[int, Floats]
    """The same for a forecast that nothing changes."""

    def mean(self, minutes: int) -> float:
        return float(self.scores[minutes].mean())

    def median(self, minutes: int) -> float:
        return float(np.median(self.scores[minutes]))


def predictability(trips: pd.DataFrame, zoning: Zoning) -> Predictability | None:
    """Score the zones on the log's last days. Return None if days are few or all series flat."""
    occupancy = Occupancy(trips, zoning.origin, zoning.destination, len(zoning.zones))
    days = occupancy.days[-_MOST_DAYS:]
    if len(days) < FEWEST_DAYS:
        return None
    every = occupancy.vehicles(days).reshape(len(zoning.zones), -1)
    # One thread, so that the figures are the same on every machine.
    with threadpool_limits(1):
        scored = [found for series in every if (found := forecast_scores(series)) is not None]
    if not scored:
        return None
    lasso, no_change = (
        dict(zip(_HORIZON_MINUTES, scores, strict=True)) for scores in np.stack(scored, axis=-1)
    )
    return Predictability(occupancy.meaning, lasso, no_change)


def forecast_scores(series: Floats) -> Floats | None:
    """R² by (Lasso, no change) and horizon. None if the series is flat in training or test."""
    ahead = np.array(_HORIZON_MINUTES) * 60 // STEP
    last_seen = np.arange(_WINDOW - 1, len(series) - ahead.max())
    split = round(_TRAINING_SHARE * len(last_seen))
    targets = series[last_seen[:, None] + ahead]
    if not (np.ptp(targets[:split], axis=0).all() and np.ptp(targets[split:], axis=0).all()):
        return None
    scale = targets[:split].std()
    windows = sliding_window_view(series / scale, _WINDOW)[: len(last_seen)]
    with warnings.catch_warnings():
        # A fit that stops early is still judged on days that it has not seen.
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = Lasso(_PENALTY, precompute=True, tol=1e-3)
        model.fit(windows[:split], targets[:split] / scale)
    no_change = np.repeat(series[last_seen[split:], None], len(ahead), axis=1)
    forecasts = scale * model.predict(windows[split:]), no_change
    return np.array([r2_score(targets[split:], f, multioutput="raw_values") for f in forecasts])
