"""A small town whose stations have names that a page might obey."""

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from tests.reports.docked_town import write_docked_town
from tests.reports.reading import Report
from tests.reports.town import STATIONS, STUDY


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("town"), np.random.default_rng(4)
    count, last = 900, len(STATIONS) - 1
    start = pd.Timestamp("2024-05-06 07:00") + pd.to_timedelta(
        24 * rng.integers(0, 15, count) + rng.uniform(0, 11, count), "h"
    ).round("s")
    # Riders drift to the last station, so moves pay.
    origin = rng.integers(0, last, count)
    ends = {"start": origin, "end": np.where(rng.random(count) < 0.7, last, (origin + 1) % last)}
    trips = {"started_at": start, "ended_at": start + pd.Timedelta(minutes=9)}
    for side, station in ends.items():
        trips[f"{side}_station_name"] = np.array(STATIONS)[station]
        trips[f"{side}_lat"] = 48.10312 + 0.01371 * (station // 3)
        trips[f"{side}_lng"] = 11.50127 + 0.02013 * (station % 3)
    pd.DataFrame(trips).to_csv(folder / "trips.csv", index=False)
    (folder / "town.toml").write_text(STUDY)
    return folder / "town.toml"


@pytest.fixture(scope="session")
def town_store(town):
    store = town.with_suffix(".zarr")
    fleetsweep.run(town, store, workers=0)
    return store


@pytest.fixture(scope="session")
def town_report(town_store):
    return Report(town_store)


@pytest.fixture(scope="session")
def sweep_store(town):
    store = town.with_name("sweep.zarr")
    sweep = {"risk.weight": [1.0, 0.0], "fleet.scale": [1.0, 0.5]}
    fleetsweep.run(town, store, workers=0, sweep=sweep)
    return store


@pytest.fixture(scope="session")
def sweep_report(sweep_store):
    return Report(sweep_store)


@pytest.fixture(scope="session")
def backtest_store(town):
    store = town.with_name("backtest.zarr")
    fleetsweep.backtest(town, store, test_days=4, workers=0)
    return store


@pytest.fixture(scope="session")
def backtest_report(backtest_store):
    return Report(backtest_store)


@pytest.fixture(scope="session")
def night_store(tmp_path_factory):
    study = write_docked_town(tmp_path_factory.mktemp("night"))
    fleetsweep.run(study, study.with_suffix(".zarr"), workers=0)
    return study.with_suffix(".zarr")


@pytest.fixture(scope="session")
def night_report(night_store):
    return Report(night_store)


@pytest.fixture(scope="session")
def stops(night_store):
    """The night's plan, as Python gives it: a row for each stop and vehicle type."""
    table = fleetsweep.plan(night_store).decisions[0]
    assert table["van"].nunique() == 2 and table["vehicle"].nunique() == 2
    return table
