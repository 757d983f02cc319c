"""On a head and two nodes, no fault changes a bit of the result."""

import os
import random
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fleetsweep
from tests.support import killed_while_writing
from tests.support.runs import SCENARIOS, wait_until

pytestmark = pytest.mark.cluster

PRICES = {"shop.price": [2.0, 3.0, 4.0]}
SWEEP = ("--sweep", "shop.price=2.0,3.0,4.0")
# Each process resolves this to its own working folder, so no node can see the driver's store.
DRIVER_ONLY = "/proc/self/cwd/shop.zarr"
needs_proc = pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs Linux's /proc")


def repeats(trace):
    steps = [tuple(each["step"]) for each in trace]
    return len(steps) - len(set(steps))


@needs_proc
def test_killed_workers_cost_only_their_blocks(cluster, shop):
    for hold in ("hold-train-5", "hold-test-500"):
        shop.tell(hold)
    driver = shop.start("--address", cluster.address, out=DRIVER_ONLY)
    for step in (("train", 5), ("test", 500)):
        os.kill(shop.reach(*step)["pid"], signal.SIGKILL)
        shop.untell(f"hold-{step[0]}-{step[1]}")
    shop.finish(driver)

    shop.assert_undisturbed()
    assert 1 <= repeats(shop.trace("train")) <= 4
    assert 1 <= repeats(shop.trace("test")) <= SCENARIOS // 50 // 2
    assert driver.pid not in {each["pid"] for each in shop.trace()}
    assert not list(cluster.folder.glob("*/work/*"))
    # The nodes have no copy of the study but the one that was shipped, with fleetsweep itself.
    assert all(each["code"].startswith(str(cluster.folder)) for each in shop.trace())


def test_a_solve_on_a_killed_node_goes_on_from_its_journal(cluster, shop):
    shop.tell("hold-train-8")
    driver = shop.start("--address", cluster.address, *SWEEP)
    shop.reach("train", 8, 0, 2.0)
    wait_until(lambda: list(shop.store.glob("run/journals/0/*")), "the first case's journal")
    cluster.kill(shop.reach("train", 8, 0, 2.0)["node"])
    shop.untell("hold-train-8")
    shop.finish(driver)

    shop.assert_undisturbed(sweep=PRICES)
    assert len(shop.trace("train", 8, 0, 2.0)) == 2
    assert len(shop.trace("train", 0, 0, 2.0)) == 1


def test_the_autoscaler_sees_demand_and_a_late_node_is_used(ray_cluster, shop):
    ray_cluster.grow_to(1)
    for name in ray_cluster.workers[1:]:
        ray_cluster.kill(name)
    shop.tell("hold-test-0")
    driver = shop.start("--address", ray_cluster.address)
    shop.reach("test", 0)
    wait_until(lambda: "{'CPU': 1.0}" in _demand(ray_cluster), "the autoscaler to see demand")
    [late] = ray_cluster.grow_to(2)
    wait_until(lambda: any(each["node"] == late for each in shop.trace("test")), "the late node")
    shop.untell("hold-test-0")
    shop.finish(driver)

    shop.assert_undisturbed()


def _demand(cluster):
    command = [sys.executable, "-m", "ray.scripts.scripts", "status", "--address", cluster.address]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return printed.partition("Demands:")[2]


@needs_proc
def test_a_driver_killed_again_and_again_loses_nothing(cluster, shop):
    moments = random.Random(4)
    address = ("--address", cluster.address)

    iteration = moments.randrange(8, 12)
    shop.tell(f"hold-train-{iteration}")
    driver = shop.start(*address, out=DRIVER_ONLY)
    shop.reach("train", iteration)
    wait_until(lambda: list(shop.store.glob("run/journals/0/*")), "the journal")
    driver.kill()
    shop.finish(driver, -signal.SIGKILL)
    assert fleetsweep.status(shop.store)["state"] == "interrupted"
    shop.untell(f"hold-train-{iteration}")

    # First within the decision's writes, then among the blocks'.
    for write in (moments.randrange(15, 25), moments.randrange(70, 110)):
        launcher = (killed_while_writing.__file__, write)
        shop.finish(shop.start(*address, out=DRIVER_ONLY, launcher=launcher), -signal.SIGKILL)
        assert list(shop.store.glob("run/drafts/*"))
    shop.finish(shop.start(*address, out=DRIVER_ONLY))

    shop.assert_undisturbed()
    assert len(shop.trace("train", 0, 0)) == 1


def test_a_full_disk_stops_the_run_and_space_lets_it_finish(cluster, shop):
    disk = shop.folder / "disk"
    disk.mkdir()
    private_mounts = ["unshare", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]
    mount = f"mount -t tmpfs -o size=400k tmpfs {shlex.quote(str(disk))}"
    if subprocess.run(f"{shlex.join(private_mounts)} {mount}", shell=True).returncode:
        pytest.skip("this system does not let a user mount a small file system")
    script = (
        f'{mount}; "$@"; echo "first exit: $?" >&2; '
        'mount -o remount,size=20m disk && "$@" && cp -r disk/shop.zarr .'
    )
    prefix = [*private_mounts, "sh", "-c", script, "sh"]
    driver = shop.start("--address", cluster.address, out=disk / "shop.zarr", prefix=prefix)
    errors = shop.finish(driver)

    assert "the disk is full" in errors
    assert "first exit: 1" in errors
    shop.assert_undisturbed()
    assert len(shop.trace("train", 0, 0)) == 1


def test_the_run_waits_for_a_storage_server_that_goes_away(cluster, shop, s3_server, s3_url):
    shop.tell("hold-test-500")
    driver = shop.start("--address", cluster.address, out=s3_url)
    shop.reach("test", 500)
    s3_server.stop()
    try:
        shop.untell("hold-test-500")
        assert any("Trying for" in line for line in driver.stderr)
    finally:
        s3_server.start()
    shop.finish(driver)

    shop.assert_undisturbed(s3_url)


def test_a_scenario_that_kills_workers_is_found_and_the_rest_is_kept(cluster, shop):
    shop.tell("deadly", [3])
    changes = ("--set", "shop.block_size=2", "--set", "scenarios.test=4")
    errors = shop.finish(shop.start("--address", cluster.address, *changes), 1)

    assert "test scenario 3: It kills its worker" in errors
    profit = xr.open_zarr(shop.store)["profit"].sel(policy="usual")
    assert np.isnan(profit).values.tolist() == [False, False, False, True]
    assert (shop.store / "run/failures/0/test-3/day.txt").read_text() == "scenario 3"
