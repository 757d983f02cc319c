"""Vehicle types that the operator renamed."""

import tomllib

import numpy as np
import pytest

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from tests.inputs import town
from tests.inputs.town import load, said, save

TRIPS = town.trips(days=28, daily=20)
LATER = TRIPS.index >= 280
ELECTRIC = TRIPS["bike_id"] >= 510


def tables(folder, types, without=()):
    trips = TRIPS.assign(rideable_type=types).drop(columns=list(without))
    save(folder, {"log/a.csv": trips[~LATER], "log/b.csv": trips[LATER]})
    study = fleetsweep.init(folder / "log", folder / "study.toml", overwrite=True)
    return tomllib.loads(study.read_text())["vehicles"]


@pytest.mark.parametrize("without", [[], ["bike_id"]])
def test_a_renamed_type_is_one_fleet(tmp_path, without):
    found = tables(tmp_path, np.where(LATER, "classic", "docked"), without)
    assert found == tables(tmp_path, "classic", without)
    assert list(found) == ["classic"]


@pytest.mark.parametrize("without", [[], ["bike_id"]])
@pytest.mark.parametrize("earlier", ["electric", "e-bike"])
def test_two_types_keep_their_own_trips(tmp_path, without, earlier):
    names = np.where(LATER, "classic", "docked"), np.where(LATER, "electric", earlier)
    found = tables(tmp_path, np.where(ELECTRIC, names[1], names[0]), without)
    labels = {name: table.pop("labels", []) for name, table in found.items()}
    assert labels == {"classic": ["docked"], "electric": [earlier] * (earlier != "electric")}
    assert found == tables(tmp_path, np.where(ELECTRIC, "electric", "classic"), without)


def test_vehicles_that_are_renamed_one_by_one(tmp_path):
    renamed = TRIPS.index > 100 + 15 * (TRIPS["bike_id"] - 500)
    found = tables(tmp_path, np.where(renamed, "classic", "docked"))
    assert {name: table["count"] for name, table in found.items()} == {"classic": 20}


def test_a_type_that_is_renamed_twice(tmp_path):
    found = tables(tmp_path, np.array(["c", "a", "b"])[TRIPS.index // 200], ["bike_id"])
    assert list(found) == ["b"]


@pytest.mark.parametrize("without", [[], ["bike_id"]])
def test_a_type_that_is_added_is_another_fleet(tmp_path, without):
    trips = TRIPS.assign(rideable_type=np.where(LATER & ELECTRIC, "electric", "classic"))
    trips["bike_id"] += 100 * (LATER & ELECTRIC)
    assert load(tmp_path, {"t.csv": trips.drop(columns=without)}).renamed == {}


def test_a_fleet_that_was_replaced_is_reported(tmp_path):
    trips = TRIPS.assign(rideable_type=np.where(LATER, "mk2", "mk1"))
    log = load(tmp_path, {"t.csv": trips.assign(bike_id=trips["bike_id"] + 100 * LATER)})
    assert log.renamed == {}
    assert said(log.remarks.warnings, "'mk1' gives way to 'mk2'", "`labels`")


def test_a_table_for_each_name_is_reported(tmp_path):
    save(tmp_path, {"t.csv": TRIPS.assign(rideable_type=np.where(LATER, "classic", "docked"))})
    settings = CitySettings(study="relocation", trips={"files": ["t.csv"]})
    split = {"docked": VehicleSettings(), "classic": VehicleSettings()}
    [warning] = fit_city(settings, split, InputFiles(tmp_path)).attrs["warnings"]
    assert "Remove [vehicles.docked], and list 'docked' in vehicles.classic.labels" in warning
    city = fit_city(settings, {"classic": VehicleSettings(labels=["docked"])}, InputFiles(tmp_path))
    assert (city.sizes["trip"], city.attrs["warnings"]) == (560, [])
