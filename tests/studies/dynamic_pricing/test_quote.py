import datetime as dt
import shutil

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from fleetsweep import InputError, quote
from fleetsweep.core.geo import distance_km
from tests.studies.dynamic_pricing.oracle import best_prices, chances
from tests.studies.dynamic_pricing.shuttle import shuttle_study

CENTRE = (30.0, -40.0)
NEAR = [(30.001, -40.0), (30.0, -40.002)]


def test_quotes_equal_enumeration(pricing_demo, solved):
    rng, grid, state = np.random.default_rng(0), solved.case.market.grid, solved.decision.state
    mixed = 0
    for _ in range(120):
        spot, hour = rng.integers(len(grid.lat)), rng.integers(6, 22)
        customer = np.array([grid.lat[spot], grid.lon[spot]])
        vehicles = customer + rng.uniform(-0.005, 0.005, (5, 2))
        walks = distance_km(*customer, *vehicles.T)
        quoted = quote(pricing_demo, customer, vehicles, f"{hour}:20")
        assert quoted.index.tolist() == np.flatnonzero(walks <= 0.5).tolist()
        spots = [distance_km(*vehicles[row], grid.lat, grid.lon).argmin() for row in quoted.index]
        values = (state[name][spots, 4 * hour + 1] for name in ("idle_value", "departing_value"))
        minutes = solved.case.market.expected_minutes[hour, grid.zone[spot]]
        best = best_prices(walks[quoted.index], *values, minutes)
        assert quoted["fare_per_minute"].tolist() == best
        expected = chances(best, walks[quoted.index])[:-1]
        assert quoted["probability"].to_numpy() == pytest.approx(expected, rel=0.005)
        mixed += len(set(best)) > 1
    assert mixed >= 3


def test_a_table_of_vehicles_keeps_its_labels(pricing_demo):
    fleet = pd.DataFrame({"lon": [-40.0, -40.0], "lat": [30.02, 30.001]}, index=["far", "near"])
    quoted = quote(pricing_demo, CENTRE, fleet, "08:00", policy="low")
    assert quoted["fare_per_minute"].to_dict() == {"near": 0.26}
    assert quoted["walk_km"]["near"] == pytest.approx(0.1112, abs=1e-4)


@pytest.mark.parametrize("policy", ["anticipative", "rule-based"])
def test_no_vehicle_gives_no_rows(pricing_demo, policy):
    assert quote(pricing_demo, CENTRE, [], "08:00", policy=policy).shape == (0, 4)


def test_the_rule_counts_vehicles_out_of_reach(pricing_demo):
    few, many = (
        quote(pricing_demo, CENTRE, [CENTRE] + [(30.02, -40.0)] * far, "8:00", policy="rule-based")
        for far in (200, 1)
    )
    assert (few["fare_per_minute"].item(), many["fare_per_minute"].item()) == (0.36, 0.26)


@pytest.mark.parametrize(
    "time",
    [
        dt.time(8, 30),
        dt.datetime(2025, 1, 6, 8, 30),
        "2025-01-06 08:30:00",
        "2025-01-06T10:30+02:00",
        pd.Timestamp("2025-01-06 03:30", tz="America/New_York"),
    ],
)
def test_times_are_read_on_the_citys_clock(pricing_demo, time):
    quoted = quote(pricing_demo, CENTRE, NEAR, time)
    assert quoted.equals(quote(pricing_demo, CENTRE, NEAR, "08:30"))
    assert not quoted.equals(quote(pricing_demo, CENTRE, NEAR, "10:30"))


def test_the_store_is_read_once_and_again_when_a_run_replaces_it(pricing_demo, tmp_path):
    store = shutil.copytree(pricing_demo, tmp_path / "copy.zarr")
    first = quote(store, CENTRE, NEAR, "08:00")
    shutil.rmtree(store / "cases")
    assert quote(store, CENTRE, NEAR, "08:00").equals(first)
    small = {"scenarios.train": 1, "scenarios.test": 1, "policies": ["high"]}
    sweep = {"dynamic_pricing.fare_per_minute": [[0.1, 0.2], [0.1, 0.5]]}
    study, west = shuttle_study(tmp_path / "trips.csv", ids=False), (59.912, 10.701)
    fleetsweep.run(study, store, set=small, sweep=sweep, workers=0, overwrite=True)
    with pytest.raises(InputError, match="several cases"):
        quote(store, west, [west], "08:00")
    where = {"dynamic_pricing.fare_per_minute": [0.1, 0.5]}
    assert set(quote(store, west, [west], "08:00", where=where)["fare_per_minute"]) == {0.5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"customer": (-40.0, 30.0)}, "latitude comes before longitude"),
        ({"customer": 30.0}, "customer cannot be read"),
        ({"vehicles": [(30.0, np.nan)]}, r"\(30, nan\), which is not on the globe"),
        ({"vehicles": pd.DataFrame({"y": [30.0], "x": [-40.0]})}, "columns lat and lon"),
        ({"vehicles": None}, "vehicles cannot be read"),
        ({"time": "25:00"}, "time is '25:00'"),
        ({"time": "2025-01-06"}, "time is '2025-01-06'"),
        ({"time": pd.NaT}, "time is NaT"),
        ({"time": 8}, "time is 8"),
        ({"policy": "myopc"}, "Did you mean 'myopic'"),
        ({"where": {"seed": 2}}, "does not sweep 'seed'"),
        ({"store": "no-such.zarr"}, "does not exist"),
    ],
)
def test_bad_arguments_are_named(pricing_demo, changes, message):
    arguments = {"store": pricing_demo, "customer": CENTRE, "vehicles": NEAR, "time": "08:00"}
    with pytest.raises(InputError, match=message):
        quote(**arguments | changes)
