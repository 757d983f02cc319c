"""Feeds written after the GBFS specification, versions 1 to 3."""

import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import h3
import pytest

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.scenarios.city import NO_LIMIT, build_city
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.scenarios.positions import read_positions
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from tests.scenarios.rides import PLAIN, STOPS, as_csv, read, rows_of

ZONES = [h3.latlng_to_cell(stop.lat, stop.lon, 8) for stop in STOPS]
NOON = 1_718_013_600


def write(path, key, rows, updated=NOON):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"last_updated": updated, "ttl": 0, "data": {key: rows}}))
    return path


def at(stop, **fields):
    return {"lat": STOPS[stop].lat, "lon": STOPS[stop].lon, **fields}


def write_stations(folder):
    listed = [at(n, station_id=STOPS[n].id, name=STOPS[n].name, capacity=10 + n) for n in range(3)]
    write(folder / "station_information.json", "stations", listed)
    by_type = [{"vehicle_type_id": "b", "count": 3}, {"vehicle_type_id": "s", "count": 1}]
    status = [
        {"num_bikes_available": 4, "num_bikes_disabled": 1, "vehicle_types_available": by_type},
        {"num_bikes_available": 0, "num_docks_available": 11, "is_installed": 1},
        {"num_bikes_available": 9, "is_installed": 0},
    ]
    status = [{"station_id": STOPS[n].id, **row} for n, row in enumerate(status)]
    types = [("b", "bicycle"), ("s", "scooter")]
    kinds = [{"vehicle_type_id": key, "form_factor": form} for key, form in types]
    write(folder / "vehicle_types.json", "vehicle_types", kinds)
    return write(folder / "station_status.json", "stations", status)


@pytest.mark.parametrize(
    ("key", "id_key", "yes", "no", "updated"),
    [
        ("bikes", "bike_id", 1, 0, NOON),
        ("bikes", "bike_id", True, False, NOON),
        ("vehicles", "vehicle_id", True, False, "2024-06-10T12:00:00+02:00"),
    ],
)
def test_free_vehicles(tmp_path, key, id_key, yes, no, updated):
    states = [(0, no, no), (0, no, no), (1, yes, no), (2, no, yes), (3, no, no)]
    rows = [
        at(stop, is_disabled=disabled, is_reserved=reserved, **{id_key: f"v{n}"})
        for n, (stop, disabled, reserved) in enumerate(states)
    ]
    path = write(tmp_path / "feed.json", key, rows, updated)
    assert read_positions(path, ZONES, ["bike"]).tolist() == [[2, 0, 0, 1]]


def test_stations_with_the_files_beside_them(tmp_path):
    positions = read_positions(write_stations(tmp_path), ZONES, ["scooter", "bicycle"])
    assert positions.tolist() == [[1, 0, 0, 0], [3, 0, 0, 0]]


def test_a_system_at_a_url_counts_docked_vehicles_once(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write_stations(tmp_path)
    vehicles = [{"vehicle_id": "docked", "station_id": "101"}, at(3, vehicle_id="free")]
    write(tmp_path / "vehicle_status.json", "vehicles", vehicles, NOON + 5)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as web:
        threading.Thread(target=web.serve_forever, args=[0.01], daemon=True).start()
        base = f"http://127.0.0.1:{web.server_port}"
        feeds = [{"name": path.stem, "url": f"{base}/{path.name}"} for path in tmp_path.iterdir()]
        write(tmp_path / "gbfs.json", "en", {"feeds": feeds})
        try:
            assert read_positions(f"{base}/gbfs.json", ZONES, ["v"]).tolist() == [[4, 0, 0, 1]]
            assert read_positions(f"{base}/station_status.json", ZONES, ["v"]).sum() == 4
            with pytest.raises(fleetsweep.InputError, match=r"gone\.json: HTTP Error 404"):
                read_positions(f"{base}/gone.json?key=secret", ZONES, ["v"])
        finally:
            web.shutdown()


def test_counts_by_named_zone(tmp_path):
    (path := tmp_path / "now.csv").write_text(
        "Counted by;night shift\nZone;Vehicle;Count\nb;car;2\nA;bike;5\nA;bike;1\n"
    )
    assert read_positions(path, ["A", "B"], ["bike", "car"]).tolist() == [[6, 0], [0, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("zone,vehicle,count\nNorht,bike,1\n", "Did you mean 'North'"),
        ("zone,vehicle,count\nNorth,bike,-1\n", "row 1: count is '-1'"),
        ("zone,vehicle,count\nNorth,bike,1\nNorth,car,many\n", "row 2: count is 'many'"),
        ("zone,vehicle,count\nNorth,tram,1\n", "'tram' match none"),
        ("lat,lon\n50.9,6.9\n", "names with no place on a map"),
        (as_csv(rows_of(PLAIN))[:300], "No vehicle positions"),
        ("a,b\n1,2\n", "No vehicle positions"),
    ],
)
def test_bad_positions(tmp_path, text, cause):
    (path := tmp_path / "now.csv").write_text(text)
    with pytest.raises(fleetsweep.InputError, match=cause):
        read_positions(path, ["North"], ["bike", "car"])


def test_vehicles_outside_the_zones(tmp_path):
    (path := tmp_path / "now.csv").write_text("lat,lon\n50.9130,6.9587\n51.5,7.5\n")
    with pytest.warns(UserWarning, match="left out 1 of 2"):
        assert read_positions(path, ZONES, ["bike"]).tolist() == [[1, 0, 0, 0]]


def test_a_feed_gives_a_study_its_start_and_capacities(tmp_path):
    status = write_stations(tmp_path).name
    (tmp_path / "t.csv").write_text(as_csv(rows_of(PLAIN)))
    tables = {"trips": {"files": ["t.csv"]}, "zones": {"capacity": status}}
    settings = CitySettings(study="x", fleet={"start": status}, **tables)
    vehicles, files = {"bike": VehicleSettings(count=50)}, InputFiles(tmp_path)
    city = build_city(settings, vehicles, fit_city(settings, vehicles, files))
    order = [city.zones.index(zone) for zone in ZONES]
    assert city.initial[0, order].tolist() == [4, 0, 0, 0]
    assert "count is 50, but fleet.start has 4" in city.warnings[-1]
    assert city.capacity[order].tolist() == [10, 11, 12, NO_LIMIT]
    assert tmp_path / "station_information.json" in files.used


def write_series(folder, rotating):
    """Vehicle 0 rides from stop 0 to 1 out of sight, 1 hops from 2 to 3, and the rest drift."""
    for step, stops in enumerate([[0, 2, 0, 3], [None, 3, 0, 3], [1, 3, 0, 3]]):
        rows = [
            at(stop, bike_id=f"v{n}-{step * rotating}") | {"lat": STOPS[stop].lat + step * 2e-5}
            for n, stop in enumerate(stops)
            if stop is not None
        ]
        write(folder / f"{step}.json", "bikes", rows, NOON + 600 * step)


def test_flows_are_the_same_whether_or_not_ids_rotate(tmp_path):
    write_series(tmp_path / "kept", rotating=False)
    write_series(tmp_path / "rotating", rotating=True)
    flows = fleetsweep.flows(tmp_path)
    assert set(flows["operator"]) == {"kept", "rotating"}
    for _, own in flows.groupby("operator"):
        totals = own.groupby("zone")[["available", "inflow", "outflow"]].sum().loc[ZONES]
        assert totals.to_numpy().tolist() == [[4, 0, 1], [1, 1, 0], [1, 0, 1], [5, 1, 0]]


def test_trips_follow_only_from_lasting_ids(tmp_path):
    write_series(tmp_path / "kept", rotating=False)
    write_series(tmp_path / "rotating", rotating=True)
    trips = read(tmp_path, files=["kept"]).trips
    routes = sorted(zip(trips["start_lon"], trips["end_lon"], strict=True))
    assert routes == [(STOPS[2].lon, STOPS[3].lon), (STOPS[0].lon, STOPS[1].lon)]
    assert trips["start"].between("2024-06-10 12:00", "2024-06-10 12:10").all()
    study = fleetsweep.init(tmp_path / "kept", tmp_path / "study.toml")
    assert "count = 4 " in study.read_text()
    with pytest.raises(fleetsweep.InputError, match="keep their ids"):
        read(tmp_path, files=["rotating"])
