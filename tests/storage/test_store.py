import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetsweep
from fleetsweep import InputError
from fleetsweep.storage import groups, lock
from fleetsweep.storage.checks import StorageError
from fleetsweep.storage.ledger import CaseLedger
from fleetsweep.storage.locations import open_objects
from fleetsweep.storage.writer import open_writer
from tests.support.runs import files_of, wait_until

FORMAT_1 = Path(__file__).parent / "format-1.zip"


def test_xarray_alone_opens_the_store_without_a_warning(shop):
    shop.run(sweep={"shop.price": [2, 3.5], "shop.name": ["a", "b"]})
    script = (
        "import sys, xarray as xr\n"
        "data = xr.open_zarr(sys.argv[1])\n"
        "assert data.profit.dims == ('shop_price', 'shop_name', 'policy', 'scenario')\n"
        "assert data.profit.sel(shop_price=3.5, shop_name='b', policy='usual').notnull().all()\n"
        "assert data.attrs['format_version'] == 1 and data.attrs['settings']['seed'] == 1\n"
        "assert xr.open_zarr(sys.argv[1], group='cases/1-1/tables/decisions').shop[0] == 'b'\n"
        "assert 'fleetsweep' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", script, shop.store], check=True)
    assert len(list(shop.store.glob("inputs/*/zarr.json"))) == 1


def test_a_store_of_format_1_opens_and_extends(shop):
    shutil.unpack_archive(FORMAT_1, shop.store)
    options = {"set": {"control": None, "scenarios.test": 60}, "sweep": {"shop.price": [2.0, 3.0]}}
    fresh = shop.folder / "fresh.zarr"
    shop.run(fresh, **options)

    pd.testing.assert_frame_equal(fleetsweep.aggregate(shop.store), fleetsweep.aggregate(fresh))
    assert fleetsweep.plan(shop.store).decisions[1]["shop"][0] == "Kiosk"
    options["set"]["scenarios.test"] = 120
    shop.run(**options)
    shop.assert_undisturbed(**options)


def test_a_later_format_is_refused(shop):
    shop.run()
    root = json.loads((shop.store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    (shop.store / "zarr.json").write_text(json.dumps(root))
    for use in (lambda: fleetsweep.aggregate(shop.store), shop.run):
        with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
            use()


@pytest.mark.parametrize("name", ["thesis.txt", "zarr.json", "run/drafts/chapter.txt"])
def test_overwrite_leaves_a_folder_that_is_not_a_store(shop, name):
    (shop.store / name).parent.mkdir(parents=True)
    (shop.store / name).write_text('{"attributes": {}}')
    before = files_of(shop.store)
    with pytest.raises(InputError, match="is not a fleetsweep store"):
        shop.run(overwrite=True)
    assert files_of(shop.store) == before


def test_overwrite_keeps_what_the_user_put_in_a_store(shop):
    shop.run(set={"shop.counts_sales": True})
    (shop.store / "notes.txt").write_text("mine")
    assert "sold" not in shop.run(overwrite=True)
    assert (shop.store / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("out", ["shop.toml", "shop.toml/inner.zarr"])
def test_an_output_that_cannot_be_written_is_bad_input(shop, out):
    with pytest.raises(InputError, match="--out"):
        shop.run(shop.folder / out)
    assert shop.trace() == []


def test_every_command_works_on_s3(shop, s3_url, cli):
    options = {"set": {"scenarios.test": 60}}
    shop.run(s3_url, set={"scenarios.test": 10, "shop.counts_sales": True})
    shop.run(s3_url, overwrite=True, **options)
    shop.assert_undisturbed(s3_url, **options)
    for command in ("aggregate", "plan", "status"):
        local = cli(command, shop.folder / "reference.zarr", "--format", "csv")
        assert cli(command, s3_url, "--format", "csv").out == local.out != ""


def test_a_missing_bucket_is_bad_input(shop, s3_server):
    with pytest.raises(InputError, match="bucket does not exist"):
        shop.run("s3://nowhere/shop.zarr")


@pytest.fixture
def quick_lock(monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.05)
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.5)


def claim_from_elsewhere(objects):
    claim = {"host": "head-2", "machine": "other", "pid": 1, "started": 0, "renewed": time.time()}
    objects.write({f"{lock.CLAIMS}/other.json": json.dumps(claim).encode()})


def test_a_claim_from_another_machine_holds_only_while_it_is_renewed(
    s3_url, quick_lock, monkeypatch
):
    objects, stop = open_objects(s3_url), threading.Event()
    claim_from_elsewhere(objects)

    def renew():
        while not stop.wait(0.05):
            claim_from_elsewhere(objects)

    renewer = threading.Thread(target=renew)
    renewer.start()
    with monkeypatch.context() as patient, pytest.raises(InputError, match="on head-2"):
        patient.setattr(lock, "EXPIRY_SECONDS", 30)
        try:
            lock.Lock(objects).acquire()
        finally:
            stop.set()
            renewer.join()
    mine = lock.Lock(objects)
    mine.acquire()
    assert objects.children(lock.CLAIMS) == [mine.key.rpartition("/")[2]]
    mine.release()


def test_a_writer_that_lost_its_claim_stops(tmp_path, quick_lock):
    def is_stopped():
        writer.objects.delete(writer.lock.key)
        time.sleep(0.1)
        try:
            writer.later(time.time)
        except StorageError as error:
            return str(error)

    with open_writer(tmp_path / "s") as writer:
        assert "no longer holds" in wait_until(is_stopped)


def test_of_writers_that_come_at_once_one_wins(tmp_path):
    locks = [lock.Lock(open_objects(tmp_path)) for _ in range(6)]
    together, winners = threading.Barrier(len(locks)), []

    def contend(each):
        together.wait()
        try:
            each.acquire()
        except InputError:
            return
        winners.append(each)

    threads = [threading.Thread(target=contend, args=[each]) for each in locks]
    for action in ("start", "join"):
        for thread in threads:
            getattr(thread, action)()
    assert len(winners) == 1
    winners[0].release()


def test_datasets_tables_and_arrays_come_back_as_they_were():
    dataset = xr.Dataset(
        {
            "rate/hour": (("zone", "none"), np.empty((2, 0), np.float32), {"unit": "1/h"}),
            "open": ("zone", [True, False]),
            "day": ("zone", np.array(["2024-05-01", "NaT"], "datetime64[s]")),
            "zarr.json": ((), 0),
        },
        {"zone": ["Sørenga", ""]},
        {"periods": [1, 2]},
    )
    restored = groups.decode_dataset(groups.encode_dataset(dataset))
    xr.testing.assert_identical(restored, dataset)
    assert groups.digest(restored) == groups.digest(dataset)

    table = pd.DataFrame({"to": ["=1", None], "row": [2, 3], "../km": [0.5, np.nan]})
    for each in (table, table[:0]):
        decoded = groups.decode_table(groups.encode_table(each))
        pd.testing.assert_frame_equal(decoded, each, check_dtype=len(each) > 0)

    arrays = {
        "cuts": np.asfortranarray(np.arange(6, dtype=np.int32).reshape(2, 3)),
        "x": np.array(1.5),
    }
    for name, values in groups.decode_arrays(groups.encode_arrays(arrays)).items():
        np.testing.assert_array_equal(values, arrays[name], strict=True)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 6), st.booleans())))
def test_the_ledger_is_a_set_of_scenarios(changes):
    ledger, expected = CaseLedger(30), set()
    for start, length, evaluated in changes:
        scenarios = range(start, start + length)
        assert ledger.covers(scenarios) == expected.issuperset(scenarios)
        ledger.mark(scenarios, evaluated=evaluated)
        expected = expected | set(scenarios) if evaluated else expected - set(scenarios)
        assert [each for part in ledger.stretches() for each in part] == sorted(expected)
