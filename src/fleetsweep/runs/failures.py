"""The files that a failed solve or test scenario leaves in the store."""

import json
import traceback
from collections.abc import Mapping
from pathlib import PurePosixPath

from fleetsweep.core.errors import FleetsweepError
from fleetsweep.storage.ledger import FAILURE_FILES, Failure
from fleetsweep.storage.objects import Blobs

FAILURES = "run/failures"


def error_text(error: BaseException) -> str:
    return str(error) if isinstance(error, FleetsweepError) else f"{type(error).__name__}: {error}"


def record_failure(
    case_name: str, scenario: int | None, error: BaseException, files: Mapping[str, bytes]
) -> tuple[Failure, Blobs]:
    """Return the ledger's entry and the files to store. With no scenario, the solve failed."""
    folder = f"{FAILURES}/{case_name}/{'solve' if scenario is None else f'test-{scenario}'}"
    trace = "".join(traceback.format_exception(error))
    saved = {PurePosixPath(name).name: content for name, content in files.items()}
    saved["error.txt"] = trace.encode(errors="backslashreplace")
    saved = {FAILURE_FILES: json.dumps({"files": list(saved)}).encode()} | saved
    blobs = {f"{folder}/{name}": content for name, content in saved.items()}
    brief = error_text(error)[:2000].encode(errors="backslashreplace").decode()
    return Failure(brief, folder, scenario), blobs
