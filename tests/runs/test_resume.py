import asyncio
import random
import signal

import numpy as np
import pytest
import xarray as xr

import fleetsweep
from fleetsweep import FleetsweepError, InputError
from fleetsweep.core.workers import InProcess
from fleetsweep.runs.solving.journal import Journal
from tests.support import killed_while_writing
from tests.support.runs import SCENARIOS, files_of, wait_until


def test_a_finished_run_is_not_done_again(shop):
    shop.run()
    before = files_of(shop.store)
    shop.forget_trace()
    shop.run()
    assert shop.trace() == []
    assert files_of(shop.store) == before


def test_a_run_works_inside_an_event_loop_as_in_a_notebook(shop):
    async def cell():
        return shop.run(set={"scenarios.test": 120})

    assert asyncio.run(cell())["profit"].notnull().all()


def test_more_scenarios_and_sweep_values_compute_only_what_is_new(shop):
    shop.run(set={"scenarios.test": 120}, sweep={"shop.price": [2.0, 3.0]})
    shop.forget_trace()
    larger = {"set": {"scenarios.test": 200}, "sweep": {"shop.price": [2.0, 3.0, 4.0]}}
    shop.run(**larger)

    assert {each["step"][3] for each in shop.trace("train")} == {4.0}
    old_cases = [each["step"][1] for each in shop.trace("test") if each["step"][3] != 4.0]
    assert old_cases == [100, 150] * 2
    shop.assert_undisturbed(**larger)


def test_an_extension_may_bring_new_policies_and_metrics(shop):
    few, more = ["usual", "optimized"], ["half", "optimized"]
    shop.run(sweep={"policies": [few], "shop.counts_sales": [False]})
    sweep = {"shop.counts_sales": [True, False], "policies": [more, few]}
    extended, fresh = shop.run(sweep=sweep), shop.run(shop.folder / "fresh", sweep=sweep)

    xr.testing.assert_equal(extended.reindex_like(fresh).transpose(*fresh["profit"].dims), fresh)
    assert extended["sold"].sel(shop_counts_sales=False).isnull().all()
    assert len(fleetsweep.aggregate(shop.store)) == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"seed": 2}}, "seed was 1 and is now 2"),
        ({"set": {"scenarios.test": 50}}, "scenarios.test fell from 1000 to 50"),
        ({"sweep": {"shop.price": [3]}}, r"now lacks \[2\]"),
        ({"sweep": {"shop.price": [2, 3], "seed": [1]}}, "seed was not swept"),
    ],
)
def test_a_different_run_is_refused_unless_it_overwrites(shop, options, message):
    sweep = {"sweep": {"shop.price": [2, 3]}}
    shop.run(**sweep)
    before = files_of(shop.store)
    with pytest.raises(InputError, match=message):
        shop.run(**sweep | options)
    assert files_of(shop.store) == before

    shop.run(**sweep | options, overwrite=True)
    shop.assert_undisturbed(**sweep | options)


def test_a_changed_input_file_is_named(shop):
    (shop.folder / "sales.txt").write_text("80\n")
    shop.run(set={"shop.sales": "sales.txt"})
    (shop.folder / "sales.txt").write_text("90\n")
    with pytest.raises(InputError, match=r"the input file sales\.txt has changed"):
        shop.run(set={"shop.sales": "sales.txt"})


def test_a_damaged_chunk_is_named_and_computed_again_once_deleted(shop):
    shop.run()
    chunk = shop.store / "profit/c/0/3"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(FleetsweepError, match="profit/c/0/3 is damaged"):
        fleetsweep.aggregate(shop.store)
    chunk.unlink()
    with pytest.warns(UserWarning, match="50 of 1,000 scenarios are missing"):
        fleetsweep.aggregate(shop.store)
    shop.forget_trace()
    shop.run()

    assert [each["step"][:2] for each in shop.trace()] == [["test", 150]]
    shop.assert_undisturbed()


@pytest.mark.parametrize("write", [1, *random.Random(1).sample(range(2, 20), 2)])
def test_a_store_killed_as_it_is_created_can_be_resumed(shop, write):
    driver = shop.start("--workers", 0, launcher=(killed_while_writing.__file__, write))
    shop.finish(driver, -signal.SIGKILL)
    shop.run()
    shop.assert_undisturbed()
    assert not list(shop.store.glob("run/drafts/*"))


def test_ctrl_c_in_a_solve_keeps_every_finished_iteration(shop):
    shop.tell("hold-train-7")
    driver = shop.start("--workers", 0)
    shop.reach("train", 7)
    driver.send_signal(signal.SIGINT)
    shop.finish(driver, 130)
    shop.untell("hold-train-7")
    shop.forget_trace()
    shop.run()

    assert shop.trace()[0]["step"][:2] == ["train", 7]
    assert not list(shop.store.glob("run/journals/*"))
    shop.assert_undisturbed()


def test_a_live_store_can_be_read_but_not_written(shop):
    shop.tell("slow")
    shop.tell("hold-test-950")
    driver = shop.start("--workers", 0)
    shop.reach("test", 950)
    wait_until(lambda: fleetsweep.status(shop.store)["done"], "the ledger")

    assert fleetsweep.status(shop.store)["state"] == "running"
    with pytest.warns(UserWarning, match="partial .*running"):
        partial = fleetsweep.aggregate(shop.store)
    assert partial["partial"].all()
    assert (partial["n"] + partial["missing"] == SCENARIOS).all()
    with pytest.raises(InputError, match=f"being written by process {driver.pid}"):
        shop.run(overwrite=True)
    shop.untell("hold-test-950")
    shop.finish(driver)
    final = xr.open_zarr(shop.store)["profit"][:, : partial["n"][0]]
    np.testing.assert_allclose(partial["mean"], final.mean("scenario"))


class Doubling:
    def __init__(self):
        self.calls = 0

    def run(self, block, request, residents):
        self.calls += 1
        return {"doubled": 2 * request["x"], "block": np.array(block, np.int32)}


def test_the_journal_replays_until_the_solve_takes_another_path():
    def ask(segments, questions):
        job, journal = Doubling(), Journal(InProcess(), "0", segments)
        answers = [journal.map(job, [4], {"x": np.array([[x]])})[0] for x in questions]
        assert [(a["doubled"].tolist(), a["block"]) for a in answers] == [
            ([[2 * x]], 4) for x in questions
        ]
        return job.calls, list(journal.drain().values())

    _, recorded = ask([], [1.0, 2.0, 3.0])
    assert ask(recorded, [1.0, 2.0, 3.0, 4.0])[0] == 1
    assert ask(recorded, [1.0, 9.0, 3.0])[0] == 2
    assert ask([recorded[0][:-3]], [1.0])[0] == 1


def test_a_journal_of_the_first_release_replays_after_its_job_is_renamed():
    # Release 1bd54e1 wrote this for a job of the class `_CutJob`, block 4 and x = [[1.0]].
    segment = bytes.fromhex(
        "28b52ffd246ecd0200d4042000b29b2cac082e4e9d9785dcaaf10a801c48721ebc187fbd3e4e42a69bc1f4c8"
        "ce3e002c6bf69ba03f1e005b5b5b22646f75626c6564222c20223c6638222c205b312c20315d5d5d5d080040"
        "041000386f709137600177f08ae4"
    )
    job = Doubling()
    [answer] = Journal(InProcess(), "0", [segment]).map(job, [4], {"x": np.array([[1.0]])})
    assert (job.calls, answer["doubled"].tolist()) == (0, [[2.0]])
