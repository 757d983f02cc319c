"""A real Ray cluster and a real S3 server, both on loopback."""

import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from fleetsweep.cluster.environment import LOOPBACK_ONLY, ONE_THREAD, QUICK_START
from fleetsweep.cluster.head import end_session
from tests.support.runs import wait_until

BUCKET = "results"
# On a busy machine, Ray's workers would starve at their low priority and its dashboard time out.
BUSY_MACHINE = {
    "RAY_worker_niceness": "0",
    "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "120",
    "RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT": "120",
}
# `ray start` does not tell the raylet its agent's port, so the raylet waits for the agent to name
# it, and dies after 15 seconds. This passes the port on.
RAY_START = """
from ray._private import services
from ray.scripts.scripts import main
start = services.start_ray_process
def start_with_port(command, kind, *rest, **options):
    port = ["--dashboard_agent_listen_port={port}"] if kind == "raylet" else []
    return start(command + port, kind, *rest, **options)
services.start_ray_process = start_with_port
main()
"""


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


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
        agent_port = free_port()
        options = {
            "port": self.address.rpartition(":")[2],
            "dashboard-port": self.dashboard.rpartition(":")[2],
            "dashboard-host": "127.0.0.1",
            # Left to choose its own ports, the node gives up on agents that are slow to start.
            "dashboard-agent-listen-port": agent_port,
            "dashboard-agent-grpc-port": free_port(),
            "runtime-env-agent-port": free_port(),
            "metrics-export-port": free_port(),
            "ray-client-server-port": free_port(),
            "include-log-monitor": False,
            "node-ip-address": "127.0.0.1",
            "min-worker-port": 0,
            "max-worker-port": 0,
            "num-cpus": 0,
            "num-gpus": 0,
            "object-store-memory": 100_000_000,
            "temp-dir": self.folder / "head",
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        # Without this file in its home, the dashboard would ask a cloud's metadata address.
        (self.folder / "ray_bootstrap_config.yaml").write_text("max_workers: 0")
        command = ("-c", RAY_START.format(port=agent_port), "start", "--head", "--block")
        self._start("head", *command, *flags, HOME=str(self.folder))
        self._wait("head")
        wait_until(lambda: is_listening(agent_port), "the agent that starts jobs")

    @property
    def workers(self):
        return [name for name in self.nodes if name != "head"]

    def grow_to(self, count, **variables):
        """Start nodes, with these environment variables, until there are `count` of them."""
        new = [f"n{self._started + place}" for place in range(count - len(self.workers))]
        for name in new:
            script = Path(__file__).with_name("node.py")
            self._start(name, script, self.address, self.folder / name, **variables)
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

    def _start(self, name, *arguments, **variables):
        self._started += 1
        folder = self.folder / name
        (folder / "work").mkdir(parents=True)
        variables |= BUSY_MACHINE | {"NODE_NAME": name, "PYTHONUNBUFFERED": "1"}
        with (folder / "log").open("wb") as log:
            self.nodes[name] = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=folder / "work",
                env=os.environ | LOOPBACK_ONLY | ONE_THREAD | QUICK_START | variables,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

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
