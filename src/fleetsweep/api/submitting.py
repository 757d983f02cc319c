"""`submit`, and the job that it starts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from fleetsweep.api.jobs import STARTED, job_store, was_refused
from fleetsweep.cluster import connect
from fleetsweep.cluster.jobs import JobClient
from fleetsweep.cluster.upload import read_parts
from fleetsweep.core.errors import FleetsweepError, InputError
from fleetsweep.core.files import Location
from fleetsweep.core.progress import RunProgress
from fleetsweep.reports.progress import progress_display
from fleetsweep.runs.bundle import decode_bundle, encode_bundle
from fleetsweep.runs.execution import execute
from fleetsweep.runs.preparation import PreparedRun, prepare
from fleetsweep.runs.study_file import read_study_file
from fleetsweep.storage.remote import is_s3, server_variables
from fleetsweep.storage.store import Store
from fleetsweep.studies.registry import find_study

_START_SECONDS = 120.0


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

    This waits up to two minutes for the job to open its store, so that a refusal is reported now.

    Args:
        study: The study file. It and the files that it names are read on this machine.
        out: An fsspec URL, or a folder on the cluster's head node.
        address: The URL of the cluster's dashboard. By default, `RAY_API_SERVER_ADDRESS` or
            `RAY_ADDRESS`.
        set: Dotted keys and the values that replace those in the file.
        sweep: Dotted keys and the values to try. Each combination is a case.
        workers: The most Ray workers to use. By default, as many as there is work for.
        overwrite: Replace a store that holds a different run.

    Returns:
        The job's id, which `status`, `logs` and `cancel` take.

    Raises:
        InputError: The input, the address or the token is bad, or the job was refused its store.
        FleetsweepError: The cluster stopped answering, or the job failed as it began.
    """
    store = job_store(out)
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. A job needs 1 or more.")
    run = prepare(read_study_file(study, set, sweep))
    jobs = JobClient(address)
    arguments = ["run-submitted", f"--out={store}", *["--overwrite"] * overwrite]
    arguments += [] if workers is None else [f"--workers={workers}"]
    extras, variables = _extras(run, store), server_variables(store)
    job, lacking = jobs.submit(arguments, encode_bundle(run), store, extras, variables)
    if lacking:
        warnings.warn(f"The cluster lacks {', '.join(lacking)}; Ray installs them.", stacklevel=2)
    _wait_for_start(jobs, job)
    return job


def run_submitted(out: str, workers: int | None, *, overwrite: bool) -> Store:
    """Do the run that `submit` sent. This is what the job executes on the head node."""
    run, has_begun = decode_bundle(read_parts()), False
    with connect(workers, "auto") as pool, progress_display(shown=True) as display:

        def show(progress: RunProgress) -> None:
            nonlocal has_begun
            if not has_begun:
                has_begun = True
                print(STARTED, flush=True)
            display(progress)

        return execute(run, out, pool, overwrite=overwrite, show=show)


def _extras(run: PreparedRun, store: str) -> list[str]:
    uses_gurobi = any(case.settings.solve.solver == "gurobi" for case in run.cases)
    study = find_study(run.cases[0].settings.study)
    own = {extra for case in run.cases for extra in study.extras(case.settings)}
    return ["s3"] * is_s3(store) + ["gurobi"] * uses_gurobi + sorted(own)


def _wait_for_start(jobs: JobClient, job: str) -> None:
    for info, log in jobs.watch(job, _START_SECONDS):
        if STARTED in log:
            return
        if info.has_ended:
            kind = InputError if was_refused(jobs, info) else FleetsweepError
            cause = log.rpartition("\nError: ")[2] if kind is InputError else info.message or log
            raise kind(f"{job} stopped as it began on the cluster: {cause[-3000:].strip()}")
    warnings.warn(f"{job} is accepted but has not begun yet. Check `logs` later.", stacklevel=1)
