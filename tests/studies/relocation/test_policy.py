import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from tests.studies.relocation.instances import case_of, decide, random_instance

POLICY = {"relocation.model": "policy", "relocation.move_before": [0, 1, 2]}
FARE, MOVE = 4.0, 1.0
# Each period has one request or none at each of two zones, with these chances. Riders swap zones
# in period 0, and ride to zone 0 afterwards.
CHANCES = [(0.9, 0.1), (0.1, 0.8), (0.2, 0.7)]


def destination(period, origin):
    return 1 - origin if period == 0 else 0


def outcomes(period):
    for asked in itertools.product((0, 1), repeat=2):
        yield (
            asked,
            np.prod([p if a else 1 - p for p, a in zip(CHANCES[period], asked, strict=True)]),
        )


def commuters(fleet):
    scenarios = [
        {
            "probability": np.prod([chance for _, chance in day]),
            "demand": [
                [period, zone, destination(period, zone), 0, asked[zone]]
                for period, (asked, _) in enumerate(day)
                for zone in (0, 1)
            ],
        }
        for day in itertools.product(*(list(outcomes(period)) for period in range(3)))
    ]
    return {
        "zones": ["home", "work"],
        "vehicles": ["bike"],
        "periods": 3,
        "initial": [[0, fleet]],
        "trip_profit": [[[FARE] * 2] * 2],
        "move_cost": [[[0, MOVE], [MOVE, 0]]],
        "parking_cost": [0],
        "scenarios": scenarios,
    }


def best_policy_value(fleet):
    """Dynamic programming over the number of vehicles at home."""

    @cache
    def before_moves(period, home):
        if period == 3:
            return 0.0
        return max(after_moves(period, to) - MOVE * abs(to - home) for to in range(fleet + 1))

    def after_moves(period, home):
        total = 0.0
        for asked, chance in outcomes(period):
            rides = min(asked[0], home), min(asked[1], fleet - home)
            ends = home - rides[0] + sum(rides[z] for z in (0, 1) if destination(period, z) == 0)
            total += chance * (FARE * sum(rides) + before_moves(period + 1, ends))
        return total

    return before_moves(0, 0)


@pytest.mark.parametrize("fleet", [1, 2])
def test_learns_nearly_the_dynamic_programs_value_and_never_more(tmp_path, fleet):
    case = case_of(tmp_path, commuters(fleet), POLICY | {"relocation.passes": 20})
    decision = decide(case)
    exact = best_policy_value(fleet)
    assert 0.98 * exact <= decision.objective <= exact + 1e-9
    assert decision.bound >= exact
    profits = case.evaluate(decision, range(64)).metrics["profit"] @ case.layout.probabilities
    by_policy = dict(zip(case.layout.policies, profits, strict=True))
    assert by_policy["optimized"] == pytest.approx(decision.objective)
    assert by_policy["optimized"] >= by_policy["overnight"] + 0.3 * (fleet == 1)


def test_keeps_to_the_limits(tmp_path):
    instance = random_instance(1, zones=5, types=2, fleet=8, rate=2)
    limits = {"relocation.max_moves": 2, "relocation.min_per_zone": 1, "relocation.passes": 4}
    case = case_of(tmp_path, instance, POLICY | limits)
    decision = decide(case)
    assert 0 < case.evaluate(decision, range(5)).metrics["moves"][-1].max() <= 3 * 2
    assert decision.tables["zones"].groupby("zone")["after"].sum().min() >= 1


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("policy")
    (folder / "instance.json").write_text(json.dumps(commuters(1)))
    (folder / "study.toml").write_text('study = "relocation"\ninstance = "instance.json"\n')
    changes = {"relocation.move_before": [0], "relocation.passes": 10}
    fleetsweep.run(folder / "study.toml", folder / "fixed.zarr", set=changes, workers=0)
    fleetsweep.run(folder / "study.toml", folder / "out.zarr", set=changes | POLICY, workers=0)
    return folder / "out.zarr"


def standing(zone):
    return pd.DataFrame({"zone": [zone], "vehicle": ["bike"], "count": [1]})


@pytest.mark.parametrize(("period", "wrong", "right"), [(0, "work", "home"), (2, "home", "work")])
def test_a_stored_policy_gives_the_moves_to_make_now(store, period, wrong, right):
    moves = fleetsweep.moves(store, period=period, positions=standing(wrong))
    assert moves[["from_zone", "to_zone", "count"]].to_numpy().tolist() == [[wrong, right, 1]]
    assert fleetsweep.moves(store, period=period, positions=standing(right)).empty


def test_asking_in_vain_names_the_cause(store):
    with pytest.raises(fleetsweep.InputError, match="are: 0, 1, 2"):
        fleetsweep.moves(store, period=7, positions=standing("home"))
    with pytest.raises(fleetsweep.InputError, match="does not exist"):
        fleetsweep.moves(store, period=1, positions="nowhere.csv")
    with pytest.raises(fleetsweep.InputError, match="learned no policy"):
        fleetsweep.moves(store.with_name("fixed.zarr"), period=0, positions=standing("home"))
    with pytest.raises(fleetsweep.InputError, match="two-stage"):
        fleetsweep.certify(store, workers=0)
