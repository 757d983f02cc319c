"""Every study that starts from trips runs on stations, and from tonight's positions."""

import json

import numpy as np
import pytest

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.scenarios.settings import CitySettings
from fleetsweep.studies.competition.market.fitting import fit_market
from fleetsweep.studies.registry import built_in_studies, find_study
from tests.zones.docked import STATIONS, TONIGHT, ZONES, write_system

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHARED = """
trips = { files = ["trips.csv"], stations = "stations.csv" }
zones.method = "stations"
vehicles.bike.count = 12
scenarios = { train = 4, test = 6 }
"""
DOCKS = {"zones.capacity": "stations.csv"}
FARE = {"vehicles.bike.fare": 3.0}
STUDIES = {
    "relocation": DOCKS | FARE | {"vehicles.bike.move_cost": 0.1, "relocation.walk_km": 0.1},
    "routes": DOCKS | FARE | {"routes.iterations": 500},
    "staff": {"policies": ["none", "ranking"]},
    "incentives": FARE | {"policies": ["none", "origin"]},
    "pricing": {"demand.period_minutes": 360},
    "dynamic-pricing": {"policies": ["base", "myopic"]},
    "competition": DOCKS | FARE | {"demand.period_minutes": 360, "competition.assumed_rival": 1.0},
}


def run(folder, study, start, **changes):
    (folder / "study.toml").write_text(f'study = "{study}"\n{SHARED}')
    changes = STUDIES[study] | {"fleet.start": start} | changes
    return fleetsweep.run(folder / "study.toml", folder / f"{start}.zarr", set=changes, workers=0)


def test_no_study_is_left_out():
    from_trips = {
        name for name in built_in_studies() if issubclass(find_study(name).settings, CitySettings)
    }
    assert from_trips == set(STUDIES)


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_starts_from_the_end_of_the_log_as_from_a_file_of_it(tmp_path, study):
    write_system(tmp_path)
    latest, listed, even = (
        run(tmp_path, study, start).to_array() for start in ("latest", "tonight.csv", "even")
    )
    np.testing.assert_array_equal(latest, listed)
    assert not np.array_equal(latest, even, equal_nan=True)
    page = fleetsweep.report(tmp_path / "latest.zarr", tmp_path / "report.html").read_text()
    assert "School" in page


def test_relocation_moves_between_stations_and_keeps_to_their_docks(tmp_path, cli):
    write_system(tmp_path)
    STATIONS.assign(capacity=[1, 2, 3, 9, 9, 9]).to_csv(tmp_path / "stations.csv", index=False)
    run(tmp_path, "relocation", "latest")
    [plan] = json.loads(cli("plan", tmp_path / "latest.zarr", "--format", "json").out)
    stock = dict(zip(ZONES, TONIGHT, strict=True))
    for move in plan["decisions"]:
        stock[move["from_zone"]] -= move["count"]
        stock[move["to_zone"]] += move["count"]
    assert list(stock.values()) == [1, 2, 3, 6, 0]


def test_competition_takes_each_operators_latest_positions(tmp_path):
    trips = write_system(tmp_path)
    is_rival = trips["bike_id"].isin(["b0", "b1", "b3"])
    trips.assign(operator=np.where(is_rival, "them", "us")).to_csv(
        tmp_path / "trips.csv", index=False
    )
    settings = CitySettings(
        study="x",
        trips={"files": ["trips.csv"], "stations": "stations.csv", "operator": "us"},
        zones={"method": "stations"},
        fleet={"start": "latest"},
    )
    standing = fit_market(settings, InputFiles(tmp_path))["standing"].to_numpy()
    assert standing.tolist() == [[0, 0, 1, 8, 0], [1, 0, 1, 1, 0]]
