"""The plugin that records and marks the slow tests."""

import shutil
import subprocess
import sys

from tests.support import slow

SAMPLE = """
import time, pytest

def work():
    began = time.process_time()
    while time.process_time() - began < {seconds}: pass

@pytest.fixture(scope="module")
def shared(): work()

def test_light(): pass
def test_heavy(): work()
def test_first_user(shared): pass
def test_second_user(shared): pass
@pytest.mark.cluster
def test_on_ray(): pass
"""


def test_only_the_light_test_is_left_after_recording(tmp_path):
    (plugins := tmp_path / "tests/support").mkdir(parents=True)
    shutil.copy(slow.__file__, plugins)
    (tmp_path / "tests/slow.txt").write_text("test_a.py::test_light\ntest_gone.py::test_old\n")
    (tmp_path / "test_a.py").write_text(SAMPLE.format(seconds=1.1 * slow.MAX_SECONDS))

    def run(*options):
        command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", "-q", *options]
        command += ["-p", "tests.support.slow", "-W", "ignore"]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    run("--record-slow")
    assert "test_gone" not in (tmp_path / "tests/slow.txt").read_text()
    assert run("--collect-only", "-m", "not slow").split("\n\n")[0] == "test_a.py::test_light"
