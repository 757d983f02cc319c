"""The Ray that a run starts for itself."""

import os
import signal
import sys
from pathlib import Path

import psutil
import pytest

import fleetsweep
from fleetsweep.cluster import connect
from tests.support.runs import wait_until

pytestmark = pytest.mark.cluster

ARGUMENTS = ("--workers", 2, "--set", "scenarios.test=100000")


def start_and_wait_for_workers(shop):
    shop.tell("slow")
    driver = shop.start(*ARGUMENTS, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1")
    wait_until(lambda: len({each["pid"] for each in shop.trace()} - {driver.pid}) == 2, "workers")
    return driver, psutil.Process(driver.pid).children(recursive=True)


def are_gone(processes):
    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


def test_it_stays_on_loopback_and_ctrl_c_leaves_only_a_resumable_store(shop):
    driver, helpers = start_and_wait_for_workers(shop)
    sockets = [s for p in (psutil.Process(driver.pid), *helpers) for s in p.net_connections()]
    hosts = {end.ip for each in sockets for end in (each.laddr, each.raddr) if end}
    assert hosts
    assert hosts <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert not any("dashboard.py" in " ".join(each.cmdline()) for each in helpers)

    wait_until(lambda: fleetsweep.status(shop.store)["done"], "some scenarios")
    os.killpg(driver.pid, signal.SIGINT)
    assert "resumes" in shop.finish(driver, 130)
    assert are_gone(helpers)
    stopped = fleetsweep.status(shop.store)
    assert stopped["state"] == "interrupted"
    assert 0 < stopped["done"] < stopped["total"]


def test_it_ends_with_a_driver_that_is_killed(shop):
    driver, helpers = start_and_wait_for_workers(shop)
    folder = Path(helpers[0].cmdline()[-1])
    assert folder.is_dir()
    driver.kill()

    wait_until(lambda: are_gone(helpers) and not folder.exists(), "Ray to end")


def test_workers_give_the_same_bits_and_the_process_is_left_as_it_was(shop):
    from fleetsweep.runs.execution import execute
    from fleetsweep.runs.preparation import prepare
    from fleetsweep.runs.study_file import read_study_file

    before = dict(os.environ), signal.getsignal(signal.SIGTERM), sys.excepthook
    options = {"set": {"scenarios.gain_precision": 3.0}, "sweep": {"shop.price": [2.0, 3.0, 4.0]}}
    with connect(2) as pool:
        pool.demand = 2
        wait_until(lambda: pool.wait() or pool.size == 2, "workers")
        assert (dict(os.environ), signal.getsignal(signal.SIGTERM), sys.excepthook) == before
        for sweep in ({}, options["sweep"]):
            run = prepare(read_study_file(shop.file, options["set"], sweep))
            execute(run, shop.store, pool, overwrite=True)
            assert os.getpid() not in {each["pid"] for each in shop.trace()}
            assert len({each["pid"] for each in shop.trace("train")}) == 2
            shop.assert_undisturbed(set=options["set"], sweep=sweep)

    assert dict(os.environ) == before[0]
