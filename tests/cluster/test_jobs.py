import json
import os
import subprocess
import sys

import fsspec
import pytest

import fleetsweep
from tests.support.runs import SCENARIOS, user_environment, wait_until
from tests.support.servers import free_port

pytestmark = pytest.mark.cluster


def test_submit_cancel_and_submit_again_on_s3(cluster, shop, s3_url, cli):
    address = ("--address", cluster.dashboard)
    (shop.folder / "sales.txt").write_text("80\n120\n")
    submit = ("submit", shop.file, "--out", s3_url, *address, "--set", "shop.sales=sales.txt")
    shop.tell("hold-test-500")

    first = cli(*submit)
    assert first.status == 0, first.err
    job = first.out.strip()
    assert f"fleetsweep logs {job} --address {cluster.dashboard}" in first.err
    shop.reach("test", 500)
    wait_until(lambda: fleetsweep.status(s3_url)["done"], "some scenarios")
    running = json.loads(cli("status", job, *address, "--format", "json").out)
    assert running["state"] == running["job_state"] == "running"
    assert 0 < running["done"] < running["total"] == SCENARIOS

    assert cli("cancel", s3_url, *address).status == 0
    assert fleetsweep.status(s3_url)["state"] == "interrupted"
    shop.untell("hold-test-500")
    second = cli(*submit).out.strip()
    followed = cli("logs", second, *address, "--follow")

    assert followed.status == 0
    assert "papers for Kiosk" in followed.out
    assert len(shop.trace("train", 0, 0)) == 1
    shop.assert_undisturbed(s3_url, set={"shop.sales": "sales.txt"})
    assert not list(cluster.folder.rglob("sales.txt"))
    storage, root = fsspec.url_to_fs(s3_url, use_listings_cache=False)
    written = list(storage.cat(storage.find(root)).values())
    written += [path.read_bytes() for path in cluster.folder.glob("*/session_2*/logs/*.*")]
    for secret in ("RAY_AUTH_TOKEN", "AWS_SECRET_ACCESS_KEY"):
        assert not any(os.environ[secret].encode() in content for content in written)


def test_a_refusal_on_the_cluster_comes_back_as_bad_input(ray_cluster, shop, cli, monkeypatch):
    shop.run()
    monkeypatch.chdir(shop.folder)
    address = ("--address", ray_cluster.dashboard)
    refused = cli("submit", shop.file, "--out", "shop.zarr", *address, "--set", "seed=2")

    assert refused.status == 2
    assert f"{shop.store} holds a different run" in refused.err
    assert "seed was 1 and is now 2" in refused.err


def test_a_wrong_token_is_named_and_not_shown(ray_cluster):
    command = [sys.executable, "-m", "fleetsweep", "logs", "x", "--address", ray_cluster.dashboard]
    environment = user_environment(RAY_AUTH_TOKEN="not-the-token")
    refused = subprocess.run(command, env=environment, capture_output=True, text=True)

    assert refused.returncode == 2
    assert "RAY_AUTH_TOKEN" in refused.stderr
    assert "not-the-token" not in refused.stderr


def test_joining_with_another_ray_version_names_both(ray_cluster, shop):
    as_older_ray = "import ray, fleetsweep._cli as cli; ray.__version__ = '2.0.1'; cli.main()"
    driver = shop.start("--address", ray_cluster.address, launcher=("-c", as_older_ray))
    errors = shop.finish(driver, 2)

    assert "Ray: 2.0.1" in errors
    assert "Version mismatch" in errors


@pytest.mark.parametrize(
    ("command", "address", "message"),
    [
        ("run", "127.0.0.1:{port}", "No Ray cluster answers"),
        ("run", "http://127.0.0.1:{port}", "fleetsweep submit"),
        ("submit", "http://127.0.0.1:{port}", "did not answer"),
        ("submit", "127.0.0.1:{port}", "URL of the cluster's dashboard"),
    ],
)
def test_a_bad_address_is_bad_input(shop, cli, command, address, message):
    address = address.format(port=free_port())
    refused = cli(command, shop.file, "--out", shop.store, "--address", address)

    assert refused.status == 2
    assert message in refused.err
    assert not shop.store.exists()


def test_submit_refuses_a_password_in_the_store_url(shop, cli):
    refused = cli(
        "submit",
        shop.file,
        "--out",
        "s3://me:hunter2@results/x",
        "--address",
        f"http://127.0.0.1:{free_port()}",
    )

    assert refused.status == 2
    assert "hunter2" not in refused.err
