"""Detached runs, through Ray Jobs. Ray reads its token itself; nothing here sees it."""

import json
import logging
import os
import secrets
import shlex
import shutil
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ray.exceptions import AuthenticationError
from ray.job_submission import JobSubmissionClient

from fleetsweep._cluster import probe
from fleetsweep._cluster.environment import ONE_THREAD, borrowed_process
from fleetsweep._cluster.sessions import TOKEN_ADVICE
from fleetsweep._cluster.shipping import package_folders, packages_to_install, requirements
from fleetsweep._core.errors import FleetsweepError, InputError

ADDRESS_VARIABLE = "RAY_API_SERVER_ADDRESS"
_STORE_LABEL = "fleetsweep_store"
_POLL_SECONDS = 0.25
_PROBE_SECONDS = 300.0


@dataclass(frozen=True)
class JobInfo:
    id: str
    store: str
    state: str
    """pending, running, succeeded, stopped or failed."""
    message: str
    exit_status: int | None

    @property
    def has_ended(self) -> bool:
        return self.state not in ("pending", "running")


class Jobs:
    def __init__(self, address: str | None) -> None:
        address = address or os.environ.get(ADDRESS_VARIABLE) or os.environ.get("RAY_ADDRESS")
        if not address or not address.startswith(("http://", "https://")) or "@" in address:
            raise InputError(
                "Give --address as the URL of the cluster's dashboard, with no user or password, "
                f"such as http://127.0.0.1:8265, or set {ADDRESS_VARIABLE}."
            )
        self.address = address.rstrip("/")
        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray._private.runtime_env.packaging").setLevel(logging.ERROR)
        # Ray lets the environment overrule its argument.
        with self._talking(InputError), borrowed_process({ADDRESS_VARIABLE: self.address}):
            self._client = JobSubmissionClient(self.address)

    def submit(
        self,
        arguments: Sequence[str],
        folder: Path,
        store: str,
        extras: Collection[str],
        variables: Mapping[str, str],
    ) -> tuple[str, list[str]]:
        """Run `fleetsweep ARGUMENTS` in a copy of the folder. Gives the job and its installs."""
        needed = requirements(extras)
        found = self._probe([each.name for each in needed])
        lacking = packages_to_install(needed, found["python"], found["packages"])
        sources = [Path(each) for each in package_folders()]
        # Ray Jobs ships only folders as modules.
        for module in filter(Path.is_file, sources):
            shutil.copy(module, folder)
        environment: dict[str, Any] = {
            "working_dir": str(folder),
            "py_modules": [str(each) for each in sources if each.is_dir()],
            "env_vars": {**ONE_THREAD, **variables},
        }
        python = found["executable"]
        if lacking:
            environment["pip"], python = lacking, "python"
        with self._talking():
            job = self._client.submit_job(
                entrypoint="exec " + shlex.join([python, "-m", "fleetsweep", *arguments]),
                submission_id=f"fleetsweep-{secrets.token_hex(4)}",
                runtime_env=environment,
                metadata={_STORE_LABEL: store},
            )
        return job, lacking

    def find(self, *names: str) -> JobInfo:
        """The job with one of these ids, or the latest that writes a store of one of the names."""
        with self._talking():
            listed = sorted(self._client.list_jobs(), key=lambda job: -(job.start_time or 0))
        for job in listed:
            store = (job.metadata or {}).get(_STORE_LABEL)
            if job.submission_id and store and (job.submission_id in names or store in names):
                return self.info(job.submission_id)
        raise InputError(
            f"The cluster at {self.address} has no fleetsweep job '{names[0]}'. "
            "Give the id that `submit` printed, or the job's store."
        )

    def info(self, job: str) -> JobInfo:
        with self._talking():
            found = self._client.get_job_info(job)
        store = (found.metadata or {}).get(_STORE_LABEL, "")
        state = found.status.value.lower()
        return JobInfo(job, store, state, found.message or "", found.driver_exit_code)

    def log(self, job: str) -> str:
        with self._talking():
            return self._client.get_job_logs(job)

    def watch(self, job: str, seconds: float = float("inf")) -> Iterator[tuple[JobInfo, str]]:
        """The job and its whole log, again and again, until it ends or the time is up."""
        began = time.monotonic()
        while True:
            info = self.info(job)
            yield info, self.log(job)
            waited = time.monotonic() - began
            if info.has_ended or waited > seconds:
                return
            time.sleep(min(5.0, _POLL_SECONDS + waited / 30))

    def stop(self, job: str) -> None:
        with self._talking():
            self._client.stop_job(job)

    def _probe(self, packages: list[str]) -> dict[str, Any]:
        source = Path(probe.__file__).read_text()
        command = (
            f'"$(command -v python3 || echo python)" -c "$FLEETSWEEP_PROBE" {" ".join(packages)}'
        )
        with self._talking():
            job = self._client.submit_job(
                entrypoint=f"export FLEETSWEEP_PROBE={shlex.quote(source)}; {command}"
            )
        *_, (info, log) = self.watch(job, _PROBE_SECONDS)
        answers = [line for line in log.splitlines() if line.startswith(probe.MARK)]
        if not answers:
            self.stop(job)
            raise FleetsweepError(
                f"The cluster at {self.address} could not run Python: {info.message[-500:]}"
            )
        with self._talking():
            self._client.delete_job(job)
        found: dict[str, Any] = json.loads(answers[-1].removeprefix(probe.MARK))
        return found

    @contextmanager
    def _talking(self, kind: type[FleetsweepError] = FleetsweepError) -> Iterator[None]:
        try:
            yield
        except AuthenticationError as error:
            raise InputError(f"{self.address} refused access. {TOKEN_ADVICE}") from error
        except (OSError, RuntimeError, ValueError, KeyError) as error:
            raise kind(
                f"Ray Jobs at {self.address} did not answer as expected: {str(error)[:500]}\n"
                "Check the address, and any port forwarding to the head node's dashboard."
            ) from error
