"""The code that goes to a cluster with the work, so that every node runs this very version."""

import warnings
from collections.abc import Collection, Mapping
from importlib.metadata import PackageNotFoundError, entry_points, metadata, requires, version
from importlib.util import find_spec
from pathlib import Path
from platform import python_version

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from fleetsweep._core.errors import InputError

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


def requirements(extras: Collection[str]) -> list[Requirement]:
    listed = [Requirement(text) for text in requires("fleetsweep") or []]
    return [
        each
        for each in listed
        if each.marker is None or any(each.marker.evaluate({"extra": e}) for e in ("", *extras))
    ]


def packages_to_install(
    needed: list[Requirement], python: str, installed: Mapping[str, str | None]
) -> list[str]:
    """What a cluster lacks, at this machine's versions. Ray and Python cannot be replaced."""
    supported = SpecifierSet(metadata("fleetsweep")["Requires-Python"])
    _check_version("Python", python, python_version(), supported)
    lacking = []
    for each in needed:
        there = installed.get(each.name)
        if each.name == "ray":
            _check_version("Ray", there, version("ray"), each.specifier)
        elif there is None or not each.specifier.contains(there, prereleases=True):
            lacking.append(_pinned(each))
    return lacking


def _check_version(name: str, there: str | None, here: str, supported: SpecifierSet) -> None:
    mismatch = f"The cluster has {name} {there or 'missing'} and this machine has {name} {here}"
    if there is None or not supported.contains(there, prereleases=True):
        raise InputError(f"{mismatch}. Start the cluster with {name}{supported}.")
    if there.split(".")[:2] != here.split(".")[:2]:
        warnings.warn(f"{mismatch}. The job runs on the cluster's.", stacklevel=1)


def _pinned(requirement: Requirement) -> str:
    try:
        return f"{requirement.name}=={version(requirement.name)}"
    except PackageNotFoundError:
        return f"{requirement.name}{requirement.specifier}"
