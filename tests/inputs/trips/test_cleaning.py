import pytest

import fleetsweep
from tests.scenarios.rides import PLAIN, RIDES, as_csv, assert_is, read, rows_of

HEADER = "start_time,end_time,start_lat,start_lon,end_lat,end_lon\n"
THERE = "50.9213,6.9587,50.9417,6.9571"


def log_of(folder, *spans, **settings):
    return read(folder, HEADER + "".join(f"{span},{THERE}\n" for span in spans), **settings)


def test_each_fault_is_counted_once(tmp_path):
    rows = rows_of(PLAIN)
    changes = [
        {},
        {0: "soon"},
        {1: ""},
        {1: "2024-02-30 10:00:00", 2: "Elsewhere"},
        {4: "NULL"},
        {6: "0", 7: "0"},
        {4: "52.52", 5: "13.40"},
        {4: "950.1"},
        {1: "2024-06-01 00:00:00"},
        {1: "2024-07-01 00:00:00"},
        {1: "2024-07-01 00:00:00", 5: ""},
    ]
    faulty = [[change.get(n, cell) for n, cell in enumerate(rows[1])] for change in changes]
    log = read(tmp_path, as_csv([*rows, *faulty, [*rows[1], "extra"]]))
    assert_is(log)
    assert log.dropped == {
        **{"duplicate": 1, "missing_start_time": 1, "missing_end_time": 2, "missing_location": 2},
        **{"zero_coordinates": 1, "far_away": 2, "negative_duration": 1, "too_long": 1},
        "malformed_row": 1,
    }
    assert log.faults["too_long"] == 2
    assert log.remarks.warnings[0].startswith("41% of the rows were dropped")


def test_no_usable_rows(tmp_path):
    with pytest.raises(fleetsweep.InputError, match=r"No usable rows.*1 negative duration"):
        log_of(tmp_path, "2024-06-01 10:01,2024-06-01 09:00")


def test_rounded_twins_are_trips_but_a_repeated_file_is_not(tmp_path):
    assert len(log_of(tmp_path, *["2024-06-01 10:15,2024-06-01 10:15"] * 3).trips) == 3
    (tmp_path / "copy.csv").write_bytes((tmp_path / "trips.csv").read_bytes())
    assert read(tmp_path, files=["*.csv"]).dropped == {"duplicate": 3}


@pytest.mark.parametrize(
    ("span", "start", "minutes"),
    [
        ("2024-03-31 01:55,2024-03-31 03:05", "01:55", 10),
        ("2024-10-27 02:55,2024-10-27 02:05", "02:55", 10),
        ("2024-10-27 02:10,2024-10-27 02:20", "02:10", 10),
        ("2024-10-27T00:55:00Z,2024-10-27T01:05:00Z", "02:55", 10),
        ("2024-10-27T12:00:00Z,2024-10-27 13:30:00+0100", "13:00", 30),
        ("2024-06-01 23:45,2024-06-01 24:00", "23:45", 15),
        ("45444.5,45444.75", "12:00", 360),
    ],
)
def test_local_start_and_true_duration(tmp_path, span, start, minutes):
    trip = log_of(tmp_path, span).trips.iloc[0]
    assert (f"{trip['start']:%H:%M}", trip["minutes"]) == (start, minutes)


def test_times_without_an_offset_can_be_utc(tmp_path):
    log = log_of(tmp_path, "2024-06-01 10:01,2024-06-01 10:09", clock="utc")
    assert log.trips["start"][0].hour == 12


def test_an_open_date_order_is_reported_until_it_is_set(tmp_path):
    span = "03/04/2024 10:01,03/04/2024 10:09"
    guessed, settled = log_of(tmp_path, span), log_of(tmp_path, span, date_order="month-first")
    assert guessed.trips["start"][0].month == 4
    assert "trips.date_order" in guessed.remarks.warnings[0]
    assert settled.trips["start"][0].month == 3
    assert not settled.remarks.warnings


def test_one_late_day_settles_the_order_of_a_file(tmp_path):
    log = log_of(tmp_path, "03/04/2024 10:01,03/04/2024 10:09", "3/14/2024 1:01,3/14/2024 1:09")
    assert list(log.trips["start"].dt.day) == [4, 14]
    assert not log.remarks.warnings


def test_a_duration_without_a_unit_is_reported(tmp_path):
    log = read(tmp_path, as_csv(rows_of(PLAIN.replace("ended_at={e}", "duration={min}"))))
    assert_is(log)
    assert log.guesses == {"duration_unit": "minutes"}


@pytest.mark.parametrize(
    ("points", "warning"),
    [
        ("10.7512,59.9213,10.7612,59.9313", "look swapped"),
        ("-118.2471,34.0521,-118.2531,34.0451", "swapped back"),
        ("50.92,6.96,50.94,6.95", "coarser than the zones"),
    ],
)
def test_doubtful_coordinates_raise_a_warning(tmp_path, points, warning):
    (tmp_path / "t.csv").write_text(f"{HEADER}2024-06-01 10:01,2024-06-01 10:09,{points}\n")
    with pytest.warns(UserWarning, match=warning):
        fleetsweep.inspect(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("delimiter", "spelled"), [(",", '"1,200"'), (";", "1.200"), (";", "1200,0")]
)
def test_thousands_marks_in_durations(tmp_path, delimiter, spelled):
    text = f"{HEADER}2024-06-01 10:01,@,{THERE}\n".replace("end_time", "duration_sec")
    assert (
        read(tmp_path, text.replace(",", delimiter).replace("@", spelled)).trips["minutes"][0] == 20
    )


def test_one_operator_can_be_kept(tmp_path):
    rows = rows_of(PLAIN + "|provider_name=A", RIDES[:9])
    rows += rows_of(PLAIN + "|provider_name=B", RIDES[9:])[1:]
    assert "several operators" in read(tmp_path, as_csv(rows)).remarks.warnings[0]
    assert_is(read(tmp_path, operator="b"), RIDES[9:])
