"""A private Ray node in a process of its own: `python -m fleetsweep._cluster.head CPUS FOLDER`.

Being apart lets it start while the driver works, with an environment that is not the user's. It
ends with all of Ray's processes when its standard input closes, so also when the driver is killed.
"""

import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from fleetsweep._cluster.environment import JOB_VARIABLE

ADDRESS_FILE = "address"
_OBJECT_STORE_BYTES = 500_000_000
_TRIED_VERSIONS = ("2.61.",)
_NO_AGENTS = {
    "dashboard_agent_command": 'sh -c "exec sleep 1000000000"',
    "runtime_env_agent_command": 'sh -c "exec sleep 1000000000"',
    "metrics-agent-port": 9,
    "metrics_export_port": 9,
    "dashboard_agent_listen_port": 9,
    "runtime_env_agent_port": 9,
}


def end_session(leader: int) -> None:
    """Kill every other process in the leader's session. None holds anything worth saving."""
    while members := [pid for pid in psutil.pids() if _is_member(pid, leader)]:
        for pid in members:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.005)


def _is_member(pid: int, leader: int) -> bool:
    try:
        if pid == os.getpid() or os.getsid(pid) != leader:
            return False
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except (OSError, psutil.Error):
        return False


def _end_with_driver(folder: Path) -> None:
    os.read(sys.stdin.fileno(), 1)
    end_session(os.getpid())
    shutil.rmtree(folder, ignore_errors=True)
    os.killpg(os.getpid(), signal.SIGKILL)


def leave_out_services() -> None:
    """Skip what a private node never uses, which is most of Ray's start-up time.

    Ray has no switch for these. Its API server starts even with the dashboard off, and is the
    process that asks the cloud's metadata address. If a later Ray renames them, it only starts
    more slowly: the dead proxy in this process's environment still stops that request.
    """
    from ray._private import node, utils

    for name in ("start_api_server", "start_monitor", "start_log_monitor"):
        setattr(node.Node, name, lambda *arguments, **options: None)
    # Without the dashboard's packages, the node's agent starts in its minimal form.
    setattr(utils, "get_dashboard_dependency_error", ImportError)  # noqa: B010


def _leave_out_agents() -> None:
    """The raylet waits for two Python agents, for metrics and runtime environments, unused here.

    It insists on a command and ports for each, so it gets one that sleeps and a closed port. That
    leans on the raylet's flags, so it is done only for versions of Ray on which it was tried.
    """
    import ray
    from ray._private import services

    if not ray.__version__.startswith(_TRIED_VERSIONS):
        return
    start = services.start_ray_process

    def start_without_agents(command: list[str], *arguments: Any, **options: Any) -> Any:
        if command[0] == services.RAYLET_EXECUTABLE:
            # Of a repeated flag, the last counts.
            command = [*command, *(f"--{flag}={value}" for flag, value in _NO_AGENTS.items())]
        return start(command, *arguments, **options)

    setattr(services, "start_ray_process", start_without_agents)  # noqa: B010


def _serve(cpus: int, folder: Path) -> None:
    watcher = threading.Thread(target=_end_with_driver, args=[folder], daemon=True)
    watcher.start()
    os.environ.pop(JOB_VARIABLE, None)
    import ray

    leave_out_services()
    _leave_out_agents()
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=0,
        include_dashboard=False,
        log_to_driver=False,
        object_store_memory=_OBJECT_STORE_BYTES,
        _temp_dir=str(folder),
        _skip_env_hook=True,
    )
    draft = folder / f"{ADDRESS_FILE}.partial"
    draft.write_text(ray.get_runtime_context().gcs_address)
    draft.rename(folder / ADDRESS_FILE)
    watcher.join()


if __name__ == "__main__":
    _serve(int(sys.argv[1]), Path(sys.argv[2]))
