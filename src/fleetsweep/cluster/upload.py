"""A job's input, cut into parts that Ray Jobs accepts and joined again on the cluster.

Ray takes at most 100 MiB in one upload, but any number of `py_modules`, each uploaded by itself.
Each part therefore travels as a package folder, which the job finds on its import path.
"""

from importlib.resources import files
from pathlib import Path

MAX_UPLOAD_BYTES = 100 * 2**20
PART_BYTES = 64 * 2**20
_COUNT_FILE = "input-parts"


def write_parts(content: bytes, working_dir: Path, folder: Path) -> list[Path]:
    """Write the parts as packages in `folder`, and their count in the job's working directory."""
    packages = []
    for number, start in enumerate(range(0, len(content), PART_BYTES)):
        package = folder / _part_name(number)
        package.mkdir()
        # Ray tells uploads apart by the files inside them, so the file has the part's name too.
        (package / package.name).write_bytes(content[start : start + PART_BYTES])
        packages.append(package)
    (working_dir / _COUNT_FILE).write_text(str(len(packages)))
    return packages


def read_parts() -> bytes:
    """Return the input of the job that this process runs."""
    names = map(_part_name, range(int(Path(_COUNT_FILE).read_text())))
    return b"".join(files(name).joinpath(name).read_bytes() for name in names)


def _part_name(number: int) -> str:
    return f"fleetsweep_input_{number}"
