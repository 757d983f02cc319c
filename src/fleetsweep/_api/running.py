"""`run` and `demo`."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleetsweep._cluster import connect
from fleetsweep._core.errors import FleetsweepError
from fleetsweep._core.files import Location
from fleetsweep._report.progress import progress_display
from fleetsweep._report.status import failure_lines
from fleetsweep._runs.study_file import StudyFile, assemble, read_study_file
from fleetsweep._storage.objects import open_objects
from fleetsweep._studies.registry import find_study, worker_modules

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._storage.store import Store


def run(
    study: Location,
    out: Location,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    address: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Solve and evaluate a study file into the store `out`, and return its metrics, read lazily.

    The same call again resumes, and one with more test scenarios or sweep values extends.

    Args:
        study: The study file.
        out: A folder, or an fsspec URL.
        set: Dotted keys and the values that replace those in the file.
        sweep: Dotted keys and the values to try. Each combination is a case.
        workers: The most Ray workers to use. 0 stays in this process.
        address: An existing Ray cluster. A Ray that this process has already joined is used as is.
        overwrite: Replace a store that holds a different run.
        progress: Show progress on standard error.

    Raises:
        InputError: The input is bad. The store is as it was.
        FleetsweepError: Something failed. All that did not is in the store.
    """
    source = read_study_file(study, set, sweep)
    store = run_source(source, out, workers, address, overwrite=overwrite, progress=progress)
    raise_failures(store)
    return store.dataset()


def demo(
    study: str = "relocation",
    out: Location | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Run a study on generated data, as `run` does. With no `out`, nothing stays on disk."""
    with kept_or_temporary(out) as location:
        source = demo_source(study, set, sweep)
        store = run_source(source, location, workers, None, overwrite=overwrite, progress=progress)
        raise_failures(store)
        return store.dataset().load() if out is None else store.dataset()


def demo_source(
    study: str, changes: Mapping[str, Any] | None, sweep: Mapping[str, Any] | None
) -> StudyFile:
    content = {"study": study} | find_study(study).demo()
    return assemble(f"the {study} demo", Path.cwd(), content, changes, sweep)


@contextmanager
def kept_or_temporary(out: Location | None) -> Iterator[Location]:
    if out is not None:
        yield out
        return
    with tempfile.TemporaryDirectory(prefix="fleetsweep-") as folder:
        yield Path(folder, "demo.zarr")


def run_source(
    source: StudyFile,
    out: Location,
    workers: int | None,
    address: str | None,
    *,
    overwrite: bool,
    progress: bool,
) -> Store:
    objects = open_objects(out)
    modules = worker_modules(source.settings.get("study"))
    with connect(workers, address, modules) as pool, progress_display(shown=progress) as show:
        # These take a second to import, which Ray spends starting.
        from fleetsweep._runs.execution import execute
        from fleetsweep._runs.preparation import prepare
        from fleetsweep._storage.writer import check_target

        check_target(objects)
        return execute(prepare(source), out, pool, overwrite=overwrite, show=show)


def raise_failures(store: Store) -> None:
    from fleetsweep._results.status import status_record

    status = status_record(store)
    if status["state"] == "failed":
        lacking = status["total"] - status["done"]
        head = f"{lacking:,} of {status['total']:,} test scenarios have no result, because of:"
        tail = "The rest is stored. The same command again retries what failed."
        raise FleetsweepError("\n".join([head, *failure_lines(status), tail]))
