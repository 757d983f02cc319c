"""Files that overlap or repeat."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs import town
from tests.inputs.town import IDS, NAMES, POINTS, TIMES, assert_reads, changed, load, said

TRIPS = town.trips()
LISTED = {"stations.csv": town.stations()}
WITHOUT = [[], ["trip_id"], ["bike_id"], ["trip_id", "bike_id"]]
HEADINGS = {
    **{"trip_id": "Rental Id", "bike_id": "Bike Number"},
    **{"start_time": "Checkout Time", "end_time": "Return Time"},
    **{"start_station_id": "From Station Id", "end_station_id": "To Station Id"},
}


def by_duration(table):
    seconds = (table["end_time"] - table["start_time"]).dt.total_seconds()
    return table.drop(columns="end_time").assign(duration_min=(seconds / 60).round())


def in_utc(time):
    return time.tz_localize("Europe/Paris").tz_convert("UTC").isoformat()


def respelled(column, form):
    return lambda table: changed(table, {column} & set(table), form.format)


REWRITTEN = {
    "the same": lambda t: t,
    "other headings": lambda t: t.rename(columns=HEADINGS).iloc[::-1, ::-1],
    "cut to the minute": lambda t: changed(t, TIMES, "{:%d/%m/%Y %H:%M}".format),
    "rounded to the minute": lambda t: changed(t, TIMES, lambda time: time.round("min")),
    "rounded to quarters": lambda t: changed(t, TIMES, lambda time: time.round("15min")),
    "cut to the hour": lambda t: changed(t, TIMES, lambda time: time.floor("h")),
    "with fractions": lambda t: changed(t, TIMES, "{}.731".format),
    "in UTC": lambda t: changed(t, TIMES, in_utc),
    "a duration for the end": by_duration,
    "padded stations": lambda t: changed(t.drop(columns=POINTS), IDS, "{:05}".format),
    "stations by name": lambda t: changed(t.drop(columns=POINTS + IDS), NAMES, str.upper),
    "short coordinates": lambda t: t.drop(columns=IDS + NAMES).round(dict.fromkeys(POINTS, 3)),
    "no ids": lambda t: t.drop(columns=["trip_id", "bike_id"], errors="ignore"),
    "another column": lambda t: t.assign(tariff="day pass"),
    "trip ids as floats": respelled("trip_id", "{}.0"),
    "trip ids with a prefix": respelled("trip_id", "R-{}"),
    "trip ids with a suffix": respelled("trip_id", "{}_lyon"),
    "trip ids in groups": respelled("trip_id", "{:,}"),
    "bike ids with a prefix": respelled("bike_id", "VLV-{:05}"),
    "bike ids with a suffix": respelled("bike_id", "{}-B"),
}


@pytest.mark.parametrize("without", WITHOUT, ids="+".join)
@pytest.mark.parametrize("form", REWRITTEN)
def test_each_trip_counts_once(tmp_path, form, without):
    trips = TRIPS.drop(columns=without)
    files = {"a.csv": trips[:150], "b.csv": REWRITTEN[form](trips[120:])}
    log = load(tmp_path, files | LISTED, date_order="day-first")
    assert (len(log.trips), log.dropped) == (210, {"duplicate": 30})
    assert said(log.remarks.notes, "a.csv", "b.csv", "overlap in 30 trips")
    assert not log.remarks.warnings


@pytest.mark.parametrize("shared", [1, 2, 5])
@pytest.mark.parametrize("without", WITHOUT, ids="+".join)
def test_a_few_trips_at_the_edge(tmp_path, shared, without):
    trips = TRIPS.drop(columns=without)
    coarse = changed(trips[100 - shared :], TIMES, lambda time: time.floor("min"))
    assert_reads(load(tmp_path, {"a.csv": trips[:100], "b.csv": coarse}), TRIPS, within=59)


def test_the_copy_with_finer_times_is_kept(tmp_path):
    coarse = changed(TRIPS, TIMES, lambda time: time.floor("min"))
    assert_reads(load(tmp_path, {"a.csv": coarse, "b.csv": TRIPS, "c.csv": coarse[50:90]}), TRIPS)


def test_a_repeated_file_is_no_lost_demand(tmp_path):
    log = load(tmp_path, {"a.csv": TRIPS, "a (1).csv": TRIPS})
    assert (len(log.trips), log.dropped, log.remarks.warnings) == (210, {"duplicate": 210}, [])


@pytest.mark.parametrize("without", WITHOUT[:3], ids="+".join)
@pytest.mark.parametrize("apart", [False, True])
def test_people_who_ride_together_both_stay(tmp_path, without, apart):
    first = changed(TRIPS, TIMES, lambda time: time.floor("min"))
    friends = first[::7].assign(trip_id=np.arange(30), bike_id=900 + np.arange(30))
    first, friends = (table.drop(columns=without) for table in (first, friends))
    both = pd.concat([first, friends])
    later = town.trips(seed=1).drop(columns=without)
    files = {"a.csv": both, "b.csv": both[::2]}
    if apart:
        files = {"a.csv": first, "b.csv": pd.concat([friends, later])}
    assert len(load(tmp_path, files).trips) == 240 + 210 * apart


def test_twins_without_ids_count_as_often_as_in_one_file(tmp_path):
    trips = TRIPS.drop(columns=["trip_id", "bike_id"])
    trips = changed(trips, TIMES, lambda time: time.floor("min") + pd.Timedelta(seconds=5))
    twins = changed(trips[:20], TIMES, lambda time: time + pd.Timedelta(seconds=9))
    exact = pd.concat([trips, twins])
    coarse = changed(exact, TIMES, lambda time: time.floor("min"))
    assert_reads(load(tmp_path, {"a.csv": coarse, "b.csv": exact}), exact)


@pytest.mark.parametrize("first", ["2022-05-16", "2022-05-02"])
def test_ids_that_start_again_in_each_file_are_no_overlap(tmp_path, first):
    other = town.trips(first=first, seed=1).assign(trip_id=TRIPS["trip_id"])
    other["bike_id"] += 100
    assert_reads(load(tmp_path, {"a.csv": TRIPS, "b.csv": other}), TRIPS, other)


def test_a_copy_with_new_row_numbers_is_an_overlap(tmp_path):
    copy = TRIPS[60:].assign(trip_id=np.arange(150))
    assert_reads(load(tmp_path, {"a.csv": TRIPS, "b.csv": copy}), TRIPS)


def test_a_copy_in_unmarked_utc_is_reported(tmp_path):
    shifted = changed(TRIPS[100:], TIMES, lambda time: time - pd.Timedelta(hours=2))
    log = load(tmp_path, {"a.csv": TRIPS[:150], "b.csv": shifted})
    assert len(log.trips) == 210
    assert said(log.remarks.warnings, "2.0 hours apart", "add `UTC` to the headings")
    marked = shifted.rename(columns={name: f"{name} UTC" for name in TIMES})
    assert_reads(log := load(tmp_path, {"b.csv": marked}), TRIPS)
    assert not log.remarks.warnings


def rewritten_at_random(table, rng):
    for name in rng.choice(list(REWRITTEN), 3, replace=False):
        if name.startswith(("trip ids", "bike ids", "another")) and table["bike_id"].dtype == int:
            table = REWRITTEN[name](table) if table["trip_id"].dtype == int else table
    table = changed(table, IDS, rng.choice(["{}", "{}.0", "{:04}", "ST-{}"]).format)
    table = table.drop(columns=[[], POINTS, POINTS + IDS, POINTS + NAMES][rng.integers(4)])
    table = table.rename(columns=HEADINGS if rng.random() < 0.5 else {})
    table = table.rename(columns=rng.choice([str.upper, str.title, str.lower]))
    return table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]


@pytest.mark.parametrize("seed", range(30))
def test_how_a_log_is_split_and_written_never_changes_what_is_read(tmp_path, seed):
    rng = np.random.default_rng(seed)
    listed = town.stations(seed=seed)
    trips = town.trips(listed, daily=rng.integers(5, 60), seed=seed, bikes=40)
    edges = [0, *np.sort(rng.integers(len(trips), size=rng.integers(1, 5))), len(trips)]
    files = {"stations.csv": listed.sample(frac=1, random_state=seed).iloc[:, rng.permutation(4)]}
    for number, name in enumerate(rng.permutation(len(edges) - 1)):
        part = trips[edges[number] : edges[number + 1] + rng.choice([1, 4, 40, 1000])]
        files[f"{name}.csv"] = rewritten_at_random(part, rng)
    log = load(tmp_path, files)
    assert_reads(log, trips)
    assert log.trips["vehicle"].nunique() == 40
    assert not log.remarks.warnings


def test_vehicle_ids_are_one_fleet_only_where_their_files_take_turns(tmp_path):
    later = changed(town.trips(first="2022-05-16", seed=1), ["bike_id"], "B-{}".format)
    log = load(tmp_path, {"a.csv": TRIPS, "b.csv": later})
    assert log.trips["vehicle"].nunique() == 20
    assert said(log.remarks.notes, "spell vehicle ids differently")
    meanwhile = changed(town.trips(seed=1), ["bike_id"], "B-{}".format)
    assert load(tmp_path, {"b.csv": meanwhile}).trips["vehicle"].nunique() == 40
