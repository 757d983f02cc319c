"""`inspect` and `init`."""

import csv
import json
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import fleetsweep
from fleetsweep.cli import app
from fleetsweep.core.files import InputFiles
from fleetsweep.scenarios.city import build_city
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.studies.relocation.settings import RelocationSettings
from tests.scenarios.rides import PLAIN, RIDES, as_csv, rows_of

DATA = Path(__file__).parents[3] / "shared" / "data"
AWKWARD = ['=HYPERLINK("x")', "[bold]e-bike[/]", '\x1b[2J"]\n[x', "電動"]


@pytest.fixture
def trips(tmp_path):
    rows = rows_of(PLAIN + "|vehicle_type=")
    for number, row in enumerate(rows[1:]):
        row[-1] = [*AWKWARD, ""][number % 5]
    (path := tmp_path / "my trips [1].csv").write_text(as_csv(rows))
    return path


def printed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def city_in(study):
    settings = RelocationSettings.model_validate(tomllib.loads(study.read_text()))
    inputs = fit_city(settings, settings.vehicles, InputFiles(study.parent))
    return build_city(settings, settings.vehicles, inputs)


def test_inspect_as_json(trips):
    found = json.loads(printed("inspect", trips, "--format", "json"))
    assert found["trips_by_hour"] == [sum(r.start.hour == h for r in RIDES) for h in range(24)]
    assert found["vehicles"][AWKWARD[0]] == 4
    expected = {"rows": 16, "trips": 16, "dropped": {}, "days": 7, "zones": 4}
    expected |= {"first_day": "2024-06-09", "last_day": "2024-06-15", "timezone": "Europe/Berlin"}
    assert {key: found[key] for key in expected} == expected


def test_names_stay_text(trips):
    table = printed("inspect", trips)
    assert "[bold]e-bike[/]" in table
    assert "\x1b" not in table
    rows = list(csv.reader(printed("inspect", trips, "--format", "csv").splitlines()))
    assert [f"vehicles.{AWKWARD[0]}", "4"] in rows
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_init_writes_a_study_that_keeps_every_trip(trips, tmp_path):
    study = tmp_path / "studies" / "city.toml"
    assert "fleetsweep run" in printed("init", trips, "--out", study)
    # Calibrated rates are a forecast, and these are the log's own means.
    assert 'distribution = "calibrated"' in study.read_text()
    study.write_text(study.read_text().replace('= "calibrated"', '= "day-factor"'))
    city = city_in(study)
    assert len(city.vehicles) == 4
    assert city.demand.rates.sum() * 5 == pytest.approx(sum(r.start.weekday() < 5 for r in RIDES))
    guessed = [
        line for line in study.read_text().splitlines() if line.startswith(("count", "fare"))
    ]
    assert len(guessed) == 12
    assert all("ASSUMPTION" in line for line in guessed)


def test_init_loses_nothing(trips, tmp_path):
    (study := tmp_path / "city.toml").write_text("mine")
    with pytest.raises(fleetsweep.InputError, match="--overwrite"):
        fleetsweep.init(trips, study)
    with pytest.raises(fleetsweep.InputError, match="no such file"):
        fleetsweep.init(tmp_path / "absent.csv", study, overwrite=True)
    with pytest.raises(fleetsweep.InputError, match="one of the input files"):
        fleetsweep.init(trips, trips, overwrite=True)
    with pytest.raises(fleetsweep.InputError, match="Cannot write"):
        fleetsweep.init(trips, study / "below.toml")
    assert study.read_text() == "mine"


def test_a_wrong_time_zone_gets_a_suggestion(trips):
    with pytest.raises(fleetsweep.InputError, match="Did you mean 'Europe/Berlin'"):
        fleetsweep.inspect(trips, timezone="Europe/Berlinn")


@pytest.mark.skipif(not DATA.is_dir(), reason="the real trip logs are not beside the repository")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("files", "expected", "faults"),
    [
        ("oslo/trips-*", {"rows": 48_141, "days": 90, "zones": 64}, {}),
        ("la-metro", {"rows": 290_342}, {"missing_location": 13_399, "too_long": 1_280}),
        ("edinburgh", {"timezone": "Europe/London"}, {"duplicate": 660}),
        ("healthyride", {"rows": 26_229, "trips": pytest.approx(0.58 * 26_229, rel=0.01)}, {}),
        ("helsinki", {"rows": 43, "timezone": "Europe/Helsinki"}, {}),
        ("london", {"rows": 200, "first_day": "2016-01-10"}, {}),
    ],
)
def test_real_logs_have_their_known_counts(files, expected, faults):
    found = fleetsweep.inspect(DATA / files)
    assert {key: found[key] for key in expected} == expected
    assert {key: found["faults"][key] for key in faults} == faults
