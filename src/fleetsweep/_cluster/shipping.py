"""The code that goes to a cluster with the work, so that every node runs this very version."""

from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

_STUDY_ENTRY_POINTS = "fleetsweep.studies"


def package_folders() -> list[str]:
    """The source of fleetsweep and of the packages that add studies to it."""
    added = {entry.module.partition(".")[0] for entry in entry_points(group=_STUDY_ENTRY_POINTS)}
    folders = []
    for name in sorted({"fleetsweep", *added}):
        spec = find_spec(name)
        if spec is not None and spec.origin is not None:
            source = Path(spec.origin)
            folders.append(str(source.parent if spec.submodule_search_locations else source))
    return folders
