import json
from pathlib import Path

import pytest

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.runs.validation import validate
from fleetsweep.studies.competition.study import Competition
from tests.studies.competition.market.towns import busy_trips, write_snapshots, write_trips

ROOT = Path(__file__).parents[3]
ROME = ROOT.parent / "shared/data/rome"
ONE_WEEK = ("--workers", 0, "--set", "scenarios.test=1", "--set", "scenarios.train=2")


def test_on_the_demo_city_rivals_are_worth_watching(tmp_path):
    store, small = tmp_path / "out.zarr", {"scenarios.test": 8, "scenarios.train": 3}
    sweep = {"competition.rival_scale": [1.0]}
    fleetsweep.run(ROOT / "examples/competition.toml", store, set=small, sweep=sweep, workers=0)
    for policy, baseline in (("myopic", "none"), ("dynamic", "own-fleet-only")):
        rows = fleetsweep.aggregate(store, baseline=baseline, where={"policy": policy})
        assert rows["gain_ci_low"].item() > 0
    fleetsweep.report(store, tmp_path / "report.html")
    assert "Where you win your rentals" in (tmp_path / "report.html").read_text(encoding="utf-8")


def planned(cli, tmp_path, files, operator):
    study, store = tmp_path / f"{operator}.toml", tmp_path / f"{operator}.zarr"
    written = cli("init", *files, "--study", "competition", "--operator", operator, "--out", study)
    assert written.status == 0
    ran = cli("run", study, "--out", store, *ONE_WEEK, "--set", "policies=['dynamic']")
    assert ran.status == 0
    assert "The history covers only" in ran.err
    [plan] = json.loads(cli("plan", store, "--format", "json").out)
    return plan["decisions"]


def test_snapshots_give_each_operator_its_own_moves(cli, tmp_path):
    feeds = tmp_path / "feeds"
    write_snapshots(feeds, "lime", {6: [2, 9, 0, 6], 8: [2, 4, 0, 6], 10: [9, 0, 0, 6]})
    write_snapshots(feeds, "voi", {6: [0, 6, 5], 8: [0, 3, 5], 10: [0, 1, 9]})
    for operator, idle_at in (("lime", (50.92, 50.94)), ("voi", (50.93,))):
        moves = planned(cli, tmp_path, [feeds], operator)
        assert moves
        assert all(round(move["from_lat"], 2) in idle_at for move in moves)
        assert all(round(move["to_lon"], 2) == 6.96 for move in moves)


@pytest.mark.skipif(not ROME.exists(), reason="needs the snapshots of Rome's operators")
@pytest.mark.parametrize("operator", ["bird", "dott"])
def test_rome_has_moves_for_either_operator(cli, tmp_path, operator):
    assert planned(cli, tmp_path, [ROME / "*/*T1[5-7][12]*"], operator)


def test_a_lone_operator_gets_a_marked_rival_or_an_error(cli, tmp_path):
    trips, study = write_trips(tmp_path / "t.csv", busy_trips([""], 3)), tmp_path / "study.toml"
    assert "assumes a rival" in cli("init", trips, "--study", "competition", "--out", study).err
    lines = study.read_text(encoding="utf-8").splitlines()
    [assumed] = [line for line in lines if line.startswith("assumed_rival")]
    assert "ASSUMPTION" in assumed
    ran = cli("run", study, "--out", tmp_path / "a.zarr", *ONE_WEEK, "--set", "policies=['none']")
    assert "The rival is ASSUMED" in ran.out
    study.write_text("\n".join(line for line in lines if line != assumed), encoding="utf-8")
    refused = cli("run", study, "--out", tmp_path / "b.zarr", *ONE_WEEK)
    assert refused.status == 2
    assert "competition.assumed_rival" in refused.err


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    files = InputFiles(tmp_path_factory.mktemp("town"))
    write_trips(files.folder / "trips.csv", busy_trips(days=3))
    return files, {"study": "competition", "trips": {"files": ["trips.csv"], "operator": "Voi"}}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"risk": {"weight": 0.5}}, "cannot honour risk.weight"),
        ({"demand": {"weekday": "next"}}, "cannot honour demand.weekday"),
        ({"demand": {"distribution": "history"}}, "cannot resample"),
        ({"competition": {"assumed_rival": 1.0}}, "real rivals"),
        ({"vehicles": {"a": {"fare": 1.0}, "b": {"fare": 1.0}}}, "keep one"),
        ({"vehicles": {"bike": {"count": 9}}}, "vehicles.bike: a rental must earn"),
        ({"vehicles": {"bike": {"count": 0, "fare": 1.0}}}, "You have 0 vehicles"),
        ({"forecast": {"model": "historical-average"}}, "needs 8 days"),
        ({"policies": ["dynamik"]}, "Did you mean 'dynamic'"),
        ({"trips": {}}, "give either trips.files"),
    ],
)
def test_bad_settings(town, tables, cause):
    study, (files, given) = Competition(), town
    with pytest.raises(fleetsweep.InputError, match=cause):
        settings = validate(study.settings, given | tables)
        study.case(settings, study.load(settings, files))


def test_the_series_to_forecast_are_the_markets(town):
    study, (files, given) = Competition(), town
    series = {each.name: each for each in study.series(validate(study.settings, given), files)}
    assert series["market departures"].values.sum() == 240
    assert series["own departures"].values.sum() == 120
    assert str(series["market arrivals"].start) == "2024-06-03T00:00:00"
