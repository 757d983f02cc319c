"""Small series and trip logs whose true means are known."""

import numpy as np
import pandas as pd

from fleetsweep.forecasting.forecaster import DEFAULT_MODEL
from fleetsweep.forecasting.rolling import forecast_each
from fleetsweep.forecasting.series import Series

MONDAY = np.datetime64("2024-01-01")
PER_DAY = 6
PROFILE = np.array([0.2, 1.0, 3.0, 1.0, 2.0, 0.5])
SIZES = np.array([20.0, 6.0, 2.0])
LAT, LON = np.array([[48.20, 48.22, 48.25], [16.30, 16.37, 16.44]]) + 0.00123
STUDY = """study = "relocation"
trips.files = ["trips.csv"]
demand.period_minutes = 240
vehicles.bike = { count = 40, fare = 3.0, move_cost = 1.0 }
forecast = { compare = ["lasso"], validation_days = 7, test_days = 5, horizon = 1 }
"""


def means(days, factors=1.0):
    """By period and zone. A weekend day has the profile backwards, and half the trips."""
    weekend = np.arange(days)[:, None] % 7 >= 5
    by_day = np.where(weekend, PROFILE[::-1] / 2, PROFILE) * np.reshape(factors, (-1, 1))
    return by_day.reshape(-1, 1) * SIZES


def series_of(values, start=MONDAY):
    return Series("departures", np.asarray(values, float), start, 1440 // PER_DAY, LAT, LON)


def drawn(days, factors=1.0, seed=0):
    return series_of(np.random.default_rng(seed).poisson(means(days, factors)))


def write_study(folder, values):
    """A trip log with these departures, and a study file for it."""
    period, zone = np.divmod(np.repeat(np.arange(values.size), values.astype(int).ravel()), 3)
    into = pd.Series(period).groupby([period, zone]).cumcount().to_numpy()
    start = MONDAY + (period * 14_400 + 60 + 20 * into).astype("timedelta64[s]")
    other = (zone + 1) % 3
    trips = {"start_time": start, "end_time": start + 600, "start_lat": LAT[zone]}
    trips |= {"start_lon": LON[zone], "end_lat": LAT[other], "end_lon": LON[other]}
    folder.mkdir(exist_ok=True)
    pd.DataFrame(trips).to_csv(folder / "trips.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def forecast_from(series, settings, covariates, origins, horizon, **options):
    """The rolling forecasts of the one model that the settings name."""
    model = settings.model or DEFAULT_MODEL
    return forecast_each([model], series, settings, covariates, origins, horizon, **options)[model]
