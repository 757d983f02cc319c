import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.core.streams import Stream
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.runs.study_file import read_study_file
from fleetsweep.runs.validation import validate
from fleetsweep.studies.incentives.study import Incentives

HOME, NEXT_DOOR, WORK = (59.90013, 10.71237), (59.90413, 10.71237), (59.93013, 10.71237)
# Start, minutes, from, to and how many: on each weekday, and on each day of the weekend.
WEEKDAY = [
    ("03:00", 20, WORK, HOME, 2),
    ("08:00", 12, HOME, WORK, 6),
    ("08:00", 35, HOME, WORK, 2),
    ("12:00", 55, HOME, WORK, 4),
    ("17:00", 15, WORK, NEXT_DOOR, 8),
]
WEEKEND = [("14:00", 90, NEXT_DOOR, HOME, 15)]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    rows = [
        (begins, begins + pd.Timedelta(minutes=minutes), *start, *end, ("ebike", "bike")[copy % 2])
        for day in pd.date_range("2024-04-01", periods=28)
        for clock, minutes, start, end, count in (WEEKDAY if day.weekday() < 5 else WEEKEND)
        for copy in range(count)
        for begins in [day + pd.Timedelta(f"{clock}:{copy:02}")]
    ]
    names = ["started_at", "ended_at", "start_lat", "start_lng", "end_lat", "end_lng"]
    pd.DataFrame(rows, columns=[*names, "rideable_type"]).to_csv(folder / "trips.csv", index=False)
    (folder / "town.toml").write_text(
        "study = 'incentives'\ntrips = {files = ['trips.csv'], days = 'weekdays'}\n"
        "vehicles.car.count = 10\nscenarios = {train = 3, test = 6}\n"
    )
    return folder / "town.toml"


@pytest.fixture(scope="module")
def case_of(town):
    files = InputFiles(town.parent)

    def build(**changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        study = Incentives()
        settings = validate(study.settings, read_study_file(town, changes).settings)
        return study.case(settings, study.load(settings, files))

    return build


def shares(case):
    day = case.days.day(Stream.TEST, 0)
    counts = Counter(zip(day.start, day.minutes, day.arrival, strict=True))
    return {kind: count / len(day) for kind, count in counts.items()}


def test_unsmoothed_trips_follow_the_logs_joint_distribution_for_the_type_of_day(case_of):
    raw = {"demand__smoothing": 0, "incentives__requests": 20_000}
    expected = {(48, 12, 50): 0.3, (48, 35, 52): 0.1, (72, 55, 78): 0.2, (102, 15, 104): 0.4}
    assert shares(case_of(**raw)) == pytest.approx(expected, abs=0.015)
    assert shares(case_of(**raw, trips__days="weekends")) == {(84, 90, 93): 1}
    assert (18, 20, 20) in shares(case_of(**raw, incentives__start_hour=0))


def test_smoothing_borrows_durations_from_the_same_route_only(case_of):
    day = case_of(demand__smoothing=80, incentives__requests=20_000).days.day(Stream.TEST, 0)
    assert len(day) == 20_000
    [home] = set(day.origin[day.minutes == 55])
    assert set(day.minutes[day.origin == home]) == {12, 35, 55}
    # Noon has 80 trips of its own, so half are borrowed, and a third of those last 55 minutes.
    at_noon = day.minutes[(day.origin == home) & (day.start == 72)]
    assert np.mean(at_noon == 55) == pytest.approx(2 / 3, abs=0.03)
    np.testing.assert_allclose(day.fare, 0.32 * day.minutes)


def test_sweeps_of_acceptance_and_fleet_only_add_to_the_same_day(case_of):
    many = {"incentives__requests": 4000}
    few = case_of(**many, incentives__acceptance=0.3).days.day(Stream.TEST, 2)
    more = case_of(**many, incentives__acceptance=0.6, fleet__scale=2).days.day(Stream.TEST, 2)
    assert few.accepts.mean() == pytest.approx(0.3, abs=0.03)
    assert (more.accepts >= few.accepts).all()
    assert (more.minutes == few.minutes).all()
    assert (more.vehicles >= few.vehicles).all()
    assert (few.vehicles.sum(), more.vehicles.sum()) == (10, 20)


def test_results_do_not_depend_on_the_block_or_the_other_policies(case_of):
    case = case_of()
    whole = case.evaluate(None, range(4))
    parts = [case.evaluate(None, part) for part in (range(1), range(1, 4))]
    alone = case_of(policies=["any"]).evaluate(None, range(4))
    for name, values in whole.metrics.items():
        assert (values == np.hstack([part.metrics[name] for part in parts])).all()
        assert (values[-1] == alone.metrics[name]).all()
    for name, values in whole.profiles.items():
        assert (values == sum(part.profiles[name] for part in parts)).all()


def test_with_nobody_accepting_every_policy_is_the_baseline(case_of):
    case = case_of(incentives__acceptance=0)
    decision = case.decide(Context(InProcess()))
    profit = case.evaluate(decision, range(3)).metrics["profit"]
    assert (profit == profit[0]).all()
    assert decision.summary == ("No discount pays on any of the training days.",)


def test_init_run_plan_and_report_on_a_log_with_two_types(town, cli, tmp_path):
    file, store = tmp_path / "study.toml", tmp_path / "out.zarr"
    assert not cli("init", town.parent / "trips.csv", "--study", "incentives", "--out", file).status
    changes = [
        "scenarios.train=3",
        "scenarios.test=5",
        "fleet.start=even",
        "vehicles.vehicle.count=12",
    ]
    flags = [part for change in changes for part in ("--set", change)]
    printed = cli("run", file, "--out", store, "--workers", 0, *flags)
    assert "ceiling under full foresight" in printed.out

    [plan] = json.loads(cli("plan", store, "--format", "json").out)
    assert plan["status"] == "optimal"
    first = plan["decisions"][0]
    # The four vehicles next door are all that the morning's customers can walk to.
    assert (first["change"], first["count"]) == ("origin", 4)
    assert (first["from_lat"], first["to_lat"]) == pytest.approx((HOME[0], NEXT_DOOR[0]))
    fleetsweep.report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for title in ("When discounts are given", "Where requests are lost", "most frequent offers"):
        assert title in page


def test_the_example_gains_more_as_more_customers_accept(tmp_path):
    example = Path(__file__).parents[3] / "examples/incentives.toml"
    small = {"scenarios.train": 1, "scenarios.test": 1, "trips.days": "weekdays"}
    fleetsweep.run(example, tmp_path / "out.zarr", set=small, workers=0)
    rows = fleetsweep.aggregate(tmp_path / "out.zarr", where={"policy": "origin"})
    gains = rows.sort_values("incentives.acceptance")["gain"]
    assert (np.diff([0, *gains]) > 0).all()


def test_zones_too_large_to_walk_between_are_warned_of(case_of):
    assert not case_of().layout.warnings
    assert "walk_km = 0.1" in case_of(incentives__walk_km=0.1).layout.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"risk.weight": 0.5}, "cannot honour risk.weight"),
        ({"zones.capacity": "docks.csv"}, "cannot honour zones.capacity"),
        ({"incentives.requests": 9, "demand.scale": 2}, "demand.scale has no use"),
        ({"incentives.requests": 10**8}, "possible offers"),
        ({"incentives.start_hour": 23}, "no trip from incentives.start_hour"),
        ({"incentives.discount": 33}, "incentives.discount"),
        ({"vehicles.car.fare": 0}, "earn nothing"),
        ({"vehicles.van.count": 3}, "one type of vehicle"),
        ({"vehicles.car.count": 2_000_000}, "the limit is 1,000,000"),
        ({"policies": ["origins"]}, "Did you mean 'origin'"),
    ],
)
def test_bad_input_is_named(case_of, changes, message):
    with pytest.raises(fleetsweep.InputError, match=message):
        case_of(**changes)
