"""`tune` on the newsvendor, whose best settings are known in closed form."""

import json
import shlex
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import newsvendor
import numpy as np
import pytest

import fleetsweep
from fleetsweep.core.settings import MAX_SCENARIOS
from fleetsweep.core.tuning import Range, Tuning
from tests.support.runs import PATIENCE_SECONDS, user_environment, wait_until

PRICE = {"shop.price": (1.5, 6.0)}
EXAMPLES = Path(__file__).parents[2] / "examples"


def tune(shop, out=None, **options):
    usual = {"ranges": PRICE, "trials": 10, "scenarios": 100, "workers": 0}
    return fleetsweep.tune(shop.file, out, **usual | options)


def near_ten_unsold(metrics):
    return np.full_like(metrics["unsold"], -abs(metrics["unsold"].mean() - 10))


def test_the_studys_own_ranges_and_score_lead_to_the_known_optimum(shop, monkeypatch):
    usual = Tuning({"shop.price": Range(1.1, 9, log=True)}, score=near_ten_unsold)
    monkeypatch.setattr(newsvendor.Newsvendor, "tuning", lambda *_: usual)
    changes = {"control": None, "shop.block_size": 20_000}
    table = tune(shop, ranges=None, trials=48, scenarios=20_000, set=changes)
    # The order is 100 (1 - 1 / price), and its square over 200 stays unsold.
    assert table.attrs["best"]["shop.price"] == pytest.approx(1 / (1 - 0.2**0.5), rel=0.08)


def test_no_trial_sees_a_scenario_that_any_run_can_test_on(shop, monkeypatch):
    drawn, draw = [], newsvendor.demands

    def noted(seed, stream, scenarios):
        demands = draw(seed, stream, scenarios)
        drawn.append((stream, set(demands)))
        return demands

    monkeypatch.setattr(newsvendor, "demands", noted)
    tune(shop, shop.folder / "tuned.toml")
    seen = set().union(*(demands for _, demands in drawn))
    blocks = {}
    for _, first, count, price in (each["step"] for each in shop.trace("test")):
        blocks.setdefault(price, []).append((first, count))
    assert len(blocks) == 10
    assert all(b == [(MAX_SCENARIOS, 50), (MAX_SCENARIOS + 50, 50)] for b in blocks.values())

    drawn.clear()
    fleetsweep.run(shop.folder / "tuned.toml", shop.store, workers=0)
    tested = set().union(*(demands for stream, demands in drawn if stream == 1))
    assert len(tested) == 1000
    assert not tested & seen
    for key in ("scenarios.test", "scenarios.max_test"):
        with pytest.raises(fleetsweep.InputError, match=key):
            shop.run(set={key: MAX_SCENARIOS + 1})


def test_trial_zero_is_the_file_even_outside_the_range_and_gains_are_paired(shop):
    table = tune(shop, ranges={"shop.price": (4, 5)}, policy="usual").set_index("trial")
    sold = np.minimum(25, 100 * newsvendor.demands(1, 1, range(MAX_SCENARIOS, MAX_SCENARIOS + 100)))
    prices = table["shop.price"]
    assert prices[0] == 3
    assert prices.drop(0).between(4, 5).all()
    np.testing.assert_allclose(table["score"], prices * sold.mean() - 25)
    half_width = 1.9842 * (prices - 3) * sold.std(ddof=1) / 10
    np.testing.assert_allclose(table["gain_ci_high"] - table["gain"], half_width, rtol=1e-4)


def test_a_metric_that_should_be_low_is_minimised(shop):
    table = tune(shop, metric="unsold")
    assert table["score"].is_monotonic_increasing
    assert table.attrs["best"] == {"shop.price": table["shop.price"].min()}


def test_printed_flags_give_the_best_trial_again(shop, cli):
    ranges = ["shop.price=2:6:log", "shop.block_size=20:60", "shop.name=A b's,7c"]
    common = ["tune", shop.file, "--scenarios", 60, "--workers", 0]
    common += [part for each in ranges for part in ("--range", each)]
    printed = cli(*common, "--trials", 9)
    assert "optimistic" in printed.out
    assert "Demand is synthetic." in printed.out
    flags = shlex.split(next(line for line in printed.out.splitlines() if "--set" in line))
    best = json.loads(cli(*common, "--trials", 9, "--format", "json").out)
    assert type(best["best"]["shop.block_size"]) is int
    again = ["--range", "shop.keeps_days=true,false", "--trials", 1, "--format", "json"]
    repeated = json.loads(cli(*common[:6], *flags, *again).out)
    assert repeated["trials"][0]["score"] == best["trials"][0]["score"]


def test_failing_trials_are_recorded_and_repeats_are_not_run_again(shop):
    shop.tell("unsolvable", [5.0])
    table = tune(shop, ranges={"shop.price": [0.5, 4.0, 5.0]}, trials=16)
    errors = dict(zip(table["shop.price"], table["error"], strict=True))
    assert errors == {
        3.0: "",
        4.0: "",
        5.0: "no order is feasible",
        0.5: "shop.price is below the cost. Raise it.",
    }
    assert table.attrs["best"] == {"shop.price": 4.0}
    assert len(shop.trace("test")) == 4

    shop.tell("broken", [MAX_SCENARIOS + 70])
    with pytest.raises(fleetsweep.FleetsweepError, match=r"Every trial failed.*till is broken"):
        tune(shop, trials=2)


def test_one_fixed_list_is_said_and_weighted(shop):
    with pytest.warns(UserWarning, match="only one fixed list of 2 scenarios"):
        table = tune(shop, set={"shop.probabilities": [0.9, 0.1]}, trials=1, policy="half")
    sold = np.minimum(50, 100 * newsvendor.demands(1, 1, range(2)))
    assert table["score"][0] == pytest.approx(3 * sold @ [0.9, 0.1] - 50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "nothing to search"),
        ("--range shop.prize=2:3", "Did you mean 'shop.price'"),
        ("--range shop.price=3:2", "low end first"),
        ("--range shop.price=0:2:log", "above 0"),
        ("--range shop.price=1:inf", "LOW:HIGH"),
        ("--range shop.price=2", "two choices"),
        ("--range shop.price=a,b", "should be of type number"),
        ("--range shop.block_size=1.5:9", "whole number"),
        ("--range risk.weight=0:2", "less than or equal to 1"),
        ("--range seed=1:9", "lucky"),
        ("--range shop.price=2:3 --set shop.price=2", "Keep one"),
        ("--range shop.price=2:3 --metric proft", "Did you mean 'profit'"),
        ("--range shop.price=2:3 --trials 0", "--trials"),
        ("--range shop.price=2:3 --scenarios 999999999", "--scenarios"),
        ("--range shop.price=2:3 --out shop.toml", "--overwrite"),
        ("--range shop.price=2:3 --out no/tuned.toml", "not a folder"),
    ],
)
def test_bad_input_is_refused_before_any_trial(shop, cli, monkeypatch, arguments, message):
    monkeypatch.chdir(shop.folder)
    printed = cli("tune", "shop.toml", "--workers", 0, *arguments.split())
    assert printed.status == 2
    assert message in printed.err
    assert not shop.trace()


@pytest.mark.parametrize(
    "text",
    [
        "[shop]  # Ours\nprice = 3.0  # Assumed\nsales = 'sales'\nname = 'other'\n"
        "[sweep]\n'shop.price' = [2.0, 3.0]\nseed = [1, 2]\n",
        "shop.price = 3.0  # Assumed\nshop.sales = 'sales'  # Ours\nshop.name = 'other'\n"
        "[sweep]\nshop.price = [2.0, 3.0]\nseed = [1, 2]\n",
        "# Assumed\nshop = {sales = 'sales', name = 'other'}  # Ours\nsweep = {seed = [1, 2]}\n",
    ],
)
def test_the_copy_keeps_comments_and_finds_its_files_from_another_folder(shop, text):
    shop.file.write_text(f"study = 'newsvendor'\n{text}")
    (shop.folder / "sales").write_text("80")
    (shop.folder / "other").mkdir()
    out = shop.folder / "other/tuned.toml"
    with pytest.raises(fleetsweep.InputError, match="it sweeps seed"):
        tune(shop, out)
    table = tune(shop, out, trials=3, set={"seed": 2, "risk.alpha": 0.9, "shop.exact": False})
    assert "# Ours" in out.read_text()
    assert "# Assumed" in out.read_text()
    written = tomllib.loads(out.read_text())
    assert not written.pop("sweep", None)
    price = table["shop.price"][0]
    assert written == {
        "study": "newsvendor",
        "seed": 2,
        "risk": {"alpha": 0.9},
        "shop": {"price": price, "sales": "../sales", "name": "other", "exact": False},
    }
    again = fleetsweep.tune(out, ranges=PRICE, trials=1, scenarios=100, workers=0)
    assert again["score"][0] == table["score"][0]


def test_a_copy_of_a_users_model_runs_from_elsewhere(tmp_path):
    options = {"trials": 1, "scenarios": 2, "workers": 0, "set": {"scenarios.train": 3}}
    options["ranges"] = {"risk.weight": (0, 1)}
    first = fleetsweep.tune(EXAMPLES / "farmer.toml", tmp_path / "tuned.toml", **options)
    assert fleetsweep.tune(tmp_path / "tuned.toml", **options)["score"][0] == first["score"][0]


def test_ctrl_c_keeps_the_best_so_far(shop):
    arguments = ["tune", shop.file, "--range", "shop.price=4:6", "--trials", 5000, "--workers", 0]
    process = subprocess.Popen(
        [sys.executable, "-m", "fleetsweep", *map(str, arguments), "--out", "tuned.toml"],
        env=user_environment(),
        cwd=shop.folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: len({each["step"][3] for each in shop.trace("test")}) > 3)
        process.send_signal(signal.SIGINT)
        out, errors = process.communicate(timeout=PATIENCE_SECONDS)
    finally:
        process.kill()
    assert process.returncode == 130, errors
    price = tomllib.loads((shop.folder / "tuned.toml").read_text())["shop"]["price"]
    assert price >= 4
    assert f"--set shop.price={price}" in out


@pytest.mark.cluster
def test_a_cluster_gives_the_same_trials_as_one_process(shop, cluster):
    arguments = ["tune", shop.file, "--range", "shop.price=0.5:6", "--trials", 20]
    command = [sys.executable, "-m", "fleetsweep", *map(str, arguments), "--format", "json"]
    printed = subprocess.run(
        [*command, "--scenarios", "100", "--address", cluster.address],
        env=user_environment(),
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )
    assert printed.returncode == 0, printed.stderr
    assert all(each["node"] for each in shop.trace("test"))
    there = [(t["trial"], t["settings"], t["score"]) for t in json.loads(printed.stdout)["trials"]]
    table = tune(shop, ranges={"shop.price": (0.5, 6)}, trials=20).replace({np.nan: None})
    here = table[["trial", "shop.price", "score"]].itertuples(index=False)
    assert there == [(trial, {"shop.price": price}, score) for trial, price, score in here]
