"""A fleet is either answered rightly or refused, however it is given."""

import json

import h3
import pandas as pd
import pytest

import fleetsweep
from tests.studies.relocation.instances import case_of, random_instance, solve

LIMITS = {
    "relocation": 10_000_000,
    "staff": 10_000_000,
    "incentives": 1_000_000,
    "routes": 1_000_000,
}
TREE = {"relocation.model": "tree", "relocation.move_before": [0, 1]}
STUDY = """study = "{study}"
trips.synthetic = true
zones.resolution = 6
demand = {{ period_minutes = 120, scale = 0.02 }}
scenarios = {{ train = 2, test = 2 }}
vehicles.bike.count = 10
"""


def run(folder, study, changes):
    (folder / "study.toml").write_text(STUDY.format(study=study))
    fares = {"vehicles.bike.fare": 1.0} if study in ("relocation", "routes") else {}
    return fleetsweep.run(
        folder / "study.toml", folder / "out.zarr", set=fares | changes, workers=0
    )


def refusal(study):
    return pytest.raises(
        fleetsweep.InputError, match=f"vehicles, and the limit is {LIMITS[study]:,}"
    )


def crowded_positions(zone):
    """More vehicles than a 32-bit integer holds, in rows that are each allowed."""
    lat, lon = h3.cell_to_latlng(zone)
    return pd.DataFrame({"lat": lat, "lon": lon, "count": [10_000_000] * 300})


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """A small store of each study that takes live positions."""
    changes = {"relocation": {"relocation.model": "policy", "relocation.passes": 1}, "staff": {}}
    folders = {study: tmp_path_factory.mktemp(study) for study in changes}
    for study, folder in folders.items():
        run(folder, study, changes[study])
    return {study: folder / "out.zarr" for study, folder in folders.items()}


@pytest.fixture(scope="module")
def zone(stores):
    return fleetsweep.plan(stores["staff"], table="zones").decisions[0]["zone"][0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("study", LIMITS)
@pytest.mark.parametrize("way", ["scale", "positions"])
def test_a_fleet_beyond_the_limit_is_refused(tmp_path, zone, study, way):
    crowded_positions(zone).to_csv(tmp_path / "positions.csv", index=False)
    changes = {
        "scale": {"vehicles.bike.count": 10_000_000, "fleet.scale": 10_000.0},
        "positions": {"fleet.start": "positions.csv"},
    }
    with refusal(study):
        run(tmp_path, study, changes[way])
    assert not (tmp_path / "out.zarr").exists()


def test_the_counts_of_all_types_add_up_towards_the_limit(tmp_path):
    with refusal("relocation"):
        run(tmp_path, "relocation", {"vehicles.car": {"count": 9_999_991, "fare": 1.0}})


def test_an_instance_file_has_the_same_limit(tmp_path):
    with refusal("relocation"):
        case_of(tmp_path, random_instance(0) | {"initial": [[10_000_000, 1, 0]]})


@pytest.mark.parametrize("study", ["relocation", "staff"])
def test_live_positions_have_the_same_limit(stores, zone, study):
    staff = {"staff": pd.DataFrame({"zone": [zone], "count": [1]})} if study == "staff" else {}
    with refusal(study):
        fleetsweep.moves(stores[study], period=0, positions=crowded_positions(zone), **staff)


@pytest.mark.parametrize("changes", [{}, TREE, {"relocation.foresight": True}], ids=json.dumps)
@pytest.mark.parametrize("seed", range(4))
def test_the_largest_fleet_has_the_optimum_of_an_ample_one(tmp_path, changes, seed):
    """With free parking, vehicles beyond those that the requests can use change nothing."""
    instance = random_instance(seed, tree=True) | {"parking_cost": [0]}
    ample, largest = (
        solve(tmp_path, instance | {"initial": [[fleet, 0, 0]]}, changes)
        for fleet in (1000, LIMITS["relocation"])
    )
    assert largest.status == "optimal"
    assert largest.objective == pytest.approx(ample.objective, abs=1e-5)


def test_staff_serve_every_request_with_the_largest_fleet(tmp_path):
    changes = {"vehicles.bike.count": LIMITS["staff"], "fleet.start": "even"}
    results = run(tmp_path, "staff", changes | {"staff.predictor": "ma6"})
    assert (results["service_level"] == 1).all()
