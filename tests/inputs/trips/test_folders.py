"""Folders that hold more than one city's log, and tables of other kinds."""

import pandas as pd
import pytest

from tests.inputs import town
from tests.inputs.town import NAMES, POINTS, assert_reads, load, said

TRIPS = town.trips()
THERE = town.stations(town.TURIN, seed=1)


@pytest.mark.parametrize("centre", [town.TURIN, (45.44, 4.39), (-33.45, -70.66)])
@pytest.mark.parametrize("days", [1, 13])
def test_another_citys_trips_are_set_aside(tmp_path, centre, days):
    other = town.trips(town.stations(centre, seed=1), days=days, seed=1)
    log = load(tmp_path, {"a.csv": other, "b.csv": TRIPS[:100], "c.csv": TRIPS[100:]})
    assert_reads(log, TRIPS)
    assert (log.dropped, log.timezone) == ({"other_city": 15 * days}, "Europe/Paris")
    [warning] = log.remarks.warnings
    assert said([warning], "another city's trips", "a.csv")
    assert ("max_km" in warning) == (centre[1] == 4.39)


def test_towns_can_be_one_service_area(tmp_path, cli):
    other = town.trips(town.stations((45.44, 4.39), seed=1), days=9, seed=1)
    town.save(tmp_path, {"a.csv": other.drop(columns="bike_id"), "b.csv": TRIPS})
    assert "(--max-km) above 100" in cli("inspect", tmp_path).err
    printed = cli("inspect", tmp_path, "--max-km", 101)
    assert ("Kept 345 trips" in printed.out, printed.err) == (True, "")


@pytest.mark.parametrize("form", ["{}/{}.csv", "{}_{}.csv"])
def test_each_city_with_its_own_list(tmp_path, form):
    other = town.trips(THERE, days=9, seed=1)
    tables = {"lyon": (TRIPS, town.stations()), "torino": (other, THERE)}
    files = {}
    for city, (trips, listed) in tables.items():
        files[form.format(city, "trips")] = trips.drop(columns=POINTS + NAMES)
        files[form.format(city, "stations")] = listed
    log = load(tmp_path, files)
    assert_reads(log, TRIPS)
    assert said(log.remarks.warnings, "another city's trips", form.format("torino", "trips"))


@pytest.mark.parametrize("without", [POINTS, POINTS + NAMES])
def test_another_citys_trips_on_this_citys_list_are_reported(tmp_path, without):
    other = town.trips(THERE, days=9, seed=1).drop(columns=[*without, "bike_id"])
    files = {"a.csv": other, "b.csv": TRIPS.drop(columns=without), "s.csv": town.stations()}
    assert said(load(tmp_path, files).remarks.warnings[:1], "a.csv")


def test_two_cities_in_one_file(tmp_path):
    log = load(tmp_path, {"t.csv": pd.concat([TRIPS, town.trips(THERE, days=5, seed=1)])})
    assert_reads(log, TRIPS)
    assert said(log.remarks.warnings, "another city's")
    assert not said(log.remarks.warnings, "max_km")


OTHER_TABLES = {
    "weather.csv": pd.DataFrame(
        {"station": "LFLY", "lat": 45.73, "lon": 4.94, "date": TRIPS["start_time"], "rain": 0.5}
    ),
    "shops.csv": THERE.assign(lat=THERE["lat"] + 0.69, lon=THERE["lon"] - 2.83),
    "repairs.csv": TRIPS[["bike_id", "start_time", "end_time"]],
    "rebalancing_2022.csv": town.trips(seed=2),
    "totals.csv": TRIPS.groupby(town.IDS, as_index=False).size(),
}


@pytest.mark.parametrize("name", OTHER_TABLES)
def test_other_tables_are_named_and_not_used(tmp_path, name):
    files = {"trips.csv": TRIPS.drop(columns=POINTS + NAMES), "stations.csv": town.stations()}
    log = load(tmp_path, files | {name: OTHER_TABLES[name]})
    assert_reads(log, TRIPS)
    assert said(log.remarks.warnings, "Skipped", name)
