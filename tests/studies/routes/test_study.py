import json

import numpy as np
import pytest
import xarray as xr

import fleetsweep
from fleetsweep.core.settings import RiskSettings
from fleetsweep.results.cases import stored_cases
from fleetsweep.solvers.risk import risk_adjusted, scenario_weights
from tests.studies.routes.oracle import check_sheet
from tests.studies.routes.towns import CREW, Town

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("town"))
    town.results = town.run()
    return town


def of(results, metric, policy="optimized"):
    return results[metric].sel(policy=policy).to_numpy()


def gain(store, baseline):
    return fleetsweep.aggregate(store, baseline=baseline).set_index("policy").loc["optimized"]


def assert_same_metrics(one, other):
    for metric in ("profit", "lost_requests", "full_returns", "moves", "crew_minutes"):
        xr.testing.assert_equal(one[metric], other[metric])


def test_the_plan_beats_both_rules_on_fresh_days(solved):
    assert gain(solved.store, "none")["gain_ci_low"] > 0
    assert gain(solved.store, "half-full")["gain_ci_low"] > 0


def test_profit_is_fares_less_full_docks_and_the_crews_time(solved):
    for policy in ("none", "half-full", "optimized"):
        trips, full, minutes = (
            of(solved.results, name, policy) for name in ("trips", "full_returns", "crew_minutes")
        )
        expected = 3 * trips - 2 * full - minutes * CREW["cost_per_hour"] / 60
        assert of(solved.results, "profit", policy) == pytest.approx(expected, abs=1e-3)
    assert of(solved.results, "full_returns", "none").mean() > 1


@pytest.mark.parametrize("seed", range(6))
def test_a_crew_can_follow_the_printed_plan(tmp_path, seed):
    types = ("bike", "ebike")[: 1 + seed % 2]
    town = Town(tmp_path, seed, size=6 + 2 * seed, types=types, spares=3 * (seed % 3))
    results = town.run({"risk.weight": 0.5 * (seed == 4), "routes.days_ahead": 1 + (seed == 5)})
    stops, zones = town.table(), town.table("zones").set_index("zone")
    assert len(stops) >= 2
    assert of(results, "crew_minutes") == pytest.approx(check_sheet(stops, town, CREW), abs=1e-3)
    assert (of(results, "moves") == stops["count"].clip(lower=0).sum()).all()
    loaded = stops.groupby("zone")["count"].sum().reindex(zones.index, fill_value=0)
    assert (zones["before"] - loaded == zones["after"]).all()
    assert (zones["after"] <= zones["docks"]).all()


def test_the_gap_is_that_of_the_stated_bound(solved):
    decision = next(stored_cases(solved.store)).decision
    assert decision.objective <= decision.bound
    assert 0 < decision.figures["training_gain"] <= decision.figures["gain_bound"]
    slack = decision.figures["gain_bound"] - decision.figures["training_gain"]
    assert decision.bound - decision.objective == pytest.approx(slack)


def test_a_day_is_the_same_in_any_block(solved):
    stored = next(stored_cases(solved.store))
    whole, part = (stored.case.evaluate(stored.decision, r) for r in (range(6), range(4, 6)))
    for name, values in whole.metrics.items():
        assert np.array_equal(values[:, 4:], part.metrics[name])


def test_a_sweep_shows_what_another_van_is_worth_and_extends_a_run(solved, tmp_path):
    town = Town(tmp_path)
    town.run({"scenarios.test": 20}, sweep={"crew.vans": [0, 1]})
    results = town.run(sweep={"crew.vans": [0, 1, 2]}, overwrite=False)
    profit = results["profit"].sel(policy="optimized").mean("scenario").to_numpy()
    assert profit[0] == pytest.approx(of(solved.results, "profit", "none").mean())
    assert profit[0] < profit[1] < profit[2]
    assert np.array_equal(of(results, "profit")[2], of(solved.results, "profit"))


def test_a_van_that_costs_more_than_it_earns_stays_at_home(tmp_path, cli):
    town = Town(tmp_path)
    results = town.run({"crew.cost_per_hour": 10_000.0})
    assert town.table().empty
    assert np.array_equal(of(results, "profit"), of(results, "profit", "none"))
    assert "No van goes out" in cli("plan", town.store).out


def test_a_drift_that_one_day_cannot_repay_is_cured_over_several(tmp_path):
    town = Town(tmp_path)
    town.trips = town.trips[town.trips["started_at"].dt.hour < 12].iloc[::8]
    town.write()
    day, ten_days = (of(town.run({"routes.days_ahead": days}), "moves")[0] for days in (1, 10))
    assert day == 0 < ten_days


def test_spares_leave_the_depot_when_the_town_has_too_few(tmp_path):
    town = Town(tmp_path, spares=12)
    for zone in town.stations["station_id"]:
        town.stock[zone, "bike"] = 1
    town.write()
    town.run()
    stops = town.table()
    assert 0 < stops.loc[stops["zone"] == "depot", "count"].sum() <= 12
    check_sheet(stops, town, CREW)


def test_a_free_floating_fleet_has_no_full_docks_and_no_half_full_rule(tmp_path):
    town = Town(tmp_path)
    del town.settings["zones.capacity"]
    town.write()
    results = town.run(
        {
            "zones.method": "h3",
            "zones.resolution": 9,
            "fleet.start": "even",
            "vehicles.bike.count": 24,
        }
    )
    assert list(results["policy"]) == ["none", "optimized"]
    assert not results["full_returns"].any()
    assert gain(town.store, "none")["gain_ci_low"] > 0


@pytest.mark.parametrize("seed", range(3))
def test_scenario_weights_are_the_slopes_of_the_risk_adjusted_profit(seed):
    profits, chances = np.random.default_rng(seed).normal(size=30), np.full(30, 1 / 30)
    risk = RiskSettings(alpha=0.85, weight=0.6)
    nudged = [risk_adjusted(profits + 1e-6 * unit, chances, risk) for unit in np.eye(30)]
    slopes = (np.array(nudged) - risk_adjusted(profits, chances, risk)) / 1e-6
    assert scenario_weights(profits, chances, risk) == pytest.approx(slopes, abs=1e-6)


def test_a_solve_cut_by_the_time_limit_keeps_its_best_plan_and_says_so(tmp_path, cli):
    town = Town(tmp_path)
    town.run({"routes.iterations": 10**9, "solve.time_limit": 0.2, "solve.gap": 0.0})
    [plan] = json.loads(cli("plan", town.store, "--format", "json").out)
    assert plan["status"] == "time_limit" and plan["objective"] <= plan["bound"]
    assert "solve.time_limit cut the search short" in " ".join(cli("plan", town.store).out.split())
    assert check_sheet(town.table(), town, CREW) > 0


def test_an_interrupted_solve_resumes_to_the_same_bits(solved, tmp_path, monkeypatch):
    from fleetsweep.studies.routes import jobs

    town, search, calls = Town(tmp_path), jobs.search_routes, []

    def interrupted_once(*arguments):
        calls.append(len(calls))
        if len(calls) == 7:
            raise KeyboardInterrupt
        return search(*arguments)

    monkeypatch.setattr(jobs, "search_routes", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        town.run()
    assert_same_metrics(town.run(overwrite=False), solved.results)
    # Two searches for `half-full` and eight for the plan. Only the interrupted one is repeated.
    assert len(calls) == 11


def test_tune_searches_the_number_of_vans(tmp_path):
    trials = fleetsweep.tune(Town(tmp_path).file, trials=4, scenarios=20, workers=0)
    assert trials["crew.vans"].nunique() > 1 and trials.attrs["best"]["crew.vans"] >= 2


@pytest.mark.cluster
def test_a_submitted_run_gives_the_same_bits_on_a_cluster(cluster, solved, tmp_path):
    from tests.support.runs import wait_until

    town = Town(tmp_path)
    job = fleetsweep.submit(town.file, town.store, address=cluster.dashboard)

    def has_ended():
        return fleetsweep.status(job, address=cluster.dashboard)["job_state"] == "succeeded"

    wait_until(has_ended, "the job")
    assert_same_metrics(town.run(overwrite=False), solved.results)
    assert town.table().equals(solved.table())
