"""The commands that rebuild a case from its store, when any one file of the store is damaged."""

import random
import shutil
import warnings

import pandas as pd
import pytest

import fleetsweep
from fleetsweep import FleetsweepError
from tests.storage.harms import HARMS, assert_right_or_named, harm, one_file_of_each_kind
from tests.support.runs import files_of

STUDY = """study = "relocation"
trips.synthetic = true
zones.resolution = 6
demand = { period_minutes = 360, scale = 0.02 }
scenarios = { train = 4, test = 4 }
vehicles.bike = { count = 10, fare = 1.0 }
relocation.passes = 1
sweep."relocation.model" = ["two-stage", "policy"]
"""


def certify(store):
    where = {"relocation.model": "two-stage"}
    found = fleetsweep.certify(store, replications=2, scenarios=2, where=where, workers=0)
    return found.drop(columns="seconds", errors="ignore").to_csv()


def extend(file, store):
    with warnings.catch_warnings(action="ignore"):
        return fleetsweep.run(file, store, set={"scenarios.test": 6}, workers=0).load()


@pytest.mark.parametrize("how", HARMS)
def test_certify_moves_and_extending_give_the_right_answer_or_a_clear_error(tmp_path, how):
    file, store, outside = (tmp_path / name for name in ("study.toml", "out.zarr", "outside"))
    file.write_text(STUDY)
    fleetsweep.run(file, store, workers=0)
    whole = shutil.copytree(store, tmp_path / "whole")
    policy = {"relocation.model": "policy"}
    zone = fleetsweep.plan(store, table="zones").decisions[0]["zone"][0]
    idle = pd.DataFrame({"zone": [zone], "vehicle": "bike", "count": 10})
    commands = {
        "moves": lambda at: fleetsweep.moves(at, period=0, positions=idle, where=policy).to_csv(),
        "certify": certify,
    }
    right = {name: command(store) for name, command in commands.items()}
    extended = extend(file, store)

    drawn = one_file_of_each_kind(whole, random.Random(0))
    for each in drawn[HARMS.index(how) :: len(HARMS)]:
        shutil.rmtree(store)
        shutil.copytree(whole, store)
        key = each.relative_to(whole).as_posix()
        harm(store / key, how, outside)
        before = files_of(store)
        assert_right_or_named(commands, store, right, key)
        # `certify` adds its table and lists it in the root document. It may mend the damaged file.
        rewritten = store / "zarr.json", store / key
        kept = {path: blob for path, blob in before.items() if path not in rewritten}
        assert kept.items() <= files_of(store).items(), key

        if key == "run/manifest.json":
            with pytest.raises(FleetsweepError, match=r"manifest\.json is "):
                extend(file, store)
        else:
            assert extend(file, store).equals(extended), key
        assert how != "link" or outside.read_bytes() == each.read_bytes()
