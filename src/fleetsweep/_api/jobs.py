"""`submit`, `logs` and `cancel`."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fleetsweep._cluster import connect
from fleetsweep._cluster.jobs import JobInfo, Jobs
from fleetsweep._core.errors import FleetsweepError, InputError
from fleetsweep._report.progress import progress_display
from fleetsweep._runs.bundle import read_bundle, write_bundle
from fleetsweep._runs.execution import execute
from fleetsweep._runs.preparation import PreparedRun, prepare
from fleetsweep._runs.standing import status_record
from fleetsweep._runs.study_file import read_study_file
from fleetsweep._runs.tracker import Standing
from fleetsweep._storage.objects import is_s3, is_url, server_variables, without_secrets
from fleetsweep._storage.store import Store, open_store

Location = str | os.PathLike[str]

_STARTED = "The store is open and the run has begun."
_START_SECONDS = 120.0
_STOP_SECONDS = 60.0
_BAD_INPUT = 2
_STATES = {"succeeded": "complete", "stopped": "interrupted", "failed": "failed"}


def submit(
    study: Location,
    out: Location,
    *,
    address: str | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> str:
    """Check a study here, start it as a detached Ray job, and return the job's id.

    `address` is the URL of the cluster's dashboard; the rest is as for `run`. A local `out` is a
    path on the head node. This returns once the job has opened its store, so that a refusal there
    is not found the next morning.
    """
    store = job_store(out)
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. A job needs 1 or more.")
    run = prepare(read_study_file(study, set, sweep))
    jobs = Jobs(address)
    arguments = ["run-submitted", f"--out={store}", *["--overwrite"] * overwrite]
    arguments += [] if workers is None else [f"--workers={workers}"]
    with tempfile.TemporaryDirectory(prefix="fleetsweep-") as folder:
        write_bundle(run, Path(folder))
        extras, variables = _extras(run, store), server_variables(store)
        job, lacking = jobs.submit(arguments, Path(folder), store, extras, variables)
    if lacking:
        warnings.warn(f"The cluster lacks {', '.join(lacking)}; Ray installs them.", stacklevel=2)
    _wait_for_start(jobs, job)
    return job


def logs(job: Location, *, address: str | None = None) -> str:
    """What a job has printed so far. `job` is its id, or its store."""
    jobs = Jobs(address)
    return jobs.log(_find(jobs, job).id)


def cancel(job: Location, *, address: str | None = None) -> bool:
    """Stop a job, which leaves its store resumable. Returns False if it had already ended."""
    jobs = Jobs(address)
    found = _find(jobs, job)
    if found.has_ended:
        return False
    jobs.stop(found.id)
    *_, (last, _) = jobs.watch(found.id, _STOP_SECONDS)
    if not last.has_ended:
        raise FleetsweepError(f"{found.id} was told to stop, but is still {last.state}.")
    return True


def follow(job: Location, address: str | None) -> Iterator[str]:
    """The log in pieces as it grows, until the job ends."""
    jobs, seen = Jobs(address), 0
    for info, log in jobs.watch(_find(jobs, job).id):
        yield log[seen:]
        seen = max(seen, len(log))
        if info.state == "failed":
            raise FleetsweepError(f"{info.id} failed.")


def job_status(job: Location, address: str | None) -> dict[str, Any]:
    """The store's status if it can be read from here, with the job's own state."""
    found = _find(Jobs(address), job)
    try:
        record = status_record(open_store(found.store))
    except InputError:
        warnings.warn(f"{found.store} cannot be read from here. See `logs`.", stacklevel=1)
        unknown = ("done", "total", "cases", "solved", "failed", "stage", "seconds_left", "error")
        record = {"state": None, **dict.fromkeys(unknown), "failures": []}
    if record["state"] != "complete" or found.state == "failed" or not found.has_ended:
        record["state"] = _STATES.get(found.state, "running")
    return record | {"job": found.id, "job_state": found.state, "store": found.store}


def job_store(out: Location) -> str:
    """A job's working folder is temporary, so a relative path must not be left to mean that."""
    location = os.fspath(out)
    if not is_url(location):
        return str(Path(location.removeprefix("file://")).expanduser().absolute())
    if without_secrets(location) != location:
        raise InputError(
            f"--out {without_secrets(location)} was given with a user, password or query, which "
            "the job's log would show. Give the cluster's nodes their own credentials."
        )
    return location.rstrip("/")


def run_submitted(out: str, workers: int | None, *, overwrite: bool) -> Store:
    """The job itself, in the folder that `submit` shipped."""
    run, has_begun = read_bundle(Path.cwd()), False
    with connect(workers, "auto") as pool, progress_display(shown=True) as display:

        def show(standing: Standing) -> None:
            nonlocal has_begun
            if not has_begun:
                has_begun = True
                print(_STARTED, flush=True)
            display(standing)

        return execute(run, out, pool, overwrite=overwrite, show=show)


def _find(jobs: Jobs, job: Location) -> JobInfo:
    return jobs.find(os.fspath(job), job_store(job))


def _extras(run: PreparedRun, store: str) -> list[str]:
    uses_gurobi = any(case.settings.solve.solver == "gurobi" for case in run.cases)
    return ["s3"] * is_s3(store) + ["gurobi"] * uses_gurobi


def _wait_for_start(jobs: Jobs, job: str) -> None:
    for info, log in jobs.watch(job, _START_SECONDS):
        if _STARTED in log:
            return
        if info.has_ended:
            kind = InputError if info.exit_status == _BAD_INPUT else FleetsweepError
            cause = log.rpartition("\nError: ")[2] if kind is InputError else info.message or log
            raise kind(f"{job} stopped as it began on the cluster: {cause[-3000:].strip()}")
    warnings.warn(f"{job} is accepted but has not begun yet. Check `logs` later.", stacklevel=1)
