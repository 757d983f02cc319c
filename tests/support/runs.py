"""Runs the newsvendor study as a user would, and watches or steers it."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr

import fleetsweep

PLUGIN = Path(__file__).parent / "plugin"
SCENARIOS = 1000
PATIENCE_SECONDS = 120


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def user_environment(**changes):
    path = os.pathsep.join(filter(None, [str(PLUGIN), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": path} | changes


class Shop:
    """A folder with a study file, its store and the files that steer the study."""

    def __init__(self, folder):
        self.folder = folder
        self.file, self.store = folder / "shop.toml", folder / "shop.zarr"
        self.control = folder / "control"
        self.control.mkdir()
        self.file.write_text(
            f"study = 'newsvendor'\ncontrol = '{self.control}'\n[scenarios]\ntest = {SCENARIOS}\n"
        )
        self._processes = []

    def run(self, out=None, **options):
        return fleetsweep.run(self.file, out or self.store, **{"workers": 0} | options)

    def start(self, *arguments, out=None, launcher=("-m", "fleetsweep"), prefix=(), **variables):
        command = [*launcher, "run", self.file, "--out", out or self.store, *arguments]
        process = subprocess.Popen(
            [*prefix, sys.executable, *map(str, command)],
            env=user_environment(**variables),
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell's background jobs ignore Ctrl-C, and their children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._processes.append(process)
        return process

    def finish(self, process, status=0):
        _, errors = process.communicate(timeout=PATIENCE_SECONDS)
        assert process.returncode == status, errors
        assert "Traceback" not in errors
        return errors

    def close(self):
        for process in self._processes:
            process.kill()
            process.communicate()

    def tell(self, name, content=None):
        (self.control / name).write_text(json.dumps(content))

    def untell(self, name):
        (self.control / name).unlink()

    def trace(self, *step):
        """The pieces of work begun so far whose description starts like this."""
        file = self.control / "trace"
        lines = file.read_text().split("\n")[:-1] if file.exists() else []
        return [each for each in map(json.loads, lines) if each["step"][: len(step)] == [*step]]

    def reach(self, *step):
        return wait_until(lambda: self.trace(*step), f"step {step}")[-1]

    def forget_trace(self):
        (self.control / "trace").unlink(missing_ok=True)

    def assert_undisturbed(self, out=None, **options):
        """The store has the very bits of a run in one process to which nothing happened."""
        reference = self.folder / "reference.zarr"
        changes = options.pop("set", {}) | {"control": None}
        self.run(reference, set=changes, overwrite=True, **options)
        assert fleetsweep.status(out or self.store)["state"] == "complete"
        assert results(out or self.store) == results(reference)


def results(store):
    """Every array of the store as bytes, read with xarray alone."""
    tree = xr.open_datatree(str(store), engine="zarr", chunks=None)
    found = {
        (node.path, name): (
            each.shape,
            each.values.tobytes() if each.dtype.kind == "f" else each.values.tolist(),
        )
        for node in tree.subtree
        for name, each in node.variables.items()
    }
    assert any(name == "order" for _, name in found)
    return found


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
