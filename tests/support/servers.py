"""A real Ray cluster and a real S3 server, both on loopback."""

import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from fleetsweep._cluster.environment import LOOPBACK_ONLY, ONE_THREAD, QUICK_START
from fleetsweep._cluster.head import end_session
from tests.support.runs import wait_until

BUCKET = "results"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    """A head with no CPU, and nodes with one each. Every node has folders of its own."""

    def __init__(self):
        # Ray's socket paths must be short.
        self.folder = Path(tempfile.mkdtemp(prefix="fs-", dir="/tmp"))
        self.address = f"127.0.0.1:{free_port()}"
        self.dashboard = f"http://127.0.0.1:{free_port()}"
        self.nodes = {}
        self._started = 0

    def start_head(self):
        ports = [f"--port={self.address.split(':')[1]}"]
        ports += [f"--dashboard-port={self.dashboard.split(':')[2]}", "--dashboard-host=127.0.0.1"]
        ports += [f"--ray-client-server-port={free_port()}"]
        self._wait(self._start("head", "--head", "--num-cpus=0", "--disable-usage-stats", *ports))

    @property
    def workers(self):
        return [name for name in self.nodes if name != "head"]

    def grow_to(self, count):
        new = [f"n{self._started + place}" for place in range(count - len(self.workers))]
        for name in new:
            self._start(name, f"--address={self.address}", "--num-cpus=1")
        for name in new:
            self._wait(name)
        return new

    def kill(self, name):
        """SIGKILL for every process of the node."""
        node = self.nodes.pop(name)
        end_session(node.pid)
        node.wait()

    def close(self):
        for name in list(self.nodes):
            self.kill(name)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _start(self, name, *options):
        self._started += 1
        folder = self.folder / name
        (folder / "work").mkdir(parents=True)
        command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block", *options]
        command += [f"--temp-dir={folder}", "--node-ip-address=127.0.0.1", "--num-gpus=0"]
        command += ["--object-store-memory=100000000", "--include-log-monitor=false"]
        command += ["--dashboard-agent-listen-port=0", "--min-worker-port=0", "--max-worker-port=0"]
        variables = {"NODE_NAME": name, "PYTHONUNBUFFERED": "1"}
        with (folder / "log").open("wb") as log:
            self.nodes[name] = subprocess.Popen(
                command,
                cwd=folder / "work",
                env=os.environ | LOOPBACK_ONLY | ONE_THREAD | QUICK_START | variables,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return name

    def _wait(self, name):
        def is_up():
            log = (self.folder / name / "log").read_text()
            assert self.nodes[name].poll() is None, log
            return "Ray runtime started" in log

        wait_until(is_up, f"node {name}")


class S3Server:
    """It keeps its objects while it is stopped."""

    def __init__(self, port):
        self._port = port
        self._server = None

    def start(self):
        from moto.server import ThreadedMotoServer

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._server = ThreadedMotoServer("127.0.0.1", self._port, verbose=False)
        self._server.start()

    def stop(self):
        self._server.stop()

    def create_bucket(self):
        import boto3

        boto3.client("s3", endpoint_url=f"http://127.0.0.1:{self._port}").create_bucket(
            Bucket=BUCKET
        )
