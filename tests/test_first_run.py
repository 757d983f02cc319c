"""A first run, in a new process: with nothing compiled yet, and where little can be written."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import fleetsweep
from fleetsweep.core.compilation import _private_cache_folder

SMALL = {"scenarios.train": 20, "scenarios.test": 50}
DEMO = ["-m", "fleetsweep", "demo", "--workers=0", *(f"--set={k}={v}" for k, v in SMALL.items())]
LAST_WORDS = "Add --out STORE to keep the results.\n"

KERNEL = """
import os
import numpy as np
from fleetsweep.core.compilation import compiled

@compiled
def double(number):
    return 2 * number

class Job:
    def run(self, block, request, residents):
        return {"answer": np.array([os.getpid(), double(21)])}
"""
USE_KERNEL = """
import os, numba
before = dict(os.environ), numba.config.CACHE_DIR
import kernel
assert kernel.double(21) == 42
assert (dict(os.environ), numba.config.CACHE_DIR) == before
"""
USE_KERNEL_ON_A_WORKER = """
import os, kernel
from fleetsweep.cluster import connect
with connect(1) as pool:
    job, answers = kernel.Job(), {}
    while not set(answers) - {os.getpid()}:
        answers.update(each["answer"] for each in pool.map(job, range(200), {}))
assert set(answers.values()) == {42}
"""


class Machine:
    """A copy of the package with nothing compiled, an empty home and a temporary folder."""

    def __init__(self, folder):
        self.site, self.home, self.temporary = (folder / name for name in ("site", "home", "tmp"))
        package, uncompiled = Path(fleetsweep.__file__).parent, shutil.ignore_patterns("*.nb?")
        shutil.copytree(package, self.site / "fleetsweep", ignore=uncompiled)
        (self.site / "kernel.py").write_text(KERNEL)
        self.home.mkdir(0o700)
        self.temporary.mkdir(0o700)
        self.fallback = self.temporary / f"fleetsweep-numba-{os.getuid()}"
        self._prefix = []

    def make_read_only(self):
        if os.getuid() == 0:
            if not shutil.which("setpriv"):
                pytest.skip("root ignores permissions, and setpriv is not here to change that")
            self._prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
        self.set_mode(0o555)

    def set_mode(self, mode):
        for folder in (self.home, self.site, *filter(Path.is_dir, self.site.rglob("*"))):
            folder.chmod(mode)

    def python(self, *arguments, **variables):
        own = ("NUMBA_", "XDG_")
        inherited = {name: text for name, text in os.environ.items() if not name.startswith(own)}
        places = {"PYTHONPATH": self.site, "HOME": self.home, "TMPDIR": self.temporary}
        ran = subprocess.run(
            [*self._prefix, sys.executable, *arguments],
            env=inherited | places | variables,
            cwd=self.home,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert ran.returncode == 0, ran.stderr
        return ran


@pytest.fixture
def machine(tmp_path):
    made = Machine(tmp_path)
    yield made
    made.set_mode(0o755)


def cached(folder):
    return list(folder.rglob("*.nbi"))


def test_a_first_run_prints_only_its_result(machine):
    ran = machine.python(*DEMO)
    assert "synthetic" in ran.stdout
    assert ran.stderr.endswith(LAST_WORDS)
    assert cached(machine.site)
    assert not machine.fallback.exists()


def test_a_read_only_install_runs_from_python_and_as_a_command(machine):
    machine.make_read_only()
    ran = machine.python("-c", f"import fleetsweep; fleetsweep.demo(workers=0, set={SMALL})")
    assert ran.stdout + ran.stderr == ""
    written = {path: path.stat().st_mtime_ns for path in cached(machine.fallback)}
    assert written
    assert machine.fallback.stat().st_mode & 0o777 == 0o700

    assert machine.python(*DEMO).stderr.endswith(LAST_WORDS)
    assert {path: path.stat().st_mtime_ns for path in cached(machine.fallback)} == written


@pytest.mark.cluster
def test_a_read_only_install_runs_on_ray_workers(machine):
    machine.make_read_only()
    machine.python("-W", "error:Ray did not start", "-c", USE_KERNEL_ON_A_WORKER)
    assert cached(machine.fallback)


def test_the_fallback_leaves_the_users_numba_settings_alone(machine):
    machine.make_read_only()
    machine.python("-c", USE_KERNEL, NUMBA_CACHE_DIR=machine.temporary / "chosen")
    assert cached(machine.temporary / "chosen")
    assert not machine.fallback.exists()

    machine.python("-c", USE_KERNEL)
    assert cached(machine.fallback)


@pytest.mark.parametrize("flaw", ["open to others", "link", "open parent"])
def test_a_folder_that_another_user_could_fill_is_not_used(machine, flaw):
    machine.make_read_only()
    if flaw == "link":
        (machine.temporary / "elsewhere").mkdir(0o700)
        machine.fallback.symlink_to("elsewhere")
    else:
        machine.fallback.mkdir(0o700)
    if flaw == "open to others":
        machine.fallback.chmod(0o777)
    elif flaw == "open parent":
        machine.temporary.chmod(0o777)

    machine.python("-c", USE_KERNEL)
    assert not cached(machine.temporary)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can write to another user's own folder")
def test_root_does_not_use_another_users_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    os.chown(_private_cache_folder(), 65534, 65534)
    with pytest.raises(PermissionError, match="is not private"):
        _private_cache_folder()
