import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import poisson

import fleetsweep

EXAMPLE = Path(__file__).parents[1] / "examples/batteries"


def test_the_guides_package_installs_and_finds_the_textbook_answer(tmp_path):
    site, store = tmp_path / "site", tmp_path / "out.zarr"
    offline = ["--no-index", "--no-build-isolation", "--disable-pip-version-check", "--quiet"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, EXAMPLE]
    subprocess.run(install, check=True)

    command = ["demo", "batteries", "--sweep", "batteries.cost=1,4", "--out", store]
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    printed = subprocess.run(
        [sys.executable, "-m", "fleetsweep", *command, "--workers", "0", "--format", "json"],
        env=os.environ | {"PYTHONPATH": path},
        check=True,
        capture_output=True,
    )

    # Reading needs no package but fleetsweep.
    charged = [table["batteries"][0] for table in fleetsweep.plan(store).decisions]
    assert charged == pytest.approx(poisson.ppf([0.8, 0.2], 40), abs=1)
    assert "Charge" in fleetsweep.report(store, tmp_path / "page.html").read_text("utf-8")
    row = next(row for row in json.loads(printed.stdout) if row["policy"] == "optimized")
    exact = 5 * poisson.sf(np.arange(charged[0]), 40).sum() - charged[0]
    assert row["ci_low"] < exact < row["ci_high"]
