"""`logs`, `cancel` and the status of a submitted job."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fleetsweep.cluster.jobs import JobClient, SubmittedJob
from fleetsweep.core.errors import FleetsweepError, InputError
from fleetsweep.core.files import Location
from fleetsweep.storage.locations import is_url
from fleetsweep.storage.remote import without_secrets

STARTED = "The store is open and the run has begun."
"""A job prints this once it is its store's writer."""

_BAD_INPUT_STATUS = 2
_STOP_SECONDS = 60.0
_STATES = {"succeeded": "complete", "stopped": "interrupted", "failed": "failed"}


def logs(job: Location, *, address: str | None = None) -> str:
    """Return what a submitted job has printed so far.

    Args:
        job: The job's id, or its store. A store stands for the job that is writing it, or else for
            the last one that was not refused.
        address: The URL of the cluster's dashboard. By default, `RAY_API_SERVER_ADDRESS` or
            `RAY_ADDRESS`.

    Returns:
        The job's standard output and standard error, as one text.

    Raises:
        InputError: The address or the token is wrong, or the cluster has no such job.
        FleetsweepError: The cluster stopped answering.
    """
    jobs = JobClient(address)
    return jobs.log(_find(jobs, job).id)


def cancel(job: Location, *, address: str | None = None) -> bool:
    """Stop a submitted job, and wait for it to end. Submitting it again resumes its store.

    Args:
        job: The job's id, or its store. With a store, every unfinished job for it is stopped.
        address: The URL of the cluster's dashboard. By default, `RAY_API_SERVER_ADDRESS` or
            `RAY_ADDRESS`.

    Returns:
        True if a job was stopped, and False if it had already ended.

    Raises:
        InputError: The address or the token is wrong, or the cluster has no such job.
        FleetsweepError: The cluster stopped answering, or the job still runs after a minute.
    """
    jobs = JobClient(address)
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
    """Yield the log in pieces as it grows, until the job ends. Raise an error if the job fails."""
    jobs, seen = JobClient(address), 0
    for info, log in jobs.watch(_find(jobs, job).id):
        yield log[seen:]
        seen = max(seen, len(log))
        if info.state == "failed":
            raise FleetsweepError(f"{info.id} failed.")


def job_status(job: Location, address: str | None) -> dict[str, Any]:
    """Return the job's state, with its store's status if the store can be read from here."""
    from fleetsweep.results.status import status_record
    from fleetsweep.storage.store import open_store

    found = _find(JobClient(address), job)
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
    """Return the location of a store as a job must be given it.

    A path is made absolute, because a relative one would lie in the job's temporary folder.
    """
    location = os.fspath(out)
    if not is_url(location):
        return str(Path(location.removeprefix("file://")).expanduser().absolute())
    if without_secrets(location) != location:
        raise InputError(
            f"--out {without_secrets(location)} was given with a user, password or query, which "
            "the job's log would show. Give the cluster's nodes their own credentials."
        )
    return location.rstrip("/")


def was_refused(jobs: JobClient, job: SubmittedJob) -> bool:
    """Return whether the job ended on bad input before it could write to its store."""
    return job.exit_status == _BAD_INPUT_STATUS and STARTED not in jobs.log(job.id)


def _candidates(jobs: JobClient, job: Location) -> list[SubmittedJob]:
    return jobs.find(os.fspath(job), job_store(job))


def _find(jobs: JobClient, job: Location) -> SubmittedJob:
    """Return the job that an id or a store stands for.

    A store stands for the job that is writing it, or else for the last one that was not refused.
    """
    found = _candidates(jobs, job)
    if unfinished := [each for each in found if not each.has_ended]:
        return next((each for each in unfinished if STARTED in jobs.log(each.id)), unfinished[0])
    return next((each for each in found if not was_refused(jobs, each)), found[0])
