"""A lease that lets one process at a time write to a store, on any storage.

A writer leaves a claim and renews it. It owns the store if, having written its claim, it finds no
other. A claim is dead once its process has gone or, from another machine, once it stops changing.
"""

import os
import random
import re
import socket
import threading
import time
import uuid
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from pydantic import BaseModel, Field, FiniteFloat

from fleetsweep.core.errors import InputError
from fleetsweep.storage.checks import StorageError, checked_json
from fleetsweep.storage.objects import Objects

CLAIMS = "run/writers"
RENEW_SECONDS = 3.0
EXPIRY_SECONDS = 30.0
# Beyond this age a claim is dead, however far apart two machines' clocks are likely to be.
_CLOCK_SLACK_SECONDS = 120.0


class _Claim(BaseModel):
    host: str
    machine: str
    pid: int = Field(gt=0, lt=2**31)
    started: FiniteFloat
    renewed: FiniteFloat


class Lock:
    def __init__(self, objects: Objects) -> None:
        self.key = f"{CLAIMS}/{uuid.uuid4().hex}.json"
        self._objects = objects
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._lost = False

    def acquire(self) -> None:
        while True:
            self._clear_dead_claims()
            self._write()
            if list(_claims(self._objects)) == [self.key]:
                break
            # Two writers came at once. Each withdraws, and tries again after a random pause.
            self._objects.delete(self.key)
            time.sleep(random.uniform(0.02, 0.5))
        self._renewer.start()

    def check(self) -> None:
        if self._lost:
            raise StorageError(
                f"This run no longer holds {self._objects.name}: the store was removed, or "
                "another writer took it over while this one was out of reach."
            )

    def release(self) -> None:
        self._released.set()
        if self._renewer.is_alive():
            self._renewer.join()
        # A claim that cannot be removed expires.
        with suppress(StorageError):
            self._objects.delete(self.key)

    def _clear_dead_claims(self) -> None:
        objects = self._objects
        for key, claim in _claims(objects, remove_damaged=True).items():
            here = claim.machine == _machine()
            if _is_running(claim) if here else _is_renewed(objects, key, claim):
                raise InputError(
                    f"{objects.name} is being written by process {claim.pid} on {claim.host}. "
                    "Wait for it (`fleetsweep status` shows its progress), stop it, "
                    "or choose another --out."
                )
            objects.delete(key)

    def _write(self) -> None:
        claim = _Claim(
            host=socket.gethostname(),
            machine=_machine(),
            pid=os.getpid(),
            started=_start_time(psutil.Process()),
            renewed=time.time(),
        )
        self._objects.write({self.key: claim.model_dump_json().encode()})

    def _renew(self) -> None:
        while not self._lost and not self._released.wait(RENEW_SECONDS):
            # The run's own writes report a storage failure.
            with suppress(StorageError):
                if self._objects.read(self.key) is None:
                    self._lost = True
                else:
                    self._write()


def has_live_writer(objects: Objects) -> bool:
    return any(
        _is_running(claim)
        if claim.machine == _machine()
        else -_CLOCK_SLACK_SECONDS < _age(claim) < EXPIRY_SECONDS
        for claim in _claims(objects).values()
    )


def _claims(objects: Objects, *, remove_damaged: bool = False) -> dict[str, _Claim]:
    """Return the claims by key. A writer's claim is always whole, so a damaged one is nobody's."""
    claims = {}
    for name in objects.children(CLAIMS):
        key = f"{CLAIMS}/{name}"
        if not name.endswith(".json") or (blob := objects.read(key)) is None:
            continue
        try:
            claims[key] = _Claim.model_validate_json(checked_json(blob))
        except ValueError:
            if remove_damaged and re.fullmatch(r"[0-9a-f]{32}\.json", name):
                objects.delete(key)
            else:
                remedy = "It is ignored, and can be deleted."
                warnings.warn(str(objects.damage(key, remedy)), stacklevel=1)
    return claims


def _is_renewed(objects: Objects, key: str, claim: _Claim) -> bool:
    """Wait to see whether the claim changes, which needs no trust in another machine's clock."""
    if _age(claim) > EXPIRY_SECONDS + _CLOCK_SLACK_SECONDS:
        return False
    deadline = time.monotonic() + EXPIRY_SECONDS
    while time.monotonic() < deadline:
        time.sleep(RENEW_SECONDS / 6)
        if (latest := _claims(objects).get(key)) != claim:
            return latest is not None
    return False


def _age(claim: _Claim) -> float:
    return time.time() - claim.renewed


def _is_running(claim: _Claim) -> bool:
    try:
        process = psutil.Process(claim.pid)
        same = abs(_start_time(process) - claim.started) < 2
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _start_time(process: Any) -> float:
    """Return a process's start in seconds from boot, which tells reused process ids apart."""
    return float(process.create_time() - psutil.boot_time())


def _machine() -> str:
    """Return an id shared by processes that can see each other. A host name would not do."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()
