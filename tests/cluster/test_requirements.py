"""The ranges of versions that pyproject.toml declares."""

import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from fleetsweep.cluster import head
from tests.support.runs import user_environment

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
ALLOWED = {each.name: each.specifier for each in map(Requirement, PROJECT["dependencies"])}


@pytest.mark.parametrize(
    ("package", "version"), [("numcodecs", "0.16.5"), ("zarr", "3.1.0"), ("pyomo", "6.9.0")]
)
def test_versions_with_known_faults_are_not_allowed(package, version):
    assert version not in ALLOWED[package]


def test_the_declared_range_of_ray_is_the_tested_one():
    major, minor = map(int, head.TESTED_RAY.split("."))

    assert ALLOWED["ray"] == f">={major}.{minor},<{major}.{minor + 1}"


def test_the_installed_versions_run_a_study_without_a_warning(shop):
    code = "import fleetsweep as f; f.run('shop.toml', 'out', workers=0); f.aggregate('out')"
    command = [sys.executable, "-c", code]
    ended = subprocess.run(command, cwd=shop.folder, env=user_environment(), capture_output=True)

    assert (ended.returncode, ended.stderr) == (0, b"")


def test_the_lowest_versions_cover_dependencies_and_extras_but_not_tools():
    constraints = runpy.run_path(str(ROOT / ".ci/lowest_versions.py"))["constraints"]
    extras = {"x": ["b>=2"], "all": ["own[x]"], "dev": ["tool>=3"], "test": ["aid>=4"]}
    project = {"name": "own", "dependencies": ["a[more]>=1.5,<2"], "optional-dependencies": extras}

    assert constraints(project) == ["a==1.5", "b==2"]
    assert len(constraints(PROJECT)) > len(ALLOWED)
    with pytest.raises(SystemExit, match="must give 'c<4' a lowest version"):
        constraints(project | {"dependencies": ["c<4"]})
