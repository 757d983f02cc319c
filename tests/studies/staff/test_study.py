import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from fleetsweep.core.settings import ScenarioSettings
from fleetsweep.results.cases import stored_cases
from fleetsweep.scenarios.demand import draw_days
from fleetsweep.studies.staff.problem import RELOCATION
from fleetsweep.studies.staff.simulator import simulate
from fleetsweep.studies.staff.study import Staff

EXAMPLE = Path(__file__).parents[3] / "examples/staff.toml"
SMALL = {"scenarios.train": 10, "scenarios.test": 30}
FOUR = {"staff.count": 4}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    out = tmp_path_factory.mktemp("staff") / "out.zarr"
    changes = {**SMALL, "staff.predictor": "ma4"}
    fleetsweep.run(EXAMPLE, out, set=changes, sweep={"staff.count": [0, 4]}, workers=0)
    return out


@pytest.fixture(scope="module")
def stored(store):
    return next(stored_cases(store, FOUR))


def test_staff_add_trip_time_and_marginal_values_add_more_than_ranking(store):
    rows = fleetsweep.aggregate(store).set_index(["staff.count", "policy"])
    assert rows.loc[0, "mean"].nunique() == 1
    assert rows.loc[(4, "none"), "mean"] == rows.loc[(0, "none"), "mean"]
    assert rows.loc[(4, "ranking"), "gain_ci_low"] > 0
    ahead = fleetsweep.aggregate(store, baseline="ranking", where=FOUR).set_index("policy")
    assert ahead.loc["marginal-value", "gain_ci_low"] > 0


def test_a_day_is_the_same_in_any_block(stored):
    whole, part = (stored.case.evaluate(stored.decision, r) for r in (range(6), range(4, 6)))
    for name, values in whole.metrics.items():
        assert np.array_equal(values[:, 4:], part.metrics[name])


def test_plan_and_report_show_the_busiest_routes(store, cli, tmp_path):
    idle, busy = json.loads(cli("plan", store, "--format", "json").out)
    assert idle["decisions"] == []
    counts = [row["count"] for row in busy["decisions"]]
    assert counts == sorted(counts, reverse=True) and counts[-1] > 0
    assert cli("report", store, "--out", tmp_path / "page.html").status == 0
    assert "When requests find no vehicle" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_live_orders_are_those_of_the_simulated_policy(store, stored):
    case, moments = stored.case, []
    policy, zones = case.policy("marginal-value", stored.decision.state), list(case.city.zones)

    class Watched:
        def orders(self, period, now):
            given = policy.orders(period, now)
            if now.bound_for[RELOCATION].any() and len(given) > 1:
                counts = [now.staff[0].copy(), *now.bound_for[1:, 0].copy()]
                moments.append((period, now.vehicles[0].copy(), counts, given))
            return given

    simulate(case.problem, draw_days(case.problem.demand, 1, 1, [0]), Watched())
    assert len(moments) >= 3
    for period, vehicles, counts, given in moments[:3]:
        positions = pd.DataFrame({"lat": case.city.lat, "lon": case.city.lon})
        staff = pd.concat(
            pd.DataFrame({"zone": zones, "type": duty, "count": count})
            for duty, count in zip(["", "relocation", "transit"], counts, strict=True)
        )
        positions = positions.loc[positions.index.repeat(vehicles)]
        table = fleetsweep.moves(store, period=period, positions=positions, staff=staff, where=FOUR)
        rows = table.loc[table.index.repeat(table["count"]), ["order", "from_zone", "to_zone"]]
        assert rows.to_numpy().tolist() == [
            [("", "relocation", "transit")[kind], zones[origin], zones[target]]
            for _, kind, origin, target in sorted(given.tolist())
        ]


@pytest.fixture
def ask(store, stored, cli, tmp_path):
    city = stored.case.city
    (tmp_path / "cars.csv").write_text(f"zone,count\n{city.zones[13]},300\n")

    def call(staff, period=24):
        text = staff.format(zone=city.zones[13], lat=city.lat[0], lon=city.lon[0])
        (tmp_path / "crew.csv").write_text(text)
        files = "--positions", tmp_path / "cars.csv", "--staff", tmp_path / "crew.csv"
        options = "--period", period, "--where", "staff.count=4", "--format", "json"
        return cli("moves", store, *files, *options)

    return call


def test_staff_who_report_at_different_times_all_get_orders(ask):
    rows = "".join(f"{name},{{lat}},{{lon}},2024-05-06 06:0{len(name)}\n" for name in ("A", "BB"))
    [order] = json.loads(ask(f"name,lat,lon,time\n{rows}").out)
    assert (order["order"], order["count"]) == ("transit", 2)
    assert json.loads(ask("name,lat,lon\n").out) == []


@pytest.mark.parametrize(
    ("staff", "period", "said"),
    [
        ("zone,count\n{zone},1\n", 96, "Give 0 to 95"),
        ("zone,staff\n{zone},3\n", 12, "Rename it to `count` or to `id`"),
        ("{lat},{lon}\n", 12, "No staff member positions found"),
        ("lat,lon\n59.9,10.7\n", 12, "no staff member is in or near a zone"),
    ],
)
def test_bad_live_input_is_refused(ask, staff, period, said):
    printed = ask(staff, period)
    assert printed.status == 2 and said in " ".join(printed.err.split())


def test_a_moving_average_takes_earlier_snapshots_from_the_positions(stored, tmp_path):
    case = Staff().case(
        stored.settings.model_copy(update={"policies": ["ranking"]}),
        stored.store.inputs(stored.record),
    )
    here, there = case.city.zones[:2]
    (tmp_path / "crew.csv").write_text(f"zone\n{here}\n")

    def orders(*counts):
        rows = [
            f"2024-05-06 07:{15 * n:02},{zone},{count}\n"
            for n, pair in enumerate(counts)
            for zone, count in zip((here, there), pair, strict=True)
        ]
        (tmp_path / "cars.csv").write_text("".join(["time,zone,count\n", *rows]))
        files = (str(tmp_path / name) for name in ("cars.csv", "crew.csv"))
        return case.orders_now(stored.decision, 31, *files)["order"].tolist()

    assert orders((0, 200), (0, 200), (0, 200), (1, 0)) == ["transit"]
    with pytest.warns(UserWarning, match="looks at 4 periods"):
        assert orders((200, 0)) == ["relocation"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"risk.weight": 0.5}, "cannot honour risk.weight"),
        ({"zones.capacity": "docks.csv"}, "cannot honour zones.capacity"),
        ({"vehicles.van.count": 5}, "one type"),
        ({"staff.horizon": 96}, "less than the day's 96 periods"),
    ],
)
def test_what_the_study_cannot_do_is_refused(tmp_path, changes, said):
    with pytest.raises(fleetsweep.InputError, match=said):
        fleetsweep.run(EXAMPLE, tmp_path / "out.zarr", set=changes, workers=0)


def test_training_that_would_fill_the_memory_is_refused(stored):
    settings = stored.settings.model_copy(update={"scenarios": ScenarioSettings(train=1_000_000)})
    with pytest.raises(fleetsweep.InputError, match=r"Set scenarios\.train to"):
        Staff().case(settings, stored.store.inputs(stored.record))


def test_init_pools_the_types_and_every_policy_runs_on_its_file(tmp_path, cli):
    start = pd.Timestamp("2024-06-03") + pd.to_timedelta(np.arange(400) * 72, "min")
    uphill = np.arange(400) % 4 == 0
    log = {
        "started_at": start,
        "ended_at": start + pd.to_timedelta(np.where(np.arange(400) % 5, 10, 35), "min"),
        "start_lat": np.where(uphill, 50.92131, 50.94177),
        "start_lon": 6.95871,
        "end_lat": np.where(uphill, 50.94177, 50.92131),
        "end_lon": 6.95871,
        "vehicle_type": np.where(np.arange(400) % 3, "classic", "electric"),
    }
    pd.DataFrame(log).to_csv(tmp_path / "trips.csv", index=False)
    study, out = tmp_path / "study.toml", tmp_path / "out.zarr"
    assert cli("init", tmp_path / "trips.csv", "--study", "staff", "--out", study).status == 0
    policies = ["none", "ranking", "local-mip", "marginal-value", "foresight"]
    changes = {**SMALL, "scenarios.test": 2, "policies": policies, "staff.count": 1}
    changes["demand.period_minutes"] = 60
    results = fleetsweep.run(study, out, set=changes, workers=0)
    hours = results["trip_hours"].to_numpy()
    assert (hours[-1] >= hours).all() and (hours[3] >= hours[0]).all()
    problem = next(stored_cases(out)).case.problem
    assert problem.departures.sum() == pytest.approx(20)
    assert np.average(problem.request_minutes, weights=problem.demand.rates) == pytest.approx(15)


def test_tuning_scores_by_equation_9(stored):
    tuning = Staff().tuning(stored.settings)
    metrics = {"trip_hours": [500, 500], "relocations": [168, 150], "transits": [152, 153]}
    assert tuning.score({k: np.array(v) for k, v in metrics.items()}).tolist() == [340, 470]
    assert tuning.policy == "ranking"
