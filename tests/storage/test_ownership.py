"""Only what fleetsweep wrote is ever deleted or replaced, and nothing outside the store."""

import shutil

import pandas as pd
import pytest
import xarray as xr

import fleetsweep
from fleetsweep import FleetsweepError, InputError
from fleetsweep.results.cases import stored_cases
from fleetsweep.storage.checks import StorageError
from fleetsweep.storage.locations import open_objects
from tests.support.runs import files_of

FEW = {"scenarios.test": 60}
FOLDERS = [
    "run",
    "run/drafts",
    "run/writers",
    "run/journals",
    "run/failures",
    "cases",
    "cases/0",
    "cases/0/tables",
    "cases/0/profiles/papers/c",
    "inputs",
    "profit",
    "profit/c/0",
]


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_linked_folder_is_never_written_or_emptied(shop, folder):
    shop.run(set=FEW)
    [stored] = stored_cases(shop.store)
    inside, outside = shop.store / folder, shop.folder / "outside"
    inside.mkdir(exist_ok=True)
    inside.rename(outside)
    inside.symlink_to(outside)
    for name in ("thesis.txt", "a" * 32):
        (outside / name).write_text("mine")
    before = files_of(outside), files_of(shop.store)

    for overwrite in (False, True):
        with pytest.raises(InputError, match=f"{folder} is a link"):
            shop.run(set={"scenarios.test": 120}, overwrite=overwrite)
    assert (files_of(outside), files_of(shop.store)) == before
    try:
        stored.save_table("certificate", pd.DataFrame({"gap": [0.5]}))
    except FleetsweepError as error:
        assert f"{folder} is a link" in str(error)
    assert files_of(outside) == before[0]


def test_the_store_itself_may_be_a_link(shop):
    (shop.folder / "elsewhere").mkdir()
    shop.store.symlink_to(shop.folder / "elsewhere")
    shop.run(set=FEW)
    shop.assert_undisturbed(set=FEW)


def test_overwrite_keeps_the_users_files_and_stores_at_any_depth(shop):
    shop.tell("broken", [7])
    with pytest.raises(FleetsweepError):
        shop.run(set=FEW | {"shop.counts_sales": True})
    shop.untell("broken")
    ours = set(files_of(shop.store))
    shop.run(inner := shop.folder / "inner", set=FEW)
    for place in ("old.zarr", "cases/7", "cases/0/tables/old", "inputs/old", "sold/c/old"):
        shutil.copytree(inner, shop.store / place)
    own_data = xr.Dataset({"x": ("row", [1.0, 2.0])})
    for place in ("analysis", "cases/0/tables/analysis"):
        own_data.to_zarr(shop.store / place, consolidated=False)
    for folder in [*FOLDERS, "sold/c/0", "cases/0/state/order", "run/failures/0/test-7"]:
        (shop.store / folder).mkdir(exist_ok=True)
        (shop.store / folder / "notes.txt").write_text("mine")
    theirs = {path: blob for path, blob in files_of(shop.store).items() if path not in ours}

    shop.run(set=FEW | {"seed": 2}, overwrite=True)
    after = files_of(shop.store)
    assert {path: after.get(path) for path in theirs} == theirs
    fresh = {shop.store / path.relative_to(inner) for path in files_of(inner)}
    assert set(after) - set(theirs) == fresh
    assert fleetsweep.plan(shop.store).decisions[0]["shop"][0] == "Kiosk"


def test_a_retry_keeps_notes_beside_a_failure_that_has_no_list_of_files(shop):
    shop.run(set=FEW)
    (saved := shop.store / "run/failures/0/solve").mkdir(parents=True)
    for name in ("error.txt", "subproblem.mps", "notes.txt"):
        (saved / name).write_text("text")
    shop.run(set=FEW)
    assert [file.name for file in saved.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("place", ["sold", "cases/1"])
def test_a_run_that_would_write_over_another_store_is_refused(shop, place):
    shop.run(set=FEW)
    shop.run(shop.store / place, set=FEW)
    before = files_of(shop.store)
    with pytest.raises(InputError, match=f"{place}/zarr.json is not part of the store"):
        shop.run(set={"shop.counts_sales": True}, sweep={"seed": [1, 2]}, overwrite=True)
    assert files_of(shop.store) == before


@pytest.mark.parametrize("key", ["../other", "/other", "run/../../other", "run//x", "a\0b"])
def test_no_key_leads_outside_the_store(tmp_path, key):
    objects = open_objects(tmp_path / "store")
    for use in (objects.read, objects.find, objects.delete, lambda k: objects.write({k: b""})):
        with pytest.raises(StorageError, match="not a path inside the store"):
            use(key)
