import json
import tomllib
from itertools import product

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from tests.studies.routes.oracle import check_sheet
from tests.studies.routes.towns import CREW, Town

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = {"crew.travel_minutes": "drive.csv"}


@pytest.fixture
def town(tmp_path):
    return Town(tmp_path)


def with_one_way_streets(town):
    """Make driving north slower than driving south, and return the times as a table."""
    straight = town.minutes
    town.minutes = lambda a, b: straight(a, b) * (1.6 if town.points[a] < town.points[b] else 0.7)
    rows = [(a, b, town.minutes(a, b)) for a, b in product(town.points, repeat=2) if a != b]
    return pd.DataFrame(rows, columns=["from", "to", "minutes"])


def osrm_table(town):
    """The points are in another order than the stations, and moved a little, onto a road."""
    names = list(town.points)[::-1]
    points = [{"location": [town.points[n][1] + 1e-4, town.points[n][0]]} for n in names]
    seconds = [[60 * town.minutes(a, b) for b in names] for a in names]
    return {"code": "Ok", "durations": seconds, "sources": points, "destinations": points}


@pytest.mark.parametrize("form", ["ids", "names", "semicolons", "osrm"])
def test_routes_keep_to_a_table_of_driving_times(town, form):
    table, path = with_one_way_streets(town), town.folder / "drive.csv"
    if form == "names":
        table = table.replace(dict(town.stations[["station_id", "name"]].to_numpy()))
    style = {"sep": ";", "decimal": ",", "encoding": "utf-16"} if form == "semicolons" else {}
    table.to_csv(path, index=False, **style)
    if form == "osrm":
        path = town.folder / "drive.json"
        path.write_text(json.dumps(osrm_table(town)))
    town.run({"crew.travel_minutes": path.name})
    assert check_sheet(town.table(), town, CREW) > 0


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda t: t.iloc[1:], "no time for 1 pair of places, such as .*Square 0 to Square 1"),
        (lambda t: t.query("`from` != 's3' and to != 's3'"), "none at all for .*Square 3"),
        (lambda t: t.assign(minutes=t["minutes"] - 2), "has a negative time"),
        (lambda t: t.rename(columns={"minutes": "seconds"}), "needs the columns from, to and min"),
        (lambda t: t.assign(to="elsewhere"), "no row of .*drive.csv joins two zones"),
    ],
)
def test_a_faulty_driving_table_is_refused(town, change, said):
    change(with_one_way_streets(town)).to_csv(town.folder / "drive.csv", index=False)
    with pytest.raises(fleetsweep.InputError, match=said):
        town.run(TABLE)


def test_a_pair_that_osrm_found_no_road_for_is_a_gap(town):
    table = osrm_table(town)
    table["durations"][1][2] = None
    (town.folder / "drive.json").write_text(json.dumps(table))
    with pytest.raises(fleetsweep.InputError, match="from Square 7 to Square 6"):
        town.run({"crew.travel_minutes": "drive.json"})


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"crew.depot": [16.36, 48.2]}, r"crew.depot \(16.36, 48.2\) is 4,.* km .* latitude comes"),
        ({"crew.depot": [120.0, 16.0]}, r"latitude \(-90 to 90\) first"),
        ({"crew.shift_minutes": 5}, "crew.shift_minutes = 5 is too short for any move"),
        ({"crew.depot_vehicles.car": 2}, "names 'car', which has no"),
        ({"fleet.scale": 3.0}, "zones.capacity has only"),
        ({"fleet.start": "even", "vehicles.bike.count": 2_000_000}, "the limit is 1,000,000"),
        ({"solve.method": "extensive"}, "come from a search"),
    ],
)
def test_an_impossible_night_is_refused_before_anything_is_written(town, changes, said):
    with pytest.raises(fleetsweep.InputError, match=said):
        town.run(changes)
    assert not town.store.exists()


def test_a_station_with_no_dock_count_is_named_and_filled_with_care(town):
    town.stations.loc[0, "capacity"] = np.nan
    town.docks["s0"] = town.stations["capacity"].min()
    town.write()
    with pytest.warns(UserWarning, match="no dock count for 1 station: .*Square 0"):
        town.run()
    check_sheet(town.table(), town, CREW)


def test_a_stock_above_the_docks_is_named_and_gets_no_more(town):
    town.stock["s7", "bike"] = town.docks["s7"] + 3
    town.write()
    with pytest.warns(UserWarning, match="more vehicles than docks at 1 station: .*Square 7"):
        town.run()
    assert (town.table().query("zone == 's7'")["count"] > 0).all()


@pytest.mark.parametrize("given", ["option", "among the files"])
def test_init_finds_the_docks_and_marks_the_crew_as_an_assumption(town, cli, given):
    trips, stations, out = (town.folder / name for name in ("trips.csv", "stations.csv", "a.toml"))
    files = (trips, "--stations", stations) if given == "option" else (trips, stations)
    assert cli("init", *files, "--study", "routes", "--out", out).status == 0
    text = out.read_text()
    settings = tomllib.loads(text)
    assert settings["zones"] == {"method": "stations", "capacity": "stations.csv"}
    crew = text.partition("[crew]")[2].splitlines()
    for key in CREW:
        assert "ASSUMPTION" in next(line for line in crew if line.startswith(key))
    town.file = out
    town.run({"scenarios.train": 20, "scenarios.test": 20, "routes.iterations": 500})
    docks = town.table("zones").set_index("zone")["docks"].to_dict()
    assert docks == dict(town.stations[["station_id", "capacity"]].to_numpy())


def test_init_tells_a_docked_system_of_routes_and_a_free_floating_one_nothing(town, cli):
    trips, stations = town.folder / "trips.csv", town.folder / "stations.csv"
    assert "--study routes" in cli("init", trips, stations, "--out", town.folder / "a.toml").err

    scatter = np.random.default_rng(0).normal(0, 0.01, (len(town.trips), 4))
    points = dict(
        zip(
            ["start_lat", "start_lon", "end_lat", "end_lon"],
            (scatter + [48, 16] * 2).T,
            strict=True,
        )
    )
    town.trips[["started_at", "ended_at"]].assign(**points).to_csv(trips, index=False)
    assert "routes" not in cli("init", trips, "--out", town.folder / "b.toml").err
    assert cli("init", trips, "--study", "routes", "--out", town.folder / "c.toml").status == 0
    assert tomllib.loads((town.folder / "c.toml").read_text())["zones"]["method"] == "h3"
