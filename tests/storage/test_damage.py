"""A damaged store gives the right answer or a clear error, and the same run repairs it."""

import json
import random
import re
import shutil
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numcodecs import Zstd

import fleetsweep
from fleetsweep import FleetsweepError, InputError
from fleetsweep.core import limits
from fleetsweep.storage.store import open_store
from tests.storage.harms import HARMS, assert_right_or_named, harm
from tests.support.runs import files_of, results

SMALL = {"control": None, "shop.probabilities": [0.4, 0.3, 0.2, 0.1], "shop.block_size": 2}


def edit(file, change):
    document = json.loads(file.read_text())
    change(document)
    file.write_text(json.dumps(document))


def read_everything(location):
    """Every array, through the methods that the commands use."""
    store = open_store(location)
    [case] = store.manifest.cases
    decision = store.decision(case)
    return [
        store.dataset().to_dict(),
        store.profiles(case).to_dict(),
        store.inputs(case).to_dict(),
        store.probabilities(case).tolist(),
        decision.state,
        decision.tables["decisions"].to_dict(),
    ]


def page_of(store):
    page = fleetsweep.report(store, store.with_name("report.html"))
    text = page.read_text()
    page.unlink()
    return text


COMMANDS = {
    "aggregate": lambda store: fleetsweep.aggregate(store).to_csv(),
    "plan": lambda store: fleetsweep.plan(store).to_json(),
    "status": lambda store: fleetsweep.status(store).to_json(),
    "report": page_of,
    "arrays": read_everything,
}


@pytest.mark.parametrize("how", HARMS)
def test_any_one_damaged_file_gives_the_right_answer_or_a_clear_error(shop, how):
    shop.run(set=SMALL)
    whole = shutil.copytree(shop.store, shop.folder / "whole")
    right = {name: command(shop.store) for name, command in COMMANDS.items()}
    bits, outside = results(shop.store), shop.folder / "outside"
    files = sorted(files_of(shop.store))
    random.Random(0).shuffle(files)
    # Each file meets one of the harms. The other harms of the main files are tested below.
    for file in files[HARMS.index(how) :: len(HARMS)]:
        key, content = file.relative_to(shop.store).as_posix(), file.read_bytes()
        harm(file, how, outside)
        before = files_of(shop.store)
        assert_right_or_named(COMMANDS, shop.store, right, key)
        assert files_of(shop.store) == before

        if key == "run/manifest.json":
            with pytest.raises(FleetsweepError, match=r"manifest\.json is .*--overwrite"):
                shop.run(set=SMALL)
            assert files_of(shop.store) == before
        else:
            with warnings.catch_warnings(action="ignore"):
                shop.run(set=SMALL)
            assert sorted(files_of(shop.store)) == sorted(files) and not file.is_symlink(), key
            assert results(shop.store) == bits, key
        assert how != "link" or outside.read_bytes() == content
        shutil.rmtree(shop.store)
        shutil.copytree(whole, shop.store)


@pytest.mark.parametrize("how", [*HARMS, "{}"])
def test_a_damaged_root_document_never_costs_the_results(shop, how):
    shop.run()
    harm(shop.store / "zarr.json", how, shop.folder / "outside")
    before = files_of(shop.store)
    with pytest.raises(InputError, match="seed was 1 and is now 2"):
        shop.run(set={"seed": 2})
    assert files_of(shop.store) == before

    shop.forget_trace()
    shop.run()
    assert shop.trace() == []
    shop.assert_undisturbed()


def test_results_without_any_bookkeeping_are_cleared_only_when_asked(shop):
    shop.run(set={"shop.counts_sales": True}, sweep={"shop.price": [2, 3]})
    for name in ("zarr.json", "run/manifest.json", "run/ledger.json"):
        (shop.store / name).unlink()
    before = files_of(shop.store)
    with pytest.raises(FleetsweepError, match="--overwrite"):
        shop.run()
    assert files_of(shop.store) == before
    shop.run(overwrite=True)
    assert not (shop.store / "sold").exists() and not (shop.store / "shop_price").exists()


@pytest.mark.parametrize("how", ["delete", "cut"])
@pytest.mark.parametrize("chunk", ["papers/c/3/0/0", "weight/c/3", "daily/c/0/3/0"])
def test_a_damaged_profile_is_named_and_only_its_block_is_computed_again(shop, how, chunk):
    shop.run()
    harm(shop.store / "cases/0/profiles" / chunk, how, None)
    with pytest.raises(FleetsweepError, match=f"{chunk} is (missing|damaged)"):
        read = open_store(shop.store)
        read.profiles(read.manifest.cases[0]).load()
    shop.forget_trace()
    with pytest.warns(UserWarning, match=chunk):
        shop.run()
    assert [each["step"][:2] for each in shop.trace()] == [["test", 150]]
    shop.assert_undisturbed()


@pytest.mark.parametrize("content", ["{}", "[]", "", "[" * 100_000], ids=len)
@pytest.mark.parametrize("name", [f"run/writers/{'a' * 32}.json", "run/ledger.json"])
def test_damaged_bookkeeping_is_named_and_repaired(shop, cli, name, content):
    shop.run(set=SMALL)
    (shop.store / name).write_text(content)
    assert f"{name} is damaged" in cli("status", shop.store).err
    assert cli("run", shop.file, "--out", shop.store, "--workers", 0, "--overwrite").status == 0
    (shop.store / name).write_text(content)
    assert cli("run", shop.file, "--out", shop.store, "--workers", 0).status == 0
    assert cli("status", shop.store).err == ""


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("run/manifest.json", lambda d: d["cases"][0].update(inputs="../../other")),
        ("run/manifest.json", lambda d: d["cases"][0]["metrics"][0].update(name="../other")),
        ("run/manifest.json", lambda d: d["cases"][0]["metrics"][0].update(name="/etc")),
        ("run/manifest.json", lambda d: d["cases"][0].update(scenarios=10**15)),
        ("run/manifest.json", lambda d: d["cases"][0].update(settings={})),
        ("run/manifest.json", lambda d: d.update(block_size=0)),
        ("run/manifest.json", lambda d: d.update(policy_chunk=10**12)),
        ("run/manifest.json", lambda d: d.update(cases=[])),
        ("run/ledger.json", lambda d: d["cases"]["0"].update(edges=[0, 10**15])),
        ("run/ledger.json", lambda d: d["cases"]["0"].update(edges=[1, 4])),
        ("run/ledger.json", lambda d: d["cases"]["0"].update(edges=[0])),
        ("cases/0/zarr.json", lambda d: d["attributes"].update(tables=["../../../../other"])),
        ("cases/0/zarr.json", lambda d: d["attributes"].update(gap="wide")),
        ("cases/0/zarr.json", lambda d: d["attributes"].update(charts=[7])),
        ("cases/0/state/order/zarr.json", lambda d: d.update(data_type="variable_length_bytes")),
        ("cases/0/state/order/zarr.json", lambda d: d["codecs"][1].update(name="numcodecs.pickle")),
        ("cases/0/state/order/zarr.json", lambda d: d.update(zarr_format=2)),
        ("cases/0/tables/decisions/lat/zarr.json", lambda d: d.update(shape=[10**12])),
    ],
)
def test_forged_metadata_is_refused_by_name(shop, name, change):
    shop.run(set=SMALL)
    edit(shop.store / name, change)
    with pytest.raises(FleetsweepError, match=f"{re.escape(name)} is damaged"):
        read_everything(shop.store)


@pytest.mark.parametrize("folder", ["", "cases/0/profiles"])
def test_consolidated_metadata_cannot_bring_in_a_codec(shop, monkeypatch, folder):
    shop.run(set=SMALL)
    right, decoded = read_everything(shop.store), []
    monkeypatch.setattr("numcodecs.Pickle.decode", lambda *arguments: decoded.append(arguments))
    pickled = {
        "zarr_format": 2,
        "shape": [1],
        "chunks": [1],
        "dtype": "|O",
        "fill_value": None,
        "order": "C",
        "filters": [{"id": "vlen-utf8"}],
        "compressor": {"id": "pickle"},
        "attributes": {"_ARRAY_DIMENSIONS": ["planted"]},
    }
    (shop.store / folder / "planted").mkdir()
    (shop.store / folder / "planted/0").write_bytes(b"not even a pickle")
    edit(
        shop.store / folder / "zarr.json",
        lambda d: d["consolidated_metadata"]["metadata"].update(planted=pickled),
    )
    try:
        assert read_everything(shop.store) == right
    except FleetsweepError as error:
        assert "profiles/zarr.json is damaged" in str(error)
    assert decoded == []


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(
    "chunk", ["profit/c/0/0", "cases/0/profiles/papers/c/0/0/0", "cases/0/state/order/c"]
)
def test_a_decompression_bomb_is_not_unpacked(shop, chunk, hidden):
    shop.run(set=SMALL)
    file, bomb = shop.store / chunk, Zstd(checksum=True).encode(bytes(50_000_000))
    file.write_bytes(file.read_bytes() * hidden + bomb)
    tracemalloc.start()
    try:
        with pytest.raises(FleetsweepError, match=f"{chunk} is damaged"):
            read_everything(shop.store)
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()


def test_an_array_too_large_for_memory_names_the_limit(shop):
    shop.run(set=SMALL)
    lat, rows = shop.store / "cases/0/tables/decisions/lat", 10**13
    grid = {"name": "regular", "configuration": {"chunk_shape": [rows]}}
    edit(lat / "zarr.json", lambda d: d.update(shape=[rows], chunk_grid=grid))
    (lat / "c/0").write_bytes(b"\x28\xb5\x2f\xfd\xe4" + (8 * rows).to_bytes(8, "little"))
    with pytest.raises(FleetsweepError, match=r"80,000\.0 GB, and the limit is half"):
        fleetsweep.plan(shop.store)


JSON_FILES = [
    "zarr.json",
    "run/manifest.json",
    "run/ledger.json",
    "cases/0/zarr.json",
    "cases/0/profiles/zarr.json",
    "cases/0/state/zarr.json",
    "cases/0/state/order/zarr.json",
]


@pytest.mark.parametrize("name", JSON_FILES)
@pytest.mark.parametrize(
    ("extra", "limit"),
    [("[" * 150 + "]" * 150, "more than 120 levels deep"), (str([0] * 30_000), "20,000 values")],
    ids=["deep", "large"],
)
def test_json_past_a_limit_is_refused_by_name(shop, monkeypatch, name, extra, limit):
    shop.run(set=SMALL)
    monkeypatch.setattr(limits, "MAX_JSON_VALUES", 20_000)
    edit(shop.store / name, lambda d: d.update(extra=json.loads(extra)))
    with pytest.raises(FleetsweepError, match=f"{name} is damaged: it .*{limit}"):
        read_everything(shop.store)


def test_the_deepest_settings_that_are_allowed_give_a_readable_store(tmp_path):
    model = "from fleetsweep.studies.pyomo.demo.farmer import scenario as farmer\n"
    (tmp_path / "model.py").write_text(f"{model}def scenario(rng, deep): return farmer(rng)")
    file, store = tmp_path / "study.toml", tmp_path / "out.zarr"
    file.write_text("study = 'pyomo'\npyomo.file = 'model.py'\nscenarios = {train = 2, test = 2}")
    levels = limits.MAX_DEPTH - 3
    deepest = json.loads("[" * levels + "]" * levels)
    with pytest.raises(InputError, match="levels deep"):
        fleetsweep.run(file, store, set={"pyomo.parameters.deep": [deepest]}, workers=0)
    fleetsweep.run(file, store, set={"pyomo.parameters.deep": deepest}, workers=0)
    assert fleetsweep.status(store)["state"] == "complete"


def test_the_dataset_of_a_run_is_lazy_checked_and_picklable(shop):
    import pickle

    import xarray as xr

    returned = shop.run(set=SMALL, sweep={"shop.price": [2, 3]})
    copied = pickle.loads(pickle.dumps(returned))
    xr.testing.assert_identical(copied, xr.open_zarr(shop.store))
    (shop.store / "unsold/c/1/0/1").unlink()
    assert np.isfinite(returned["unsold"].sel(shop_price=2)).all()
    with pytest.raises(FleetsweepError, match="unsold/c/1/0/1 is missing"):
        returned["unsold"].load()


def test_a_damaged_saved_table_is_dropped_aloud(shop):
    from fleetsweep.results.cases import stored_cases

    shop.run(set=SMALL)
    [stored] = stored_cases(shop.store)
    stored.save_table("certificate", pd.DataFrame({"gap": [0.5]}))
    (shop.store / "cases/0/tables/certificate/gap/c/0").write_bytes(b"")
    with pytest.warns(UserWarning, match="certificate was damaged"):
        shop.run(set=SMALL)
    assert "certificate" not in stored.store.table_names(stored.record)
