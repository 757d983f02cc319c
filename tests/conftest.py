"""Fixtures that several test folders share."""

import os
import secrets
import sys
from dataclasses import dataclass

import pytest

from tests.support.runs import PLUGIN, Shop
from tests.support.servers import BUCKET, Cluster, S3Server, free_port

sys.path.append(str(PLUGIN))
S3_PORT = free_port()

# Whatever the user has set up, tests reach only their own servers, with their own credentials.
for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_", "RAY_"))]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY=secrets.token_hex(16),
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL=f"http://127.0.0.1:{S3_PORT}",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    RAY_AUTH_MODE="token",
    RAY_AUTH_TOKEN=secrets.token_hex(32),
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_USAGE_STATS_ENABLED="0",
    no_proxy="127.0.0.1,localhost",
    OMP_NUM_THREADS="1",
)


@dataclass
class Printed:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Call the command line in this process."""
    import warnings

    from fleetsweep.cli import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fleetsweep", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            warnings.simplefilter("always", UserWarning)
            main()
        return Printed(ended.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def shop(tmp_path):
    opened = Shop(tmp_path)
    yield opened
    opened.close()


@pytest.fixture(scope="session")
def s3_server():
    server = S3Server(S3_PORT)
    server.start()
    server.create_bucket()
    yield server
    server.stop()


@pytest.fixture
def s3_url(s3_server):
    return f"s3://{BUCKET}/{secrets.token_hex(4)}/shop.zarr"


@pytest.fixture(scope="session")
def ray_cluster():
    started = Cluster()
    try:
        started.start_head()
        yield started
    finally:
        started.close()


@pytest.fixture
def cluster(ray_cluster):
    """A head and two nodes, whatever the last test did to them."""
    ray_cluster.grow_to(2)
    return ray_cluster


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist, one process has the cluster, and each folder compiles its code only once."""
    items.sort(key=lambda item: not item.get_closest_marker("cluster"))
    for item in items:
        group = "cluster" if item.get_closest_marker("cluster") else item.path.parent.name
        item.add_marker(pytest.mark.xdist_group(group))
