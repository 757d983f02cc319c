"""Stations as zones, with their docks, and tonight's vehicles at them."""

import json
import pickle
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

from fleetsweep import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.scenarios.city import NO_LIMIT, build_city
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from fleetsweep.storage.groups import decode_dataset, encode_dataset
from fleetsweep.studies.dynamic_pricing.grid import SpotGrid
from fleetsweep.studies.relocation.walks import walks_within
from tests.zones.docked import STATIONS, TONIGHT, ZONES, write_system

BY_ID = {"files": ["trips.csv"], "stations": "stations.csv"}


@pytest.fixture
def trips(tmp_path):
    return write_system(tmp_path)


@pytest.fixture
def city_of(tmp_path, trips):
    """Fits the files as they are now, and returns the city as a worker gets it from a store."""

    def fitted(start="even", count=12, trips=BY_ID, **zones):
        zones = {"method": "stations"} | zones
        settings = CitySettings(study="x", trips=trips, zones=zones, fleet={"start": start})
        bikes = {"bike": VehicleSettings(count=count)}
        stored = decode_dataset(encode_dataset(fit_city(settings, bikes, InputFiles(tmp_path))))
        return pickle.loads(pickle.dumps(build_city(settings, bikes, stored)))

    return fitted


def with_points(trips, names):
    """The log as operators publish it who give no list of stations."""
    stations = STATIONS.set_index("station_id")
    for side in ("start", "end"):
        own = stations.loc[trips.pop(f"{side}_station_id")]
        trips[[f"{side}_lat", f"{side}_lon"]] = own[["lat", "lon"]].to_numpy()
        if names:
            trips[f"{side}_station_name"] = own["name"].to_numpy()
    return trips


def test_each_station_of_the_town_is_a_zone_with_its_own_docks_and_trips(city_of, trips):
    city = city_of(capacity="stations.csv")
    assert city.zones == ZONES
    assert city.places == ("Pier", "Ferry", "Market", "School", "Annex")
    assert city.capacity.tolist() == [12, 14, 16, 18, 20]
    assert city.lat.tolist() == STATIONS["lat"][:5].tolist()
    logged = trips["start_station_id"].value_counts(normalize=True).reindex(ZONES, fill_value=0)
    fitted = np.bincount(city.demand.cells.origin, city.demand.rates, 5) / city.demand.rates.sum()
    assert fitted == pytest.approx(logged.to_numpy(), abs=0.01)


def test_a_station_that_is_listed_twice_has_the_docks_of_its_last_row(city_of, tmp_path):
    rows = pd.concat([STATIONS, STATIONS[:1].assign(capacity=30)])
    rows.assign(capacity=rows["capacity"].mask(rows["name"] == "Market")).to_csv(
        tmp_path / "docks.csv", index=False
    )
    city = city_of(capacity="docks.csv")
    docks = dict(zip(city.zones, city.capacity.tolist(), strict=True))
    assert docks == {"01": 30, "02": 14, "03": NO_LIMIT, "04": 18, "05": 20}


def test_stations_at_one_point_share_a_zone_and_their_docks(city_of, tmp_path):
    twin = STATIONS[3:4].assign(station_id="07", capacity=5)
    pd.concat([STATIONS, twin]).to_csv(tmp_path / "stations.csv", index=False)
    city = city_of(capacity="stations.csv")
    assert (city.zones, city.capacity[3]) == (ZONES, 23)
    assert any("same coordinates" in note and "07" in note for note in city.notes)


@pytest.mark.parametrize("names", [True, False])
def test_without_a_list_the_log_gives_the_stations(city_of, trips, tmp_path, names):
    with_points(trips, names).to_csv(tmp_path / "trips.csv", index=False)
    city, used = city_of(trips={"files": ["trips.csv"]}), STATIONS[:4]
    assert sorted(zip(city.lat, city.lon, strict=True)) == sorted(
        zip(used["lat"], used["lon"], strict=True)
    )
    assert set(city.places) == (set(used["name"]) if names else {""})


def test_a_station_that_the_list_lacks_is_added_with_a_note(city_of, trips, tmp_path):
    with_points(trips, names=True).to_csv(tmp_path / "trips.csv", index=False)
    STATIONS.drop(3).to_csv(tmp_path / "docks.csv", index=False)
    city = city_of(trips={"files": ["trips.csv"]}, capacity="docks.csv")
    assert (city.zones[-1], city.capacity[-1]) == ("School", NO_LIMIT)
    assert any("the list lacks" in note and "School" in note for note in city.notes)


def test_a_free_floating_fleet_is_sent_to_cells(city_of, trips, tmp_path):
    trips, rng = with_points(trips, names=False), np.random.default_rng(0)
    trips[["start_lat", "end_lat"]] += rng.uniform(0, 0.02, (len(trips), 2))
    trips.to_csv(tmp_path / "trips.csv", index=False)
    with pytest.raises(InputError, match=r'free-floating fleet, set zones.method = "h3"'):
        city_of(trips={"files": ["trips.csv"]})


def test_neighbours_in_one_cell_stay_apart_for_walks_and_prices(city_of):
    zones = city_of().zones
    walks = walks_within(zones, 0.38)
    reached = [walks[1][first:end].tolist() for first, end in walks[0][:, 0]]
    assert reached == [[0, 1, 2], [1, 0, 2], [2, 1, 0], [3], [4]]
    assert SpotGrid.of(zones).zone.tolist() == [0, 1, 2, 3, 4]


def test_latest_is_where_each_vehicles_last_trip_ended(city_of):
    assert city_of("latest", count=None).initial.tolist() == [list(TONIGHT)]
    by_cell = city_of("latest", count=None, method="h3", resolution=9)
    assert by_cell.initial[0, by_cell.places.index("School")] == 9


def test_latest_leaves_out_the_vehicles_that_were_seen_longest_ago(city_of, trips, tmp_path):
    retired = trips[:1].assign(bike_id="retired", end_station_id="02")
    pd.concat([retired, trips]).to_csv(tmp_path / "trips.csv", index=False)
    assert city_of("latest", count=None).initial.tolist() == [list(TONIGHT)]
    assert city_of("latest", count=10).initial.tolist() == [[0, 0, 1, 9, 0]]
    everyone = city_of("latest", count=20)
    assert everyone.initial.tolist() == [[1, 1, 2, 9, 0]]
    assert any("count is 20, but fleet.start has 13" in text for text in everyone.warnings)


def test_latest_needs_vehicle_ids(city_of, trips, tmp_path):
    trips.drop(columns="bike_id").to_csv(tmp_path / "trips.csv", index=False)
    with pytest.raises(InputError, match=r"no ids that last.*trips.columns.vehicle_id"):
        city_of("latest")


def test_a_file_named_latest_is_read_as_positions(city_of, tmp_path):
    (tmp_path / "latest").write_text("zone,count\n02,12\n")
    assert city_of("latest").initial.tolist() == [[0, 12, 0, 0, 0]]


def test_a_table_of_positions_may_give_ids_names_or_points(city_of, tmp_path):
    (tmp_path / "named.csv").write_text("zone,count\n01,1\nferry,2\nSchool,9\n")
    assert city_of("named.csv").initial.tolist() == [[1, 2, 0, 9, 0]]
    (tmp_path / "points.csv").write_text("lat,lon,count\n48.8501,2.35,5\n48.863,2.36,7\n")
    city = city_of("points.csv")
    assert city.initial.tolist() == [[0, 5, 0, 7, 0]]
    assert any("7 vehicles at none of the study's stations" in text for text in city.warnings)


def test_a_live_feed_of_bare_ids_is_placed_by_the_studys_stations(city_of, trips, tmp_path):
    with_points(trips, names=True).to_csv(tmp_path / "trips.csv", index=False)
    rows = zip(ZONES, TONIGHT, strict=True)
    stations = [{"station_id": zone, "num_bikes_available": count} for zone, count in rows]
    feed = {"last_updated": 1713736800, "data": {"stations": stations}}
    (tmp_path / "station_status.json").write_text(json.dumps(feed))
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as web:
        threading.Thread(target=web.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{web.server_port}/station_status.json"
        try:
            city = city_of(url, trips={"files": ["trips.csv"]}, capacity="stations.csv")
        finally:
            web.shutdown()
    assert city.initial.tolist() == [list(TONIGHT)]
