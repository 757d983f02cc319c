"""A script that prints which packages are installed on each node of a cluster.

`submit` sends it to the head node as text, so it uses only Ray and the standard library. It starts
under whichever Python is on the PATH, and then runs itself again under Ray's own.
"""

import json
import os
import platform
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

MARK = "installed: "
_NODE_SECONDS = 60
_WORKER_FLAG = "--python_worker_command="


def _worker_python() -> str:
    """Return Ray's own interpreter, which need not be the first on the PATH."""
    process = os.getppid()
    with suppress(OSError):
        # The raylet, which started this job's supervisor, has it on its command line.
        while process > 1:
            arguments = Path(f"/proc/{process}/cmdline").read_text(errors="replace").split("\0")
            for command in (each for each in arguments if each.startswith(_WORKER_FLAG)):
                python = command[len(_WORKER_FLAG) :].partition(" ")[0]
                return python if Path(python).is_file() else sys.executable
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    return sys.executable


def _version(package: str) -> "str | None":
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _versions(packages: "list[str]") -> "dict[str, str | None]":
    return {name: _version(name) for name in packages}


def _versions_by_node(packages: "list[str]") -> "list[dict[str, str | None]]":
    """Ask every live node. One that is lost meanwhile, or does not answer in time, is left out."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    ray.init("auto", log_to_driver=False)
    # The task needs no CPU, so that a busy node answers too.
    task = ray.remote(num_cpus=0)(_versions)
    nodes = [node["NodeID"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    places = [NodeAffinitySchedulingStrategy(node, soft=False) for node in nodes]
    calls = [task.options(scheduling_strategy=place).remote(packages) for place in places]
    answers = [_versions(packages)]
    for call in ray.wait(calls, num_returns=len(calls), timeout=_NODE_SECONDS)[0]:
        with suppress(ray.exceptions.RayError):
            answers.append(ray.get(call))
    return answers


if __name__ == "__main__":
    source, packages = os.environ.pop("FLEETSWEEP_PROBE", None), sys.argv[1:]
    if source is not None:
        sys.exit(subprocess.call([_worker_python(), "-c", source, *packages]))
    found = {"executable": sys.executable, "python": platform.python_version()}
    print(MARK + json.dumps(found | {"nodes": _versions_by_node(packages)}))
