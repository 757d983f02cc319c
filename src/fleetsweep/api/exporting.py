"""`export`: a relocation study as SMPS files, for other solvers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fleetsweep.api.writing import write_files
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import Location
from fleetsweep.runs.preparation import errors_naming_case, prepare, study_of
from fleetsweep.runs.study_file import read_study_file
from fleetsweep.studies.relocation.case import RelocationCase
from fleetsweep.studies.relocation.smps_export import smps_files


def export(
    study: Location, out: Location, *, set: Mapping[str, Any] | None = None, overwrite: bool = False
) -> list[Path]:
    """Write a relocation study's two-stage model and training scenarios as SMPS.

    Args:
        study: The study file.
        out: The core file, ending in `.cor`. The time and stoch files go beside it.
        set: Dotted keys and the values that replace those in the file.
        overwrite: Replace files of those names.

    Returns:
        The core, time and stoch files. The model minimises the negated profit.

    Raises:
        InputError: The study is not one case of the two-stage relocation model, or the files
            exist or cannot be written.
    """
    core = Path(out).expanduser()
    if core.suffix != ".cor":
        raise InputError(f"--out {core} must name a core file. End it in .cor.")
    source = read_study_file(study, set)
    with errors_naming_case(source, {}):
        study_of(source)
        if source.settings["study"] != "relocation":
            raise InputError('only study = "relocation" can be exported.')
        if source.sweep:
            raise InputError(
                f"SMPS holds one case. Choose it with --set {min(source.sweep)}=VALUE."
            )
    prepared = prepare(source)
    [chosen] = prepared.cases
    case = prepared.study.case(chosen.settings, prepared.inputs[chosen.record.inputs])
    assert isinstance(case, RelocationCase)
    with errors_naming_case(source, {}):
        files = {core.with_suffix(end): lines for end, lines in smps_files(case.task).items()}
    for path in files:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    write_files({path: (f"{line}\n" for line in lines) for path, lines in files.items()})
    return list(files)
