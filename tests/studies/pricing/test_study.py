import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fleetsweep
from fleetsweep.core.files import InputFiles
from fleetsweep.scenarios.synthetic import synthetic_log
from fleetsweep.studies.pricing import paper_city
from fleetsweep.studies.pricing.rolling_horizon import plan_rolling
from fleetsweep.studies.pricing.study import Pricing
from tests.studies.pricing.markets import budget, decide, market_of, paper_case, problem_of

EXAMPLE = Path(__file__).parents[3] / "examples/pricing.toml"
SMALL = {"demand.period_minutes": 240, "pricing.samples": 100, "scenarios.test": 50}
COARSE = {"period_minutes": 180, "scale": 0.08}


def test_the_papers_city_has_its_peaks_and_its_table_6():
    rates = paper_city.request_rates(9, 30)
    assert rates.sum(axis=(1, 2))[[8, 12, 16, 24, 36]] / 18 == pytest.approx(
        [0.1, 0.45, 0.8, 0.6, 1]
    )
    assert rates[16, 5:, 0].sum() / rates[16].sum() == pytest.approx(0.15)
    assert paper_city.zone_names(9)[:4] == ("Centre 1", "Inner 1", "Inner 2", "Outer 1")
    assert paper_case(16).problem.market.shape == (48, 16)
    assert paper_case(16).layout.synthetic is True


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"demand": {"period_minutes": 10}}, "longer than a period of 10 minutes"),
        ({"pricing": {"cost_per_minute": 0.36}}, "no trip makes a profit"),
        ({"pricing": {"samples": 1_000_000}}, "'value-function' is left out"),
    ],
)
def test_doubtful_settings_are_warned_of(changes, cause):
    [warning] = paper_case(**changes).layout.warnings
    assert cause in warning


def test_the_example_sweeps_and_gives_a_price_table_and_a_report(tmp_path, cli):
    store, sweep = tmp_path / "out.zarr", {"demand.scale": [0.05, 0.1]}
    results = fleetsweep.run(EXAMPLE, store, set=SMALL, sweep=sweep, workers=0)
    cost = results["revenue"] - results["profit"]
    assert cost.to_numpy() == pytest.approx(results["trips"].to_numpy() * 15 * 0.075)
    assert (fleetsweep.aggregate(store, where={"policy": "local-search"})["gain_ci_low"] > 0).all()
    for plan in json.loads(cli("plan", store, "--format", "json").out):
        assert len({(row["zone"], row["start"]) for row in plan["decisions"]}) == 9 * 6
        assert {row["fare_per_minute"] for row in plan["decisions"]} <= {0.24, 0.3, 0.36}
        assert plan["objective"] <= plan["bound"] <= 1.05 * plan["objective"]
    fleetsweep.report(store, tmp_path / "report.html")
    assert "The price table" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_init_pools_the_vehicle_types_of_a_log(tmp_path, cli):
    trips = synthetic_log(["bike", "scooter"]).trips.head(4000)
    columns = ["start_lat", "start_lon", "end_lat", "end_lon", "vehicle_type"]
    log = trips[columns].assign(started_at=trips["start"], ended_at=trips["end"])
    log.to_csv(tmp_path / "trips.csv", index=False)
    study = fleetsweep.init(
        tmp_path / "trips.csv", tmp_path / "s.toml", study="pricing", timezone="UTC"
    )
    changes = SMALL | {"zones.resolution": 7, "scenarios.train": 20, "pricing.walk_km": 0.5}
    with pytest.warns(UserWarning, match="fitted on only"):
        results = fleetsweep.run(study, tmp_path / "out.zarr", set=changes, workers=0)
    requests = (results["trips"] + results["lost_requests"]).sel(policy="uniform")
    assert float(requests.mean()) > 1500
    [plan] = json.loads(cli("plan", tmp_path / "out.zarr", "--format", "json").out)
    assert (plan["status"], plan["bound"]) == ("feasible", None)


def test_several_vehicle_tables_form_one_fleet(tmp_path):
    vehicles = {"bike": {"count": 30}, "scooter": {"count": 12}}
    given = {"study": "pricing", "trips": {"synthetic": True}, "zones": {"resolution": 6}}
    settings = Pricing.settings.model_validate(given | {"vehicles": vehicles})
    case = Pricing().case(settings, Pricing().load(settings, InputFiles(tmp_path)))
    market = case.problem.market
    assert market.initial.sum() == 42
    assert market.rates.sum() == pytest.approx(market.demand.rates.sum())
    assert set(market.demand.cells.vehicle) == {0, 1}
    assert any("one fleet" in note for note in case.layout.notes)
    assert case.layout.synthetic is True


@pytest.mark.parametrize("noise", [None, 0.2])
def test_a_day_is_the_same_in_any_block_and_beside_any_policies(noise):
    both = paper_case(pricing={"noise": noise}, demand=COARSE, policies=["rolling", "uniform"])
    alone = paper_case(pricing={"noise": noise}, demand=COARSE, policies=["uniform"])
    whole = both.evaluate(decide(both), range(9))
    part = alone.evaluate(decide(alone), range(4, 7))
    for name, values in part.metrics.items():
        assert np.array_equal(values[0], whole.metrics[name][1, 4:7])
    lost = whole.metrics["lost_requests"].sum(axis=1)
    assert whole.profiles["lost_by_zone"].sum(axis=1) == pytest.approx(lost)


def test_exact_is_proven_and_without_noise_earns_its_objective():
    policies = ["uniform", "relaxed-trip", "relaxed-origin", "local-search", "exact"]
    demand = {"period_minutes": 360, "scale": 0.05}
    case = paper_case(5, pricing={"noise": 0.0}, demand=demand, policies=policies)
    decision = decide(case)
    profits = case.evaluate(decision, range(1)).metrics["profit"][:, 0]
    assert (case.layout.recommended, decision.status) == ("exact", "optimal")
    assert profits[-1] == pytest.approx(decision.objective)
    assert profits.max() <= profits[-1] + 1e-9 <= decision.bound + 2e-9


def test_windows_that_stop_at_the_node_limit_are_named():
    # Which zones should feed the rush is a subset sum, which no root node settles.
    rates = np.zeros((2, 24, 24))
    rates[0, 1:, 0] = np.random.default_rng(0).uniform(1, 2, 23)
    rates[1, 0, 1] = 1.11 * rates[0].sum() / 0.75
    problem = problem_of(
        market_of(rates, [0] + [5] * 23, minutes=[[[15.0]], [[5.0]]]), horizon=2, max_nodes=1
    )
    plan = plan_rolling(problem, budget())
    [stop] = plan.stops
    assert stop.startswith("pricing.max_nodes stopped 1 of the 2 windows of 'rolling', with gaps")
    assert not plan.out_of_time


@pytest.mark.parametrize(
    "policy", ["rolling", "value-function", "local-search", "relaxed-origin", "exact"]
)
def test_a_policy_that_runs_out_of_time_says_so_and_keeps_a_true_bound(policy):
    common = {"pricing": {"horizon": 3}, "demand": COARSE}
    decision = decide(paper_case(policies=[policy], solve={"time_limit": 1e-9}, **common))
    assert decision.status == "time_limit"
    assert any(line.startswith("solve.time_limit stopped") for line in decision.summary)
    assert decision.bound >= decide(paper_case(policies=["local-search"], **common)).objective


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pricing.demand_factors": [1.0, 0.5]}, "3 prices and demand_factors has 2"),
        ({"pricing.demand_factors": [1.2, 0.9, 0.5]}, "needs a 1"),
        ({"pricing.demand_factors": [0.75, 1.0, 1.25]}, "must fall"),
        ({"pricing.fare_per_minute": [0.3, 0.3, 0.4]}, "must rise"),
        ({"risk.weight": 0.5}, "cannot honour risk.weight"),
        ({"trips.synthetic": True}, r"\[trips\] has no use"),
        ({"demand.distribution": "history"}, '"history" has no use'),
        ({"demand.day_spread": 0.2}, "takes the place of demand.day_spread"),
        ({"policies": ["local_search"]}, "Did you mean 'local-search'"),
        ({"pricing.paper_zones": 400, "demand.period_minutes": 5}, "Lower pricing.paper_zones"),
        ({"pricing.samples": 1_000_000, "policies": ["value-function"]}, "Lower pricing.samples"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_stored(tmp_path, changes, cause):
    with pytest.raises(fleetsweep.InputError, match=cause):
        fleetsweep.run(EXAMPLE, tmp_path / "out.zarr", set=changes, workers=0)
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.cluster
def test_a_cluster_gives_the_same_bits(cluster, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        'study = "pricing"\npricing = {paper_zones = 9, samples = 200}\n'
        "demand = {period_minutes = 240, scale = 0.1}\nscenarios = {train = 300, test = 50}\n"
    )
    run = [sys.executable, "-m", "fleetsweep", "run", study, "--out", tmp_path / "far.zarr"]
    subprocess.run([*run, "--address", cluster.address], check=True)
    here = fleetsweep.run(study, tmp_path / "here.zarr", workers=0)
    assert here["profit"].equals(xr.open_zarr(tmp_path / "far.zarr")["profit"])
