"""Stores written in format 1 must serve every later version. Never regenerate the archive."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import fleetsweep
from fleetsweep.results.cases import stored_cases

# The recommended policy, its mean and the rows of its plan, as they were written.
WRITTEN = {
    "staff": ("marginal-value", 3.375, 6),
    "incentives": ("any", 57.9648, 14),
    "competition": ("dynamic", 323.5, 0),
    "pricing": ("local-search", 28.26, 18),
    "dynamic-pricing": ("anticipative", 12.93, 6),
    "availability": ("dynamic", 2.8333, 3),
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    zipfile.ZipFile(Path(__file__).with_name("format-1.zip")).extractall(folder)
    return folder


@pytest.mark.parametrize("study", WRITTEN)
def test_results_are_read_and_the_stored_policies_still_run(stores, study):
    store, (policy, mean, rows) = stores / f"{study}.zarr", WRITTEN[study]
    [row] = fleetsweep.aggregate(store, where={"policy": policy}).to_dict("records")
    assert row["mean"] == pytest.approx(mean, abs=1e-4)
    assert len(fleetsweep.plan(store).decisions[0]) == rows
    assert policy in fleetsweep.report(store, stores / f"{study}.html").read_text("utf-8")

    # Another NumPy may draw other days, so these need only be like the stored ones.
    [stored] = stored_cases(store)
    again = stored.case.evaluate(stored.decision, range(6)).metrics[row["metric"]]
    place = stored.record.policies.index(policy)
    assert np.mean(again[place]) == pytest.approx(mean, abs=3 * row["std"])
