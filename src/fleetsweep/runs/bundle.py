"""A prepared run as a zip archive, which `submit` sends to a cluster.

It holds the settings and the fitted inputs, and none of the files that they came from.
"""

import io
import json
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import xarray as xr

from fleetsweep.runs.preparation import (
    PreparedRun,
    build_case,
    errors_naming_case,
    package_versions,
    validated_cases,
)
from fleetsweep.runs.study_file import StudyFile
from fleetsweep.storage import groups
from fleetsweep.studies.interface import Study

_CONTENTS = "bundle.json"


def encode_bundle(run: PreparedRun) -> bytes:
    kind = type(run.study)
    contents = {
        "name": Path(run.source.name).name,
        # By its module, since shipped code comes without its entry points.
        "study": f"{kind.__module__}:{kind.__qualname__}",
        "settings": run.source.settings,
        "sweep": run.source.sweep,
        "inputs": [case.record.inputs for case in run.cases],
        "input_files": run.input_files,
        "version": run.versions["fleetsweep"],
    }
    buffer = io.BytesIO()
    with ZipFile(buffer, "w") as archive:
        archive.writestr(_CONTENTS, groups.to_json(contents))
        for name, dataset in run.inputs.items():
            for key, blob in groups.encode_dataset(dataset).items():
                archive.writestr(f"{name}/{key}", blob)
    return buffer.getvalue()


def decode_bundle(bundle: bytes) -> PreparedRun:
    """Rebuild the run. Its settings are validated again, with the packages installed here."""
    with ZipFile(io.BytesIO(bundle)) as archive:
        contents = json.loads(archive.read(_CONTENTS))
        inputs = {name: _read_dataset(archive, name) for name in dict.fromkeys(contents["inputs"])}
    source = StudyFile(contents["name"], Path.cwd(), contents["settings"], contents["sweep"])
    study: Study[Any] = EntryPoint("", contents["study"], "").load()()
    cases = []
    for (swept, settings), name in zip(
        validated_cases(source, study), contents["inputs"], strict=True
    ):
        with errors_naming_case(source, swept):
            cases.append(build_case(study, swept, settings, name, inputs[name]))
    versions = package_versions() | {"fleetsweep": contents["version"]}
    return PreparedRun(source, study, cases, inputs, contents["input_files"], versions)


def _read_dataset(archive: ZipFile, name: str) -> xr.Dataset:
    keys = [key for key in archive.namelist() if key.startswith(f"{name}/")]
    return groups.decode_dataset({key.partition("/")[2]: archive.read(key) for key in keys})
