"""Run on a cluster's head node, as text, to say what is installed there. Standard library only."""

import json
import os
import platform
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

MARK = "installed: "
_WORKER_FLAG = "--python_worker_command="


def _worker_python() -> str:
    """Ray's own interpreter, which need not be the first on the PATH."""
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


if __name__ == "__main__":
    source, packages = os.environ.pop("FLEETSWEEP_PROBE", None), sys.argv[1:]
    if source is not None:
        sys.exit(subprocess.call([_worker_python(), "-c", source, *packages]))
    found = {"executable": sys.executable, "python": platform.python_version()}
    print(MARK + json.dumps(found | {"packages": {name: _version(name) for name in packages}}))
