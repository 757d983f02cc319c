"""Run on a cluster's head node, as text, to say what is installed there. Standard library only."""

import json
import os
import platform
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

MARK = "installed: "


def _worker_python() -> str:
    """Ray's own interpreter, which need not be the first on the PATH."""
    try:
        arguments = Path("/proc", os.environ["RAY_RAYLET_PID"], "cmdline").read_text().split("\0")
    except (KeyError, OSError):
        return sys.executable
    commands = [each for each in arguments if each.startswith("--python_worker_command=")]
    python = commands[0].partition("=")[2].partition(" ")[0] if commands else ""
    return python if Path(python).is_file() else sys.executable


def _version(package: str) -> "str | None":
    try:
        return version(package)
    except PackageNotFoundError:
        return None


if __name__ == "__main__":
    source, packages = os.environ.pop("FLEETSWEEP_PROBE", None), sys.argv[1:]
    if source is not None:
        sys.exit(subprocess.call([_worker_python(), "-c", source, *packages]))
    found = {"executable": sys.executable, "python": platform.python_version()}
    print(MARK + json.dumps(found | {"packages": {name: _version(name) for name in packages}}))
