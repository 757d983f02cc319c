import numpy as np
import pandas as pd
import pytest

import fleetsweep
from fleetsweep.scenarios.events import Trips
from tests.studies.routes.oracle import play_day
from tests.studies.routes.towns import CREW, Town

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAYS = 4


def backtest(town, changes=None):
    options = {"test_days": DAYS, "set": changes, "workers": 0, "overwrite": True}
    fleetsweep.backtest(town.file, town.store, **options)
    return town.table("backtest")


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("backtest"))
    town.days = backtest(town)
    return town


def real_day(town, date):
    trips = town.trips[town.trips["started_at"].dt.strftime("%F") == str(date)]
    seconds = (trips[name].to_numpy("M8[s]").astype(int) for name in ("started_at", "ended_at"))
    ends = (trips[f"{side}_station_id"].str[1:].astype(int).to_numpy() for side in ("start", "end"))
    return Trips(*seconds, *ends, np.zeros(len(trips), int))


def test_each_night_starts_where_the_real_day_before_it_ended(town):
    ids, docks = town.stations["station_id"], town.stations["capacity"].to_numpy()
    distance = np.array([[town.minutes(a, b) for b in ids] for a in ids])
    stock, stops = np.array([town.stock[zone, "bike"] for zone in ids]), town.table()
    for day in town.days.query("policy == 'optimized'").itertuples():
        loaded = stops[stops["day"] == day.day].groupby("zone")["count"].sum()
        stock, trips = stock - loaded.reindex(ids, fill_value=0).to_numpy(), real_day(town, day.day)
        assert stock.min() >= 0 and (stock <= docks).all()
        rides, [stock] = play_day(trips, [stock], docks, distance, True)
        served = [
            ride[1] != aim for ride, aim in zip(rides, trips.destination, strict=True) if ride
        ]
        assert (day.requests, day.trips, day.full_returns) == (len(rides), len(served), sum(served))
        cost = day.crew_minutes * CREW["cost_per_hour"] / 60
        assert day.profit == pytest.approx(3 * len(served) - 2 * sum(served) - cost)


def test_the_plan_is_ahead_of_both_rules(town):
    profit = town.days.groupby("policy")["profit"].mean()
    assert profit["optimized"] > profit["half-full"] > profit["none"]


def test_a_held_out_day_cannot_reach_its_own_plan(town, tmp_path):
    altered = Town(tmp_path)
    is_last = altered.trips["started_at"] >= pd.Timestamp(town.days["day"].max())
    altered.trips.loc[is_last, "start_station_id"] = "s7"
    altered.write()
    days = backtest(altered)
    assert altered.table().equals(town.table())
    assert days["predicted_mean"].equals(town.days["predicted_mean"])
    assert not days["profit"].equals(town.days["profit"])


def test_a_relocation_backtest_sends_riders_on_from_full_docks_too(tmp_path):
    town = Town(tmp_path)
    kept = {k: v for k, v in town.settings.items() if not k.startswith(("crew", "routes"))}
    town.settings = kept | {"study": "relocation", "policies": ["none"]}
    town.write()
    ids, docks = town.stations["station_id"], town.stations["capacity"].to_numpy()
    distance = np.array([[town.minutes(a, b) for b in ids] for a in ids])
    stock = [town.stock[zone, "bike"] for zone in ids]
    for day in backtest(town).itertuples():
        rides, [stock] = play_day(real_day(town, day.day), [stock], docks, distance, True)
        assert day.trips == sum(ride is not None for ride in rides)
