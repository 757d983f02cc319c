"""A store written in format 1 must serve every later version. Never regenerate the archive."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

import fleetsweep


@pytest.fixture
def store(tmp_path):
    zipfile.ZipFile(Path(__file__).with_name("format-1.zip")).extractall(tmp_path)
    return tmp_path / "out.zarr"


def test_its_results_are_read_whole(store, tmp_path):
    rows = fleetsweep.aggregate(store, where={"policy": "optimized"})
    assert rows["relocation.model"].tolist() == ["two-stage", "policy"]
    assert rows["mean"].tolist() == pytest.approx([23.46, 22.34])
    assert fleetsweep.plan(store).decisions[0]["count"].sum() == 12
    assert "Move 12 of 12" in fleetsweep.report(store, tmp_path / "page.html").read_text("utf-8")


def test_its_cases_are_rebuilt_without_the_trip_log(store):
    two_stage, policy = ({"relocation.model": model} for model in ("two-stage", "policy"))
    found = fleetsweep.certify(store, replications=3, scenarios=50, where=two_stage, workers=0)
    assert found["gap_bound"][0] < 0.1 * found["plan"][0]
    assert found["perfect_information"][0] > 0
    at_work = pd.DataFrame({"lat": [48.25123] * 12, "lon": [16.44123] * 12})
    moves = fleetsweep.moves(store, period=0, positions=at_work, where=policy)
    assert moves["count"].sum() >= 6
    assert "Value of perfect" in fleetsweep.report(store, store.with_suffix(".html")).read_text(
        "utf-8"
    )
