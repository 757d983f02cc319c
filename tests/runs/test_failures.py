import json

import numpy as np
import pytest
import xarray as xr

import fleetsweep
from fleetsweep.storage.store import open_store


def test_failing_scenarios_are_recorded_left_out_aloud_and_retried(shop, cli):
    shop.tell("broken", [7, 412])
    ran = cli("run", shop.file, "--out", shop.store, "--workers", 0)

    assert ran.status == 1
    assert "test scenario 412: ZeroDivisionError: the till is broken" in ran.err
    saved = shop.store / "run/failures/0/test-7"
    assert (saved / "day.txt").read_text() == "scenario 7"
    assert "in evaluate" in (saved / "error.txt").read_text()
    profit = xr.open_zarr(shop.store)["profit"].sel(policy="optimized").values
    assert np.flatnonzero(np.isnan(profit)).tolist() == [7, 412]
    status = json.loads(cli("status", shop.store, "--format", "json").out)
    assert (status["state"], status["done"], status["failed"]) == ("failed", 998, 2)

    printed = cli("aggregate", shop.store, "--format", "json")
    assert "2 of 1,000 scenarios are missing, 2 by failure" in printed.err
    row = json.loads(printed.out)[1]
    assert (row["n"], row["missing"], row["partial"]) == (998, 2, True)
    assert row["mean"] == pytest.approx(np.nanmean(profit))
    store = open_store(shop.store)
    profiles = store.profiles(store.manifest.cases[0])
    np.testing.assert_allclose(profiles["papers"], profiles["daily"].mean("scenario"))

    shop.untell("broken")
    shop.forget_trace()
    shop.run()
    assert [each["step"][1] for each in shop.trace()] == [0, 400]
    assert not (shop.store / "run/failures").exists()
    shop.assert_undisturbed()


def test_a_failed_solve_saves_its_subproblem_and_the_sweep_goes_on(shop, cli):
    shop.tell("unsolvable", [2.0])
    ran = cli("run", shop.file, "--out", shop.store, "--workers", 0, "--sweep", "shop.price=2,3")

    assert ran.status == 1
    assert "shop.price = 2, the solve: no order is feasible" in ran.err
    assert (shop.store / "run/failures/0/solve/scenario.lp").read_bytes() == b"the subproblem"
    with pytest.warns(UserWarning, match="shop.price = 2: 1,000 of 1,000"):
        assert fleetsweep.aggregate(shop.store)["n"].tolist() == [0, 0, 1000, 1000]
    with pytest.warns(UserWarning, match="1 of 2 cases have no plan"):
        assert fleetsweep.plan(shop.store)["status"].tolist() == ["failed", "optimal"]


def test_a_case_in_which_everything_fails_is_given_up(shop):
    shop.tell("broken", list(range(1000)))
    with pytest.raises(fleetsweep.FleetsweepError, match="the till is broken"):
        shop.run()
    assert max(each["step"][1] for each in shop.trace("test")) < 500
    assert len(json.loads((shop.store / "run/failures/0/block-0.json").read_text())) == 50
