"""`logs`, `cancel` and the status of a submitted job."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fleetsweep._cluster.jobs import JobInfo, Jobs
from fleetsweep._core.errors import FleetsweepError, InputError
from fleetsweep._core.files import Location
from fleetsweep._storage.objects import is_url, without_secrets

STARTED = "The store is open and the run has begun."
"""A job prints this once it is its store's writer."""

_BAD_INPUT_STATUS = 2
_STOP_SECONDS = 60.0
_STATES = {"succeeded": "complete", "stopped": "interrupted", "failed": "failed"}


def logs(job: Location, *, address: str | None = None) -> str:
    """What a job has printed so far. `job` is its id, or its store."""
    jobs = Jobs(address)
    return jobs.log(_find(jobs, job).id)


def cancel(job: Location, *, address: str | None = None) -> bool:
    """Stop a job, which leaves its store resumable. Returns False if it had already ended."""
    jobs = Jobs(address)
    # A second job that is waiting for the same store would otherwise take it over.
    unfinished = [each.id for each in _candidates(jobs, job) if not each.has_ended]
    for name in unfinished:
        jobs.stop(name)
    for name in unfinished:
        *_, (last, _) = jobs.watch(name, _STOP_SECONDS)
        if not last.has_ended:
            raise FleetsweepError(f"{name} was told to stop, but is still {last.state}.")
    return bool(unfinished)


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
    from fleetsweep._runs.standing import status_record
    from fleetsweep._storage.store import open_store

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


def was_refused(jobs: Jobs, job: JobInfo) -> bool:
    """Return whether the job ended on bad input before it could write to its store."""
    return job.exit_status == _BAD_INPUT_STATUS and STARTED not in jobs.log(job.id)


def _candidates(jobs: Jobs, job: Location) -> list[JobInfo]:
    return jobs.find(os.fspath(job), job_store(job))


def _find(jobs: Jobs, job: Location) -> JobInfo:
    """Return the job that an id or a store stands for.

    A store stands for the job that is writing it, or else for the last one that was not refused.
    """
    found = _candidates(jobs, job)
    if unfinished := [each for each in found if not each.has_ended]:
        return next((each for each in unfinished if STARTED in jobs.log(each.id)), unfinished[0])
    return next((each for each in found if not was_refused(jobs, each)), found[0])
