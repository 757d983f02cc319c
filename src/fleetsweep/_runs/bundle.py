"""A prepared run as a folder: settings and fitted inputs, with none of the files they came from."""

import json
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any

from fleetsweep._runs.preparation import (
    PreparedRun,
    build_case,
    naming,
    package_versions,
    validated_cases,
)
from fleetsweep._runs.study_file import StudyFile
from fleetsweep._storage import groups
from fleetsweep._storage.objects import open_objects
from fleetsweep._studies.interface import Study

_CONTENTS = "bundle.json"


def write_bundle(run: PreparedRun, folder: Path) -> None:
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
    objects = open_objects(folder)
    objects.write({_CONTENTS: groups.to_json(contents)})
    for name, dataset in run.inputs.items():
        objects.write(groups.under(f"inputs/{name}", groups.encode_dataset(dataset)))


def read_bundle(folder: Path) -> PreparedRun:
    objects = open_objects(folder)
    contents = json.loads((folder / _CONTENTS).read_bytes())
    source = StudyFile(contents["name"], folder, contents["settings"], contents["sweep"])
    study: Study[Any] = EntryPoint("", contents["study"], "").load()()
    inputs = {
        name: groups.decode_dataset(objects.read_folder(f"inputs/{name}"))
        for name in dict.fromkeys(contents["inputs"])
    }
    cases = []
    for (swept, settings), name in zip(
        validated_cases(source, study), contents["inputs"], strict=True
    ):
        with naming(source, swept):
            cases.append(build_case(study, swept, settings, name, inputs[name]))
    versions = package_versions() | {"fleetsweep": contents["version"]}
    return PreparedRun(source, study, cases, inputs, contents["input_files"], versions)
