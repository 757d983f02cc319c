"""A guess from a heading must agree with the values."""

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from tests.inputs import town
from tests.inputs.town import IDS, NAMES, POINTS, TIMES, assert_reads, changed, load, said

TRIPS = town.trips()
LISTED = {"s.csv": town.stations()}
SECONDS = (TRIPS["end_time"] - TRIPS["start_time"]).dt.total_seconds().astype(int)
CLOCKS = pd.to_datetime(SECONDS, unit="s").dt.strftime("%H:%M:%S")
HOURLY = changed(TRIPS, TIMES, lambda time: time.floor("h"))


def assert_lasts(log, seconds=SECONDS, within=0.01):
    assert np.sort(log.trips["minutes"]) == pytest.approx(np.sort(seconds) / 60, abs=within)


@pytest.mark.parametrize("heading", ["rent", "out", "hire", "usage", "rent_length"])
@pytest.mark.parametrize("values", [CLOCKS, SECONDS, SECONDS // 60], ids=["clock", "s", "min"])
def test_a_duration_is_not_a_station(tmp_path, heading, values):
    trips = HOURLY[TIMES + NAMES].set_axis(
        ["rent_time", "return_time", "rent_station", "return_station"], axis=1
    )
    log = load(tmp_path, {"t.csv": trips.assign(**{heading: values})} | LISTED)
    assert_reads(log, HOURLY)
    assert_lasts(log, within=1)


@pytest.mark.parametrize(
    "values",
    [
        TRIPS["start_time"].dt.strftime("%H:%M:%S"),
        TRIPS["start_time"].dt.hour,
        TRIPS["start_time"],
        SECONDS * 0 + 3,
    ],
    ids=["clock", "hour", "stamp", "constant"],
)
@pytest.mark.parametrize("step", ["s", "15min"])
def test_a_travel_time_need_not_be_a_duration(tmp_path, values, step):
    trips = changed(TRIPS, TIMES, lambda time: time.floor(step))
    log = load(tmp_path, {"t.csv": trips.assign(travel_time=values)})
    assert_lasts(log, (trips["end_time"] - trips["start_time"]).dt.total_seconds())


@pytest.mark.parametrize("column", TIMES)
def test_a_time_of_day_alone_is_no_duration(tmp_path, column):
    trips = TRIPS.drop(columns="end_time").assign(travel_time=TRIPS[column].dt.strftime("%X"))
    with pytest.raises(fleetsweep.InputError, match="neither an end time nor a duration"):
        load(tmp_path, {"t.csv": trips})
    if column == "end_time":
        assert_lasts(load(tmp_path, columns={"end_time": "travel_time"}))


def test_a_travel_time_can_be_a_duration(tmp_path):
    assert_lasts(
        load(tmp_path, {"t.csv": TRIPS.drop(columns="end_time").assign(travel_time=CLOCKS)})
    )


@pytest.mark.parametrize("form", ["{:%M:%S}.4", "{:%M:%S},0"])
@pytest.mark.parametrize("has_date_column", [True, False])
@pytest.mark.parametrize("cut", [slice(None, None, 3), slice(0, 170)])
def test_minutes_and_seconds_are_no_time_of_day(tmp_path, form, has_date_column, cut):
    trips = changed(TRIPS, TIMES, ("{:%X}" if has_date_column else "{}").format)
    if has_date_column:
        trips["start_date"] = trips["end_date"] = TRIPS["start_time"].dt.date
    rows = TRIPS.index[cut]
    trips.loc[rows, TIMES] = changed(TRIPS.loc[rows], TIMES, form.format)[TIMES]
    log = load(tmp_path, {"t.csv": trips})
    assert_reads(log, TRIPS.drop(rows))
    assert said(log.remarks.warnings, f"{len(rows)} of its rows", "a spreadsheet has cut")


def test_a_file_of_cut_times_is_refused_with_the_cause(tmp_path):
    trips = changed(TRIPS, TIMES, "{:%M:%S}.7".format).assign(date=TRIPS["start_time"].dt.date)
    with pytest.raises(fleetsweep.InputError, match="a spreadsheet has cut"):
        load(tmp_path, {"t.csv": trips})


@pytest.mark.parametrize("name", ["a.csv", "z.csv"])
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("without", [[], POINTS + IDS + ["trip_id", "bike_id"], POINTS + NAMES])
def test_a_file_with_no_header_takes_its_neighbours(tmp_path, name, separator, without):
    trips = TRIPS.drop(columns=without)
    bare = trips[100:].to_csv(index=False, header=False, sep=separator)
    log = load(tmp_path, {"m.csv": trips[:100], name: bare} | LISTED)
    assert_reads(log, TRIPS)
    assert said(log.remarks.notes, f"{name} has no header row", "m.csv")


def test_a_header_that_does_not_fit_is_not_taken(tmp_path):
    bare = TRIPS[100:].iloc[:, ::-1].to_csv(index=False, header=False)
    log = load(tmp_path, {"a.csv": TRIPS[:100], "b.csv": bare})
    assert_reads(log, TRIPS[:100])
    assert said(log.remarks.warnings, "b.csv", "no row of headings")


def test_the_columns_of_a_lone_file_with_no_header_can_be_named(tmp_path):
    bare = TRIPS[TIMES + POINTS].to_csv(index=False, header=False)
    with pytest.raises(fleetsweep.InputError, match="no row of headings"):
        load(tmp_path, {"t.csv": bare})
    named = {role: f"column {number}" for number, role in enumerate(TIMES + POINTS, 1)}
    assert_reads(load(tmp_path, columns=named), TRIPS)


@pytest.mark.parametrize(
    "mark",
    [
        lambda kind: {"trip_type": kind},
        lambda kind: {"trip_type": [kind]},
        lambda kind: {"trip_attributes": {"trip_type": kind}},
        lambda kind: {"trip_type": kind.upper()} if kind != "rider" else {},
    ],
)
def test_mds_trips_that_are_not_riders_are_dropped(tmp_path, mark):
    kinds = ["rider"] * 5 + ["rebalance", "maintenance"]
    records = [
        {
            **{"provider_id": "p", "device_id": f"d{t.bike_id}", "trip_id": f"t{t.trip_id}"},
            **{name: int(getattr(t, name).timestamp() - 7200) * 1000 for name in TIMES},
            "start_location": {"lat": t.start_lat, "lng": t.start_lon},
            "end_location": {"lat": t.end_lat, "lng": t.end_lon},
            **mark(kinds[t.Index % 7]),
        }
        for t in TRIPS.itertuples()
    ]
    log = load(tmp_path, {"trips.json": {"version": "2.0.0", "trips": records}})
    assert_reads(log, TRIPS[TRIPS.index % 7 < 5])
    assert (log.dropped, log.remarks.warnings) == ({"not_a_rider": 60}, [])
