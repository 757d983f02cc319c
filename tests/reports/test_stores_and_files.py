"""Stores in every state, and what happens to the file that `report` is told to write."""

import json
import os
import subprocess
import sys

import pytest

import fleetsweep
from tests.reports.reading import Report, tariff_store
from tests.support.runs import files_of


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    feed = "https://user:secret@127.0.0.1/feed.json?key=secret"
    return tariff_store(tmp_path_factory.mktemp("private-folder"), feed=feed)


def test_synthetic_and_partial_results_are_marked_at_the_top(shop):
    shop.tell("broken", [3, 720])
    with pytest.raises(fleetsweep.FleetsweepError):
        shop.run()
    with pytest.warns(UserWarning, match="partial"):
        page = Report(shop.store)
    assert page.all("strong")[0] == "Synthetic data."
    assert "Partial results. 2 of 1,000 test scenarios are missing, 2 of them by" in page.top
    assert "Over 998 simulated days" in page.top


@pytest.mark.parametrize(
    ("synthetic", "note", "has_banner"),
    [
        (True, "Costs are made up.", True),
        (False, "Real costs of synthetic fuel.", False),
        (None, "Costs are synthetic.", True),
        (None, "Costs are real.", False),
    ],
)
def test_the_banner_follows_the_field_and_without_it_the_notes(
    tmp_path, synthetic, note, has_banner
):
    page = Report(tariff_store(tmp_path, synthetic=synthetic, note=note))
    assert ("Synthetic data." in page.all("strong")) == has_banner


@pytest.mark.parametrize("sweep", [{"synthetic": [True, False]}, {"note": ["Synthetic.", "Real."]}])
def test_one_synthetic_case_of_a_sweep_raises_the_banner(tmp_path, sweep):
    assert "Synthetic data." in Report(tariff_store(tmp_path, sweep)).all("strong")


@pytest.mark.parametrize("sign", [{"generated": True}, {"trips": {"synthetic": True}}])
def test_without_the_field_the_inputs_or_the_settings_raise_the_banner(tmp_path, sign):
    assert "Synthetic data." in Report(tariff_store(tmp_path, **sign)).all("strong")


@pytest.mark.parametrize(
    ("prices", "title"),
    [
        (None, "The solve failed, so there is no plan."),
        ([3.0, 4.0], "There are no results yet."),
        ([3.0, 5.0, 6.0], "The plan changes profit by"),
    ],
)
def test_failed_solves_are_not_hidden(shop, prices, title):
    shop.tell("unsolvable", [3.0, 4.0])
    with pytest.raises(fleetsweep.FleetsweepError):
        shop.run(sweep=prices and {"shop.price": prices}, set={"scenarios.test": 100})
    with pytest.warns(UserWarning, match="partial"):
        page = Report(shop.store)
    assert page.all("h1")[0].startswith(title)
    assert "Partial results." in page.top


def test_a_sweep_of_names_with_no_baseline_to_compare_with(shop):
    changes = {"policies": ["half"], "scenarios.test": 1}
    shop.run(set=changes, sweep={"shop.name": ["North", "South"]})
    page = Report(shop.store)
    assert page.all("h1")[0].startswith("Under the plan, profit averages")
    assert page.traces("Mean profit by shop.name")[0]["mode"] == "markers"
    assert "Against" not in page.text


def test_the_page_does_not_grow_with_the_scenarios(shop):
    sizes = []
    for count in (5_000, 500_000):
        changes = {"scenarios.test": count, "shop.block_size": 100_000, "control": None}
        shop.run(set=changes, overwrite=True)
        sizes.append(Report(shop.store).path.stat().st_size)
    assert sizes[1] - sizes[0] < 2_000


def test_a_long_sweep_details_some_cases_and_lists_them_all(shop):
    prices = [2 + step / 4 for step in range(15)]
    shop.run(set={"scenarios.test": 20, "control": None}, sweep={"shop.price": prices})
    page = Report(shop.store)
    assert len(set(page.all("option"))) == 12
    assert "12 of the 15 cases" in page.text
    assert page.traces("Mean profit by shop.price")[0]["x"] == prices


def test_a_store_is_reported_without_its_study_and_is_left_as_it_was(store, tmp_path):
    before, out = files_of(store), tmp_path / "new" / "page.html"
    command = [sys.executable, "-m", "fleetsweep", "report", store, "--out", out]
    # The study's plug-in is on this process's path only.
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert out.read_bytes() == fleetsweep.report(store, tmp_path / "again.html").read_bytes()
    assert files_of(store) == before


def test_a_page_tells_nothing_of_folders_or_keys(store, town, tmp_path):
    page = Report(store, tmp_path / "page.html")
    assert "https://127.0.0.1/feed.json" in page.text
    assert "secret" not in page.text
    assert "private-folder" not in page.text
    log = os.path.relpath(town.with_name("trips.csv"), tmp_path)
    study = tmp_path / "town.toml"
    study.write_text(town.read_text().replace('"trips.csv"', json.dumps(log)))
    fleetsweep.run(study, tmp_path / "town.zarr", workers=0, set={"policies": ["none"]})
    text = Report(tmp_path / "town.zarr").text
    assert "trips.csv" in text
    assert f"{town.parent.name}/" not in text


def test_only_a_report_is_replaced_unasked(cli, store, tmp_path):
    out = tmp_path / "notes.html"
    out.write_text("<p>My notes</p>")
    refused = cli("report", store, "--out", out)
    assert (refused.status, out.read_text()) == (2, "<p>My notes</p>")
    assert "--overwrite" in refused.err
    assert cli("report", store, "--out", out, "--overwrite").status == 0
    assert cli("report", store, "--out", out).status == 0
    assert list(tmp_path.iterdir()) == [out]
    assert "Price table" in out.read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.zarr", "--out", "page.html"], "does not exist"),
        (["STORE", "--out", "."], "is a folder"),
        (["STORE", "--out", "new/"], "is a folder"),
        (["STORE", "--out", "file/page.html"], "Cannot write"),
        (["STORE", "--out", "x" * 300], "Cannot write"),
        (["STORE", "--out", "memory://page.html"], "is a URL"),
        (["STORE", "--out", "page.html", "--where", "seed=2"], "has no sweep"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(cli, store, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("kept")
    printed = cli("report", *(store if each == "STORE" else each for each in arguments))
    assert printed.status == 2
    assert cause in printed.err
    assert files_of(tmp_path) == {tmp_path / "file": b"kept"}
