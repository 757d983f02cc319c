"""One case as a worker knows it, and the record of what goes wrong with it."""

from __future__ import annotations

import json
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

from fleetsweep._core.errors import FleetsweepError
from fleetsweep._storage.ledger import FAILURE_FILES, Failure

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._core.settings import StudySettings
    from fleetsweep._storage.chunks import Cell
    from fleetsweep._storage.delivery import Destination
    from fleetsweep._storage.objects import Blobs
    from fleetsweep._studies.interface import Case, Study

FAILURES = "run/failures"


@dataclass
class Assignment:
    """Each worker builds the case for itself, so the driver sends little per case."""

    study: Study[Any]
    settings: StudySettings
    cell: Cell
    destination: Destination | None
    _built: Case | None = None

    def case(self, inputs: xr.Dataset) -> Case:
        if self._built is None:
            self._built = self.study.case(self.settings, inputs)
        return self._built

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": None}


def failure_folder(case_name: str) -> str:
    return f"{FAILURES}/{case_name}"


def error_text(error: BaseException) -> str:
    return str(error) if isinstance(error, FleetsweepError) else f"{type(error).__name__}: {error}"


def record_failure(
    case_name: str, scenario: int | None, error: BaseException, files: Mapping[str, bytes]
) -> tuple[Failure, Blobs]:
    folder = f"{failure_folder(case_name)}/{'solve' if scenario is None else f'test-{scenario}'}"
    saved = {PurePosixPath(name).name: content for name, content in files.items()}
    saved["error.txt"] = "".join(traceback.format_exception(error)).encode(
        errors="backslashreplace"
    )
    saved = {FAILURE_FILES: json.dumps({"files": list(saved)}).encode()} | saved
    blobs = {f"{folder}/{name}": content for name, content in saved.items()}
    brief = error_text(error)[:2000].encode(errors="backslashreplace").decode()
    return Failure(brief, folder, scenario), blobs
