"""The checks of a log against common sense, and the advice that they give."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs import town
from tests.inputs.town import NAMES, POINTS, TIMES, changed, load, said

MAY, JUNE = town.trips(daily=40), town.trips(first="2022-05-16", daily=40, seed=1)
SECONDS = (JUNE["end_time"] - JUNE["start_time"]).dt.total_seconds()


def warnings_on(folder, second, **settings):
    return load(folder, {"a.csv": MAY, "b.csv": second}, **settings).remarks.warnings


@pytest.mark.parametrize("seed", range(8))
def test_clean_logs_raise_nothing(tmp_path, seed):
    rng = np.random.default_rng(seed)
    trips = town.trips(days=70, daily=int(rng.integers(4, 120)), seed=seed, bikes=60)
    day = trips["start_time"].dt.dayofyear
    weather = rng.uniform(0.3, 1, 366)[day] * np.where(
        trips["start_time"].dt.day_of_week > 4, 0.5, 1
    )
    trips = trips[rng.random(len(trips)) < weather]
    trips = changed(trips, TIMES, lambda time: time.floor(["s", "min", "15min", "h"][seed % 4]))
    files = {f"{n}.csv": part.drop(columns=POINTS) for n, part in trips.groupby(day // 14)}
    assert load(tmp_path, files | {"s.csv": town.stations()}).remarks.warnings == []


def test_speeds_show_a_wrong_list(tmp_path):
    wide = town.stations(seed=3).eval("lat = 45.76 + 8 * (lat - 45.76)")
    files = {"t.csv": MAY.drop(columns=POINTS + NAMES), "s.csv": wide}
    assert said(load(tmp_path, files).remarks.warnings[:1], "t.csv", "km/h", "--stations")
    assert load(tmp_path, {"s.csv": town.stations()}).remarks.warnings == []


def test_speeds_show_a_wrong_unit(tmp_path):
    second = JUNE.drop(columns="end_time").assign(duration_sec=SECONDS // 60)
    [warning] = warnings_on(tmp_path, second)
    assert said([warning], "b.csv", "km/h", "--duration-unit")
    assert "a.csv" not in warning
    assert warnings_on(tmp_path, second, duration_unit="minutes") == []


def test_too_many_trips_a_vehicle(tmp_path):
    trips = town.trips(days=4, daily=200).assign(bike_id=np.arange(800) % 2)
    [warning] = load(tmp_path, {"t.csv": trips}).remarks.warnings
    assert said([warning], "t.csv", "over 60 a day", "'bike_id'", '"" for none')
    assert load(tmp_path, columns={"vehicle_id": ""}).remarks.warnings == []


def test_one_vehicle_in_two_places(tmp_path):
    ghosts = town.trips(seed=5, daily=40)[["trip_id", *POINTS]]
    ghosts = ghosts.join(
        changed(MAY[["bike_id", *TIMES]], TIMES, lambda t: t + pd.Timedelta("1min"))
    )
    [warning] = warnings_on(tmp_path, ghosts[:60])
    assert said([warning], "b.csv", "two places at once")
    assert warnings_on(tmp_path, ghosts[:60], columns={"vehicle_id": ""}) == []


@pytest.mark.parametrize("daily", [8, 85, 200])
def test_a_step_in_volume_at_a_files_edge(tmp_path, daily):
    [warning] = warnings_on(tmp_path, town.trips(first="2022-05-16", daily=daily, seed=1, bikes=99))
    assert said([warning], f"from about 40 to {daily} on 2022-05-16", "b.csv begins")


@pytest.mark.parametrize("days", [3, 5, 7])
def test_a_step_between_short_files(tmp_path, days):
    first = town.trips(days=days, daily=40)
    second = town.trips(first=f"2022-05-{2 + days:02}", days=days, daily=200, seed=1, bikes=99)
    log = load(tmp_path, {"a.csv": first, "b.csv": second})
    assert said(log.remarks.warnings, "Trips a day go", "b.csv")


def test_every_command_says_it_first(tmp_path, cli):
    fast = MAY.assign(end_time=MAY["start_time"] + pd.Timedelta("20s"))
    town.save(tmp_path, {"log/a.txt": "About this export\n", "log/t.csv": fast})
    study, small = tmp_path / "study.toml", ["--set=scenarios.train=2", "--set=scenarios.test=2"]
    for command in (
        ["inspect", tmp_path / "log"],
        ["init", tmp_path / "log", "--out", study],
        ["run", study, "--out", tmp_path / "run.zarr", "--workers", 0, *small],
    ):
        printed = cli(*command)
        assert printed.status == 0
        assert said(printed.err.splitlines()[:1], "Warning", "t.csv", "faster than 50 km/h")
