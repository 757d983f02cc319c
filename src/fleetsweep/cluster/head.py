"""A private Ray node in a process of its own: `python -m fleetsweep.cluster.head CPUS FOLDER`.

In its own process, the node can start while the driver works, and its environment variables do not
touch the user's. It ends all of Ray's processes when its standard input closes, which also happens
when the driver is killed.
"""

import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import psutil

from fleetsweep.cluster.environment import JOB_VARIABLE

ADDRESS_FILE = "address"
TESTED_RAY = "2.61"
"""This module changes Ray's private code. pyproject.toml allows only this minor version."""
RAY_ADVICE = f"Run: pip install 'ray[default]=={TESTED_RAY}.*'"

_OBJECT_STORE_BYTES = 500_000_000
_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
_NEEDED_PROCESSES = ("gcs_server", "raylet", "reaper")
_NO_AGENTS = {
    "dashboard_agent_command": 'sh -c "exec sleep 1000000000"',
    "runtime_env_agent_command": 'sh -c "exec sleep 1000000000"',
    "metrics-agent-port": 9,
    "metrics_export_port": 9,
    "dashboard_agent_listen_port": 9,
    "runtime_env_agent_port": 9,
}


def end_session(leader: int) -> None:
    """Kill every other process in the leader's POSIX session. None has state to save."""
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
    """Skip the services that a private node never uses, which take most of Ray's start-up time.

    Ray has no switch for these. Its API server starts even with the dashboard off, and is the
    process that asks the cloud's metadata address.
    """
    from ray._private import node, utils

    for name in _UNUSED_SERVICES:
        _replace(node.Node, name, lambda *arguments, **options: None)
    # Without the dashboard's packages, the node's agent starts in its minimal form.
    _replace(utils, "get_dashboard_dependency_error", ImportError)


def _restrict_processes() -> None:
    """Let Ray start only the processes that we need, and its raylet without agents.

    The raylet waits for two Python agents, for metrics and runtime environments, which are unused
    here. It insists on a command and ports for each, so it gets one that sleeps and a closed port.
    """
    from ray._private import services

    start = services.start_ray_process

    def start_if_needed(command: list[str], process_type: str, *rest: Any, **options: Any) -> Any:
        if process_type not in _NEEDED_PROCESSES:
            _refuse(f"Ray tried to start its {process_type}")
        if process_type == "raylet":
            # Of a repeated flag, the last counts.
            command = [*command, *(f"--{flag}={value}" for flag, value in _NO_AGENTS.items())]
        return start(command, process_type, *rest, **options)

    _replace(services, "start_ray_process", start_if_needed)


def _check_loopback_only() -> None:
    from ray._private import ray_constants

    if ray_constants.ENABLE_RAY_CLUSTER:
        _refuse("Ray would listen on this machine's outward address")


def _replace(owner: Any, name: str, replacement: object) -> None:
    """Set an attribute that must exist. Setting one that Ray has renamed would change nothing."""
    if not hasattr(owner, name):
        raise AttributeError(f"it has no {owner.__name__}.{name}")
    setattr(owner, name, replacement)


def _refuse(cause: str) -> NoReturn:
    """End with one line, which the driver shows as a warning before it does the work itself."""
    sys.exit(f"{cause}, so fleetsweep cannot keep it off the network. {RAY_ADVICE}")


def _serve(cpus: int, folder: Path) -> None:
    watcher = threading.Thread(target=_end_with_driver, args=[folder], daemon=True)
    watcher.start()
    os.environ.pop(JOB_VARIABLE, None)
    import ray

    if not ray.__version__.startswith(f"{TESTED_RAY}."):
        _refuse(f"Ray {ray.__version__} is untested")
    try:
        leave_out_services()
        _restrict_processes()
        _check_loopback_only()
    except (AttributeError, ImportError) as error:
        _refuse(f"Ray's private code has changed ({error})")
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=0,
        # On finding TPUs, Ray would ask Google's metadata address about them.
        resources={"TPU": 0},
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
