"""How many vehicles and docks a feed or a table gives."""

from itertools import permutations

import h3
import numpy as np
import pandas as pd
import pytest

import fleetsweep
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.scenarios.positions import read_capacity, read_positions
from tests.inputs import town
from tests.inputs.town import feed, save

LISTED = town.stations(count=4).rename(columns={"id": "station_id"})
ZONES = [h3.latlng_to_cell(row.lat, row.lon, 9) for row in LISTED.itertuples()]
COUNTS = np.array([3, 0, 7, 2])


def standing(folder, status, name="station_status.json"):
    save(folder, {"station_information.json": feed("stations", LISTED), name: status})
    return read_positions(folder / name, ZONES, ["bike"])[0].tolist()


def docks(folder, listed, name="s.csv", **settings):
    save(folder, {name: listed})
    return read_capacity(folder / name, ZONES, TripSettings(**settings), Remarks()).tolist()


@pytest.mark.parametrize("total", ["num_bikes_available", "num_vehicles_available"])
def test_the_order_of_keys_never_changes_the_count(tmp_path, total):
    counts = {total: COUNTS, "num_scooters_available": 0, "num_ebikes_available": COUNTS // 2}
    status = LISTED[["station_id"]].assign(**counts, num_docks_available=9, num_bikes_disabled=1)
    for order in list(permutations(status.columns))[::61]:
        assert standing(tmp_path, feed("stations", status[list(order)])) == COUNTS.tolist()


@pytest.mark.parametrize("order", [1, -1])
def test_counts_by_kind_with_no_total_are_added(tmp_path, order):
    status = LISTED[["station_id"]].assign(available_bikes=COUNTS, available_scooters=1)
    assert standing(tmp_path, status.iloc[:, ::order], "now.csv") == (COUNTS + 1).tolist()


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("spelling", ["{}", "{:02}"])
def test_a_station_that_is_listed_twice_has_its_latest_count(tmp_path, order, spelling):
    now = LISTED[["station_id"]].assign(num_bikes_available=COUNTS, last_reported=1_651_485_500)
    stale = now.assign(num_bikes_available=9, last_reported=1_651_480_000)
    stale["station_id"] = stale["station_id"].map(spelling.format)
    assert standing(tmp_path, feed("stations", pd.concat([now, stale])[::order])) == COUNTS.tolist()


@pytest.mark.parametrize("name", ["now.csv", "now.json"])
def test_repeats_with_no_time_count_once(tmp_path, name):
    status = pd.concat([LISTED[["station_id"]].assign(num_bikes_available=COUNTS)] * 2)
    status = status if name.endswith("csv") else {"data": {"stations": status.to_dict("records")}}
    assert standing(tmp_path, status, name) == COUNTS.tolist()


def test_docks_of_a_station_that_is_listed_twice_count_once(tmp_path):
    listed = LISTED.assign(capacity=COUNTS + 10)
    twice = pd.concat([listed, listed.assign(lat=listed["lat"] + 1e-5)])
    assert docks(tmp_path, feed("stations", twice), "s.json") == (COUNTS + 10).tolist()


def test_docks_of_a_station_that_moved_count_at_its_latest_place(tmp_path):
    listed = LISTED.assign(capacity=10, valid_from="2022-01-01")
    earlier = listed[:1].assign(station_id=2, valid_from="2019-01-01")
    assert docks(tmp_path, pd.concat([listed, earlier])) == [10] * 4


@pytest.mark.parametrize(
    "heading",
    [
        "dockcount",
        "total_bases",
        "RackQnty",
        "dpcapacity",
        "nbDocks",
        "totalDocks",
        "bike_stands",
        "Total_Docks",
        "num_docks",
        "no_of_docks",
        "NbBornettes",
        "slots",
        "거치대수",
        "總停車格",
        "Kapasiteet",
        "docking_points",
        "# of Racks",
        "Capacité de la station",
        "Number of docks",
    ],
)
def test_headings_for_docks(tmp_path, heading):
    others = {"free_docks": 2, "available_bike_stands": 1, "dock_id": 77}
    assert docks(tmp_path, LISTED.assign(**others, **{heading: 15})) == [15] * 4


def test_an_option_names_the_docks(tmp_path):
    with pytest.raises(fleetsweep.InputError, match=r"trips\.columns\.station_capacity"):
        docks(tmp_path, LISTED.assign(yuva=15))
    assert docks(tmp_path, LISTED.assign(yuva=15), columns={"station_capacity": "yuva"}) == [15] * 4


def series(headings):
    """Two polls: the station, its docks, its bikes, its free docks, and the time."""
    polls = [(COUNTS, "2022-05-02 08:00:00"), (COUNTS + 1, "2022-05-02 08:10:00")]
    rows = [[n + 1, 20, k, 20 - k, time] for counts, time in polls for n, k in enumerate(counts)]
    return pd.DataFrame(rows, columns=headings.split())


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "headings",
    [
        "sno total available_rent_bikes available_return_bikes infoTime",
        "sno tot sbi bemp mday",
        "sno Quantity available_rent_bikes available_return_bikes srcUpdateTime",
        "number bike_stands available_bikes available_bike_stands last_update",
        "id nbDocks nbBikes nbEmptyDocks timestamp",
        "station_id total_docks bikes_available docks_available time",
        "id totalDocks availableBikes availableDocks lastCommunicationTime",
        "id slots free_bikes empty_slots timestamp",
        "stationcode capacity numbikesavailable numdocksavailable duedate",
        "id total_bases dock_bikes free_bases date",
        "stationId rackTotCnt parkingBikeTotCnt shared time",
        "StationID Capacity AvailableRentBikes AvailableReturnBikes UpdateTime",
    ],
)
def test_operators_own_status_tables(tmp_path, headings, order):
    save(tmp_path, {"now.csv": series(headings).iloc[:, ::order], "s.csv": LISTED})
    flows = fleetsweep.flows(tmp_path / "now.csv", stations=tmp_path / "s.csv")
    assert flows.groupby("time")["available"].sum().tolist() == [12, 16]


def test_options_name_the_columns_of_a_status_table(tmp_path, cli):
    save(tmp_path, {"now.csv": series("durak yuva dolu bos zaman"), "s.csv": LISTED})
    command = ["flows", tmp_path / "now.csv", "--stations", tmp_path / "s.csv", "--format", "csv"]
    assert "trips.columns.feed_station and feed_count (--column)" in cli(*command).err
    printed = cli(*command, "--column", "feed_station=durak", "--column", "feed_count=dolu")
    assert sum(int(row.split(",")[3]) for row in printed.out.splitlines()[1:]) == 12 + 16


def test_a_feed_that_goes_by_another_key_of_the_list(tmp_path):
    listed = LISTED.assign(station_id=LISTED["station_id"].map("lyon:{}".format))
    status = LISTED[["station_id"]].assign(num_bikes_available=COUNTS)
    save(tmp_path, {"s.csv": listed, "now.json": feed("stations", status)})
    flows = fleetsweep.flows(tmp_path / "now.json", stations=tmp_path / "s.csv", resolution=9)
    assert flows.set_index("zone")["available"][ZONES].tolist() == COUNTS.tolist()


@pytest.mark.parametrize("key", ["vehicles_status", "vehicles"])
def test_mds_vehicle_status(tmp_path, key):
    def at(station, time):
        point = {"lat": LISTED["lat"][station], "lng": LISTED["lon"][station]}
        return {"timestamp": 1_651_485_000_000 + time, "location": point}

    states = ["available", "available", "on_trip", "reserved", "non_operational", "removed"]
    rows = [
        {
            **{"device_id": f"d{n}", "provider_id": "p"},
            "last_event": {"vehicle_state": state, "event_types": ["located"], **at(3, n)},
            "last_telemetry": at(n % 3, 60_000 * (n + 1)),
        }
        for n, state in enumerate(states)
    ]
    status = {"version": "2.0.0", "last_updated": 1_651_485_600_000, key: rows}
    assert standing(tmp_path, status, "status.json") == [1, 1, 0, 0]
