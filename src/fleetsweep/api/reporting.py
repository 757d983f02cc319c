"""`report`: a store as one HTML page."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fleetsweep.api.writing import unwritable, write_files
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import Location
from fleetsweep.reports.page.html import SIGNATURE, render
from fleetsweep.reports.page.outline import outline
from fleetsweep.reports.page.results import CaseResults
from fleetsweep.results.aggregation import case_rows
from fleetsweep.results.cases import select_cases
from fleetsweep.storage.manifest import CaseRecord
from fleetsweep.storage.store import open_store

_SIGNED_WITHIN_BYTES = 512


def report(
    store: Location,
    out: Location,
    *,
    where: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one HTML file that works offline.

    It warns if scenarios are missing, and the page is then marked as partial.

    Args:
        store: What `run` or `backtest` wrote. It may still be running.
        out: The file to write. An earlier report there is replaced.
        where: Swept keys and the value that each must have.
        overwrite: Replace a file that is not a report.

    Returns:
        The file's path.

    Raises:
        InputError: The store cannot be read, no case matches, or `out` must not or cannot be
            written.

    Example:
        >>> import fleetsweep
        >>> results = fleetsweep.demo("smps", "farmer.zarr", workers=0)
        >>> fleetsweep.report("farmer.zarr", "farmer.html").name
        'farmer.html'
    """
    target, opened = _checked_target(out, overwrite), open_store(store)

    def statistics(case: CaseRecord, metric: str) -> list[dict[str, Any]]:
        return list(case_rows(opened, case, metric))

    cases = [CaseResults(opened, record, statistics) for record in select_cases(opened, where)]
    write_files({Path(os.path.realpath(target)): [render(outline(cases))]})
    if any(case.chosen["partial"] for case in cases):
        message = "These results are partial, as the page says. See `fleetsweep status`."
        warnings.warn(message, stacklevel=2)
    return target


def _checked_target(out: Location, overwrite: bool) -> Path:
    name = os.fspath(out)
    if "://" in name:
        raise InputError("--out is a URL. Give a local file such as report.html, and upload that.")
    target = Path(name).expanduser()
    try:
        if target.is_dir() or name.endswith(("/", os.sep)):
            raise InputError(f"{target} is a folder. Give --out a file name, such as report.html.")
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a regular file. Give --out one such as report.html.")
        if target.exists() and not (overwrite or _is_replaceable(target)):
            raise InputError(
                f"{target} exists and is not a report. Choose another --out, or add --overwrite."
            )
    except OSError as error:
        raise unwritable(target, error) from None
    return target


def _is_replaceable(target: Path) -> bool:
    with target.open("rb") as file:
        start = file.read(_SIGNED_WITHIN_BYTES)
    return not start or SIGNATURE.encode() in start
