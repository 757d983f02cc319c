"""Backtests that follow vehicle ids, on a log whose operator's moves are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fleetsweep
from fleetsweep.storage.store import open_store

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOME, WORK = (48.2012, 16.3012), (48.2212, 16.3712)
STUDY = """
trips.files = ["trips.csv"]
backtest.train = 10
"""
STUDIES = {
    "relocation": {"vehicles.bike": {"count": 6, "fare": 3.0, "move_cost": 1.0}},
    "routes": {"vehicles.bike": {"count": 6, "fare": 9.0}, "routes.iterations": 250},
    "staff": {"vehicles.bike.count": 6, "staff.count": 1},
}


def commuters(days=20):
    """Six bikes go to work each morning, and four come home. The operator fetches the other two."""
    rows = []
    for day, bike in np.ndindex(days, 6):
        legs = [(7 + bike / 6, HOME, WORK), (16 + bike / 6, WORK, HOME)]
        for hour, origin, destination in legs[: 1 + (bike < 4)]:
            start = pd.Timestamp("2024-02-01") + pd.Timedelta(minutes=round(1440 * day + 60 * hour))
            rows.append((start, start + pd.Timedelta("25min"), f"b{bike}", *origin, *destination))
    columns = ["start_time", "end_time", "bike_id", "start_lat", "start_lon", "end_lat", "end_lon"]
    return pd.DataFrame(rows, columns=columns).sort_values("start_time")


def backtest(folder, study, changes, trips=None, overwrite=True):
    (commuters() if trips is None else trips).to_csv(folder / "trips.csv", index=False)
    (folder / "study.toml").write_text(f'study = "{study}"{STUDY}')
    options = {"set": STUDIES[study] | changes, "workers": 0, "overwrite": overwrite}
    fleetsweep.backtest(folder / "study.toml", folder / "out.zarr", test_days=3, **options)
    days = fleetsweep.plan(folder / "out.zarr", table="backtest").decisions[0]
    return days.drop(columns="day").groupby("policy").mean()


def test_the_operator_pays_for_its_moves_and_every_policy_starts_where_it_did(tmp_path):
    days = backtest(tmp_path, "relocation", {"backtest.start": "observed"})
    assert days.loc["operator", ["trips", "moves", "profit"]].tolist() == [10, 2, 28]
    # Four bikes are at home, and the two at work serve no more than the four who come home.
    assert days.loc["none", ["trips", "moves"]].tolist() == [8, 0]
    assert days.loc["optimized", ["trips", "moves"]].tolist() == [10, 2]
    assert any("favours" in note for note in xr.open_zarr(tmp_path / "out.zarr").attrs["notes"])
    page = fleetsweep.report(tmp_path / "out.zarr", tmp_path / "page.html").read_text("utf-8")
    assert "Kupiec" in page
    assert "Predicted quantile of profit" in page


def test_an_observed_start_plans_for_one_day_only(tmp_path):
    changes = {"relocation.refine": True, "relocation.days_ahead": 7, "policies": ["optimized"]}
    changes |= {"vehicles.bike": {"count": 6, "fare": 3.0, "move_cost": 7.0}}
    changes |= {"demand.period_minutes": 240, "fleet.start": "latest"}
    days = backtest(tmp_path, "relocation", changes | {"backtest.start": "observed"})
    assert days.loc["optimized", "moves"] == 0
    assert not any("7 days" in note for note in xr.open_zarr(tmp_path / "out.zarr").attrs["notes"])


def test_the_operators_vans_are_charged_the_least_time_that_they_could_have_taken(tmp_path):
    days = backtest(tmp_path, "routes", {"policies": ["operator", "none"]})
    minutes = 5.644 * 1.3 * 3 + 2 * 3 + 4 * 0.5
    assert days.loc["operator", "crew_minutes"] == pytest.approx(minutes, abs=0.1)
    assert days.loc["operator", "profit"] == pytest.approx(90 - minutes / 2, abs=0.1)


def test_hidden_requests_come_only_while_a_zone_is_empty(tmp_path):
    trips = commuters()
    changes = {"backtest.start": "observed", "backtest.hidden_demand": True}
    days = backtest(tmp_path, "relocation", changes | {"demand.period_minutes": 720}, trips)
    assert days.loc["operator", "trips"] == 10
    assert days.loc["operator", "requests"] > 10
    ends = ["start_lat", "start_lon", "end_lat", "end_lon"]
    always = [trips]
    for place in (HOME, WORK):
        spare = trips[trips["bike_id"] == "b5"].assign(bike_id=f"spare at {place[0]}")
        spare[ends], spare["end_time"] = [*place, *place], spare["start_time"]
        always.append(spare)
    always = pd.concat(always)
    days = backtest(tmp_path, "relocation", changes | {"demand.period_minutes": 720}, always)
    assert days.loc["operator", "requests"] == 12


def test_the_operator_needs_ids_and_a_backtest(tmp_path):
    without = commuters().drop(columns="bike_id")
    with pytest.raises(fleetsweep.InputError, match="no ids that last"):
        backtest(tmp_path, "relocation", {"backtest.start": "observed"}, without)
    changes = STUDIES["relocation"] | {"policies": ["operator"]}
    with pytest.raises(fleetsweep.InputError, match="'operator' needs a backtest"):
        fleetsweep.run(tmp_path / "study.toml", tmp_path / "run.zarr", set=changes, workers=0)


def test_staff_fetch_the_bikes_that_pile_up_at_work(tmp_path):
    days = backtest(tmp_path, "staff", {"fleet.start": "latest"})
    assert days.loc["none", ["requests", "trips"]].tolist() == [10, 8]
    assert days.loc["marginal-value", "trips"] > 8
    assert days.loc["none", "trip_hours"] == pytest.approx(8 * 25 / 60)
    page = fleetsweep.report(tmp_path / "out.zarr", tmp_path / "page.html").read_text("utf-8")
    assert "Trip hours, day by day" in page


def test_a_backtest_is_calibrated_unless_its_file_or_its_store_says_otherwise(tmp_path):
    def distribution():
        [case] = open_store(tmp_path / "out.zarr").manifest.cases
        return case.settings["demand"]["distribution"]

    backtest(tmp_path, "relocation", {"demand.distribution": "day-factor"})
    assert distribution() == "day-factor"
    backtest(tmp_path, "relocation", {}, overwrite=False)
    assert distribution() == "day-factor"
    backtest(tmp_path, "relocation", {})
    assert distribution() == "calibrated"
