"""What takes a zone's name for a place must work for groups of cells too."""

import json
import pickle
from pathlib import Path

import h3
import numpy as np
import pandas as pd
import pytest

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.reports.page.geometry import CellProjection
from fleetsweep.scenarios.city import build_city
from fleetsweep.scenarios.holdout import Holdout, held_out_day, hold_out
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.scenarios.positions import read_positions
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from fleetsweep.storage.groups import decode_dataset, encode_dataset
from fleetsweep.zones.groups import CellGroup, cells_in, zone_areas_km2
from fleetsweep.zones.zoning import locate
from tests.zones.towns import MIDDLE, collection, road, street, trips_of

EXAMPLE = Path(fleetsweep.__file__).parents[2] / "examples" / "zoning.toml"
HOMES, JOBS, LONE = street(3), street(3, row=1), street(1, row=-9)[0]
BIKES = {"bike": VehicleSettings(count=30)}
STUDY = """study = "relocation"
trips.files = ["trips.csv"]
zones = { method = "similarity", roads = "roads.geojson" }
demand.period_minutes = 720
vehicles.bike = { count = 30, fare = 3.0, move_cost = 0.1 }
scenarios = { train = 10, test = 10 }
"""


@pytest.fixture
def folder(tmp_path):
    """Ten days, each with nine rides to work and one to a lone cell."""
    day = [*zip(3 * HOMES, 3 * JOBS, strict=True), (HOMES[0], LONE)]
    rides = [(*ends, 24 * d + 8 + n / 10) for d in range(10) for n, ends in enumerate(day)]
    trips = trips_of(rides).drop(columns=["vehicle", "start_name", "end_name"])
    trips = trips.rename(columns={"start": "started_at", "end": "ended_at"})
    trips.to_csv(tmp_path / "trips.csv", index=False)
    (tmp_path / "roads.geojson").write_text(collection(road(*HOMES), road(*JOBS)))
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def settings_of(zones=None, **tables):
    zones = {"method": "similarity", "roads": "roads.geojson"} | (zones or {})
    return CitySettings(study="x", trips={"files": ["trips.csv"]}, zones=zones, **tables)


def points(cells, **columns):
    return pd.DataFrame(map(h3.cell_to_latlng, cells), columns=["lat", "lon"]).assign(**columns)


def homes_first(zones):
    return np.argsort([HOMES[0] not in cells_in(zone) for zone in zones])


def test_zones_keep_their_cells_in_a_store_and_on_a_worker(folder):
    stored = decode_dataset(encode_dataset(fit_city(settings_of(), BIKES, InputFiles(folder))))
    city = pickle.loads(pickle.dumps(build_city(settings_of(), BIKES, stored)))
    homes, jobs = homes_first(city.zones)
    assert city.zones[homes] == f"{HOMES[0]}+2"
    assert city.demand.rates.sum() == pytest.approx(9)
    assert "Dropped 1 isolated cell of 7, and with them 10 trips" in city.warnings[0]
    lat, lon = points([*HOMES, *JOBS, street(4, row=2)[3], LONE]).to_numpy().T
    assert locate(lat, lon, city.zones).tolist() == 3 * [homes] + 3 * [jobs] + [-1, -1]
    assert locate(lat, lon, city.zones, within_km=1)[-2:].tolist() == [jobs, -1]
    assert zone_areas_km2(city.zones)[jobs] == pytest.approx(3 * h3.cell_area(JOBS[1]), rel=1e-3)
    (folder / "now.csv").write_text(f"zone,count\n{city.zones[homes]},4\n{JOBS[2]},3")
    assert read_positions(folder / "now.csv", city.zones, ["bike"])[0, [homes, jobs]].tolist() == [
        4,
        3,
    ]


def test_positions_docks_and_openings_count_for_the_whole_group(folder):
    cells = HOMES + JOBS[:2]
    points(cells, vehicle_id=range(5)).to_csv(folder / "now.csv", index=False)
    points(cells, station_id=range(5), capacity=10).to_csv(folder / "docks.csv", index=False)
    points(6 * HOMES, time="2024-04-02 08:10").to_csv(folder / "openings.csv", index=False)
    demand = {"openings": ["openings.csv"], "openings_per_request": 1}
    settings = settings_of({"capacity": "docks.csv"}, fleet={"start": "now.csv"}, demand=demand)
    city = build_city(settings, BIKES, fit_city(settings, BIKES, InputFiles(folder)))
    order = homes_first(city.zones)
    assert city.initial[0, order].tolist() == [3, 2]
    assert city.capacity[order].tolist() == [30, 20]
    assert city.demand.rates.sum() == pytest.approx(18, rel=0.01)


def test_a_backtest_keeps_its_first_zones_and_leaves_out_the_dropped_trips(folder):
    late = trips_of([(street(4)[3], JOBS[2], 24 * 7 + 12)]).iloc[:, [0, 1, 3, 4, 6, 7]]
    late.to_csv(folder / "trips.csv", mode="a", header=False, index=False)
    inputs = decode_dataset(
        encode_dataset(hold_out(settings_of(), BIKES, InputFiles(folder), Holdout(3)))
    )
    days = [held_out_day(inputs, number) for number in range(3)]
    assert days[0].city.attrs["zone_cells"] == days[2].city.attrs["zone_cells"]
    assert [len(day.trips.start) for day in days] == [10, 9, 9]
    assert days[2].from_yesterday.tolist() == [0, 1]


def test_a_stored_policy_moves_vehicles_between_groups_and_its_report_draws_them(folder):
    store = folder / "out.zarr"
    with pytest.warns(UserWarning):
        fleetsweep.run(folder / "study.toml", store, set={"relocation.model": "policy"}, workers=0)
    moves = fleetsweep.moves(store, period=0, positions=points(10 * JOBS, vehicle_id=range(30)))
    assert moves["to_zone"].tolist() == [f"{HOMES[0]}+2"]
    fleetsweep.report(store, folder / "report.html")
    page = (folder / "report.html").read_text().replace(" ", "")
    [plan] = moves.to_dict("records")
    ends = (np.array([plan[f"from_{axis}"], plan[f"to_{axis}"]]) for axis in ("lat", "lon"))
    [ring] = CellProjection.around(*ends).outline(HOMES)
    assert len(ring) == 14
    assert all(json.dumps(x) in page for x in ring[:, 0].round(3))


def test_an_outline_keeps_its_hole_and_its_middle_lies_in_the_zone():
    ring, flat = CellGroup(h3.grid_ring(MIDDLE, 1)), CellProjection(*h3.cell_to_latlng(MIDDLE))
    areas = [
        (x * np.roll(y, -1) - np.roll(x, -1) * y).sum() / 2
        for x, y in map(np.transpose, flat.outline(ring.cells))
    ]
    assert np.array(areas) / h3.cell_area(MIDDLE) == pytest.approx([7, -1], rel=0.01)
    assert np.hypot(*flat.middle(ring.cells)) > 0.5


def test_settings_without_effect_and_short_logs_are_pointed_out(folder):
    settings = settings_of({"method": "h3", "predictability": True})
    said = " ".join(fit_city(settings, BIKES, InputFiles(folder)).attrs["warnings"])
    assert '"h3" makes no use of zones.roads' in said
    assert "zones.predictability is not measured" in said


def test_the_example_compares_the_methods(cli, tmp_path):
    small = "scenarios.train=5", "scenarios.test=5", "zones.count=3", "zones.max_cells=40"
    changes = [part for setting in (*small, "policies=[none]") for part in ("--set", setting)]
    said = cli("run", EXAMPLE, "--out", tmp_path / "out.zarr", "--workers", 0, *changes).out
    for method in ("similarity", "k-means", "ward-linkage"):
        assert f'Predictability of the 3 zones from "{method}"' in " ".join(said.split())
