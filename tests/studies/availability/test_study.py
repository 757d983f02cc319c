import json
from pathlib import Path

import pytest

import fleetsweep

EXAMPLE = Path(__file__).parents[3] / "examples" / "availability.toml"


def run(cli, tmp_path, *settings):
    (tmp_path / "bare.toml").write_text('study = "availability"\nscenarios.test = 50')
    changes = [part for setting in settings for part in ("--set", setting)]
    return cli(
        "run", tmp_path / "bare.toml", "--out", tmp_path / "o.zarr", "--workers", 0, *changes
    )


def printed(cli, *arguments):
    return json.loads(cli(*arguments, "--format", "json").out)


def test_the_demo_gives_exact_values_beside_simulated_ones(cli, tmp_path):
    store = tmp_path / "demo.zarr"
    said = " ".join(cli("demo", "availability", "--out", store, "--workers", 0).out.split())
    assert "47.120 for 'blocking', 47.528 for 'static', 49.124 for 'dynamic'" in said
    assert "synthetic" in said
    exact = printed(cli, "aggregate", store, "--metric", "expected_profit")
    simulated = printed(cli, "aggregate", store)
    assert [row["mean"] for row in simulated] == pytest.approx([r["mean"] for r in exact], abs=0.25)
    assert [row["gain_ci_low"] > 0 for row in simulated[1:]] == [True, True]
    [plan] = printed(cli, "plan", store)
    assert (plan["status"], plan["gap"]) == ("optimal", 0)
    assert plan["objective"] == pytest.approx(49.124, abs=5e-4)
    assert [row["block_up_to"] for row in plan["decisions"]] == [0, 1, 2, 3, 4, 5]
    assert cli("report", store, "--out", tmp_path / "demo.html").err.count("left out") == 0
    assert "When to block short rentals" in (tmp_path / "demo.html").read_text()


def test_the_example_blocks_only_where_relocation_costs_more_than_a_rental_earns(cli, tmp_path):
    fleetsweep.run(EXAMPLE, tmp_path / "o.zarr", set={"scenarios.test": 20}, workers=0)
    plans = printed(cli, "plan", tmp_path / "o.zarr")
    most = [max(row["block_up_to"] for row in plan["decisions"]) for plan in plans]
    assert most == [0, 5, 5, 5]
    assert plans[0]["objective"] > plans[1]["objective"] > plans[3]["objective"]


def test_a_users_own_probabilities_are_not_called_synthetic(cli, tmp_path):
    ended = run(cli, tmp_path, "availability.request_probability=0.3", "availability.periods=20")
    assert "exact expected profit" in ended.out
    assert "synthetic" not in ended.out


def test_settings_for_sampled_solves_only_get_a_warning(cli, tmp_path):
    ended = run(cli, tmp_path, "scenarios.train=10", "availability.periods=20")
    assert ended.status == 0
    assert "scenarios.train" in ended.err


def test_a_heuristic_is_not_passed_off_as_optimal(cli, tmp_path):
    assert run(cli, tmp_path, "policies=[blocking,static]").status == 0
    [plan] = printed(cli, "plan", tmp_path / "o.zarr")
    assert plan["status"] == "feasible"
    assert (plan["objective"], plan["bound"]) == pytest.approx((47.528, 49.124), abs=5e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["availability.reserved=101"], "reserved is 101, but the whole fleet has 100"),
        (["availability.starting_stock=101"], "starting_stock is 101"),
        (["availability.request_probability=1.5"], "availability.request_probability is 1.5"),
        (["availability.fleet=100000"], "Lower availability.periods or availability.fleet"),
        (["availability.fleet=9000", "availability.arrival_probability=0.5"], "transitions"),
        (["availability.fleet=900", "availability.reserved=800"], "'static' is too large"),
        (["risk.weight=0.5"], "plans for the mean only"),
        (["policies=[dynamc]"], "Did you mean 'dynamic'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, settings, message):
    ended = run(cli, tmp_path, *settings)
    assert ended.status == 2
    assert message in " ".join(ended.err.split())
    assert not (tmp_path / "o.zarr").exists()
