"""Station lists that change, repeat an id, or belong to another year or city."""

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from tests.inputs import town
from tests.inputs.town import IDS, NAMES, POINTS, assert_reads, feed, load, said

OLD = town.stations()
NEW = OLD.copy()
NEW.loc[0, ["name", "lat", "lon"]] = "Vineyard", 45.80, 4.90
BEFORE, AFTER = town.trips(OLD, "2021-05-03"), town.trips(NEW, "2022-05-02", seed=1)
ELSEWHERE = town.stations(town.TURIN, seed=1)


def by_id(trips):
    return trips.drop(columns=POINTS + NAMES)


@pytest.mark.parametrize(
    "names",
    [
        ("2021/trips.csv", "2021/stations.csv", "2022/trips.csv", "2022/stations.csv"),
        ("old/trips.csv", "old/stations.csv", "new/trips.csv", "new/stations.csv"),
        ("b.csv", "stations_2021.csv", "a.csv", "stations_2022.csv"),
        ("trips/b.csv", "lists/2021Q2.csv", "trips/a.csv", "lists/2022Q2.csv"),
        ("b.csv", "stations-2021-01-01.csv", "a.csv", "stations-2022-01-01.csv"),
        ("b.csv", "stations_2021.csv", "a.csv", "stations.csv"),
        ("trips2021.csv", "2021/stations.csv", "trips2022.csv", "2022/stations.csv"),
    ],
)
def test_each_year_goes_by_its_own_list(tmp_path, names):
    log = load(tmp_path, dict(zip(names, [by_id(BEFORE), OLD, by_id(AFTER), NEW], strict=True)))
    assert_reads(log, BEFORE, AFTER)
    assert not log.remarks.warnings


def test_one_file_over_two_years(tmp_path):
    trips = by_id(pd.concat([BEFORE, AFTER]))
    files = {"t.csv": trips, "stations_2021.csv": OLD, "stations_2022.csv": NEW}
    assert_reads(load(tmp_path, files), BEFORE, AFTER)


def test_feeds_go_by_their_own_time_stamps(tmp_path):
    lists = {"x.json": feed("stations", OLD, 1_620_000_000), "w.json": feed("stations", NEW)}
    files = {"t.csv": by_id(pd.concat([BEFORE, AFTER]))} | lists
    assert_reads(load(tmp_path, files), BEFORE, AFTER)


def test_stations_option_takes_a_folder_or_pattern(tmp_path):
    files = {"t.csv": by_id(pd.concat([BEFORE, AFTER])), "s/2021.csv": OLD, "s/2022.csv": NEW}
    assert_reads(load(tmp_path, files, stations="s"), BEFORE, AFTER)
    assert_reads(load(tmp_path, stations="s/*.csv"), BEFORE, AFTER)


def test_lists_that_disagree_are_refused_until_they_are_dated(tmp_path):
    trips = by_id(BEFORE).assign(end_time=BEFORE["start_time"] + np.timedelta64(40, "m"))
    with pytest.raises(fleetsweep.InputError, match=r"a\.csv and .*b\.csv .*year or month in its"):
        load(tmp_path, {"t.csv": trips, "stations_a.csv": NEW, "stations_b.csv": OLD})
    assert_reads(load(tmp_path, stations="stations_b.csv"), BEFORE)
    (tmp_path / "stations_a.csv").rename(tmp_path / "stations_2022.csv")
    (tmp_path / "stations_b.csv").rename(tmp_path / "stations_2021.csv")
    assert_reads(load(tmp_path), BEFORE)


def test_a_name_outweighs_an_id_that_was_given_to_another(tmp_path):
    listed = pd.concat([NEW, OLD[:1].assign(id=77)])
    log = load(tmp_path, {"t.csv": BEFORE.drop(columns=POINTS), "s.csv": listed})
    assert_reads(log, BEFORE)
    assert said(log.remarks.notes, "went by name", "'1 Abbey'")


def test_an_id_under_an_unknown_name_is_reported(tmp_path):
    log = load(tmp_path, {"t.csv": BEFORE.drop(columns=POINTS), "s.csv": NEW})
    assert said(log.remarks.warnings, "other names", "'1 Abbey'")
    listed = pd.concat([NEW, OLD[:1]])
    assert_reads(log := load(tmp_path, {"s.csv": listed}), BEFORE)
    assert not log.remarks.warnings


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("told_by", ["name", "valid_from", "install_date", "year", "valid_to"])
def test_an_id_that_moved_is_two_stations(tmp_path, told_by, order):
    trips, listed = pd.concat([BEFORE, AFTER]), pd.concat([OLD, NEW[:1]])
    dates = {"year": [2021] * 12 + [2022], "valid_to": ["2021-12-31"] + [""] * 12}
    if told_by != "name":
        listed[told_by] = dates.get(told_by, ["2020-03-01"] * 12 + ["2022-01-15"])
    written = trips.drop(columns=POINTS + NAMES * (told_by != "name"))
    log = load(tmp_path, {"t.csv": written, "s.csv": listed[::order]})
    assert_reads(log, trips)
    assert not log.remarks.warnings


def test_an_id_in_two_places_with_no_dates_is_reported(tmp_path):
    listed = pd.concat([OLD, NEW[:1]])
    log = load(tmp_path, {"t.csv": by_id(BEFORE), "s.csv": listed})
    assert said(log.remarks.warnings, "more than one place", "`valid_from`")


def test_a_station_keeps_its_earlier_name(tmp_path):
    listed = pd.concat([OLD, OLD[:2].assign(name=["Priory", "Distillery"])])
    log = load(tmp_path, {"t.csv": BEFORE.drop(columns=POINTS + IDS), "s.csv": listed})
    assert_reads(log, BEFORE)


@pytest.mark.parametrize("name", ["a.csv", "z.csv"])
@pytest.mark.parametrize("without", [POINTS, POINTS + NAMES])
def test_another_citys_list_is_set_aside(tmp_path, name, without):
    log = load(tmp_path, {"t.csv": BEFORE.drop(columns=without), "m.csv": OLD, name: ELSEWHERE})
    assert_reads(log, BEFORE)
    assert said(log.remarks.warnings, "another city's stations", name)


def test_two_cities_lists_are_refused_if_nothing_tells(tmp_path):
    twin = OLD.assign(lat=OLD["lat"] - 2)
    with pytest.raises(fleetsweep.InputError, match=r"a\.csv and in .*b\.csv.*--stations"):
        load(tmp_path, {"t.csv": by_id(BEFORE), "a.csv": twin, "b.csv": OLD})
    assert_reads(load(tmp_path, stations="b.csv"), BEFORE)


def test_another_citys_list_fills_no_gaps(tmp_path):
    log = load(tmp_path, {"t.csv": by_id(BEFORE), "a.csv": ELSEWHERE, "b.csv": OLD[:-1]})
    assert_reads(log, BEFORE[(BEFORE[IDS] < 12).all(axis=1)])
    assert set(log.dropped) == {"unmatched_station"}


def test_only_another_citys_list_is_reported(tmp_path):
    log = load(tmp_path, {"t.csv": BEFORE.drop(columns=POINTS), "s.csv": ELSEWHERE})
    assert said(log.remarks.warnings, "share ids but not names")
