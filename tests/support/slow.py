"""A pytest plugin that marks the slow tests, which `make check` leaves out.

A test function is slow if it starts Ray, or is listed in tests/slow.txt. So a new test counts as
quick until it is measured. `pytest --record-slow` measures the functions that it runs, and updates
the list. It counts CPU time, which a busy machine hardly changes, so a test that mostly waits needs
`pytest.mark.slow`. Record with Numba's cache warm, in one process, and on whole files or folders.
"""

import os
import time
from collections import Counter
from pathlib import Path

import pytest

LIST = Path(__file__).parents[1] / "slow.txt"
MAX_SECONDS = 0.4
"""For all cases of a function together, and for each fixture that it shares with others."""


def function_id(item):
    return f"{item.nodeid.partition('::')[0]}::{item.originalname}"


def cpu_seconds():
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


class Recorder:
    def __init__(self):
        self.seconds = Counter()
        self.slow_fixtures = set()

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        began = cpu_seconds()
        value = yield
        if fixturedef.scope != "function" and cpu_seconds() - began > MAX_SECONDS:
            self.slow_fixtures.add((fixturedef.baseid, fixturedef.argname))
        return value

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        began = cpu_seconds()
        result = yield
        self.seconds[function_id(item)] += cpu_seconds() - began
        # Only the first user of a shared fixture pays for it, and without that one the next would.
        for place, name in self.slow_fixtures:
            if name in item.fixturenames and item.nodeid.startswith(place):
                self.seconds[function_id(item)] += MAX_SECONDS
        return result

    def pytest_sessionfinish(self):
        others = set(LIST.read_text().split()) - set(self.seconds)
        slow = {name for name, seconds in self.seconds.items() if seconds >= MAX_SECONDS}
        LIST.write_text("".join(f"{name}\n" for name in sorted(slow | set(filter(exists, others)))))


def exists(listed):
    path, name = listed.split("::")
    file = LIST.parents[1] / path
    return file.exists() and f"def {name}(" in file.read_text(encoding="utf-8")


def pytest_addoption(parser):
    parser.addoption("--record-slow", action="store_true", help=f"update tests/{LIST.name}")


def pytest_configure(config):
    if config.getoption("record_slow"):
        if config.getoption("numprocesses", None):
            raise pytest.UsageError("--record-slow needs the tests to run in one process.")
        config.pluginmanager.register(Recorder())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    listed = set(LIST.read_text().split())
    for item in items:
        if function_id(item) in listed or item.get_closest_marker("cluster"):
            item.add_marker(pytest.mark.slow)
