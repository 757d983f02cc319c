"""Creating, extending and writing a store, under its lock."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import pandas as pd
import xarray as xr

from fleetsweep._core.errors import InputError
from fleetsweep._storage import groups, layout
from fleetsweep._storage.delivery import Destination
from fleetsweep._storage.groups import METADATA, group_metadata, under
from fleetsweep._storage.ledger import Ledger
from fleetsweep._storage.lock import Lock
from fleetsweep._storage.manifest import CaseRecord, Manifest
from fleetsweep._storage.objects import (
    DRAFTS,
    Blobs,
    Objects,
    RemoteObjects,
    StorageError,
    open_objects,
    server_variables,
)
from fleetsweep._storage.store import LEDGER, LEDGER_JSON, MANIFEST, MANIFEST_JSON, Store, is_store

PATIENCE_VARIABLE = "FLEETSWEEP_STORAGE_WAIT"
_DEFAULT_PATIENCE_SECONDS = 900.0
_THREADS = 8
# Beyond this, listing every group would make the root document slow to open.
_MOST_CASES_LISTED = 100
# Written first and never removed, so that a half-made store is still known as ours.
_MARK = f"run/{METADATA}"
_MARK_ATTRIBUTES = {"written_by": "fleetsweep"}


def check_target(objects: Objects) -> None:
    """Refuse a place that holds anything but a store of ours."""
    try:
        if is_store(objects) or _is_marked(objects) or _is_empty(objects):
            return
    except StorageError as error:
        raise InputError(f"{error} Choose another --out.") from error
    raise InputError(
        f"{objects.name} holds files and is not a fleetsweep store, so it is left as it is, "
        "even with --overwrite. Choose another --out."
    )


@contextmanager
def open_writer(location: str | os.PathLike[str]) -> Iterator["Writer"]:
    objects = open_objects(location)
    check_target(objects)
    patience, lock = _patience(), Lock(objects)
    try:
        try:
            if not _is_marked(objects):
                objects.write({_MARK: group_metadata(_MARK_ATTRIBUTES)})
            lock.acquire()
        except StorageError as error:
            raise InputError(f"{error} Or choose another --out.") from error
        for draft in objects.children(DRAFTS):
            objects.delete(f"{DRAFTS}/{draft}")
        if isinstance(objects, RemoteObjects):
            objects.patience = patience
        with ThreadPoolExecutor(_THREADS) as threads:
            try:
                yield Writer(objects, lock, threads)
            finally:
                objects.stop_waiting()
    finally:
        lock.release()


class Writer:
    def __init__(self, objects: Objects, lock: Lock, threads: ThreadPoolExecutor) -> None:
        self.objects = objects
        self.lock = lock
        self._threads = threads

    def existing(self) -> Store | None:
        return Store(self.objects) if is_store(self.objects) else None

    def destination(self) -> Destination:
        location = self.objects.location
        endpoint = next(reversed(server_variables(location).values()), None)
        return Destination(location, self.lock.key, endpoint)

    def clear(self) -> None:
        """Delete the results. Files that someone else put beside them stay."""
        self.objects.delete(METADATA)
        for name in self.objects.children():
            if self.objects.read(f"{name}/{METADATA}") is None:
                continue
            kept = (METADATA, "writers", "drafts") if name == "run" else (METADATA,)
            for child in self.objects.children(name):
                if child not in kept:
                    self.objects.delete(f"{name}/{child}")
            if name != "run":
                self.objects.delete(name)

    def lay_out(self, manifest: Manifest, inputs: Mapping[str, xr.Dataset], ledger: Ledger) -> None:
        """Make the store match the manifest. Doing it again changes nothing."""
        self._write_changed(
            {f"{name}/{METADATA}": group_metadata() for name in ("cases", "inputs")}
        )
        for name, dataset in inputs.items():
            if self.objects.read(f"inputs/{name}/{METADATA}") is None:
                self.objects.commit(under(f"inputs/{name}", groups.encode_dataset(dataset)))
        self.objects.write(encode_ledger(ledger))
        self._write_changed({MANIFEST: MANIFEST_JSON.dump_json(manifest)})
        self.resize(manifest, max(case.target for case in ledger.cases.values()))

    def resize(self, manifest: Manifest, scenarios: int) -> None:
        arrays = layout.root_arrays(manifest, scenarios)
        self._write_changed(arrays)
        self._write_changed({METADATA: layout.root_document(manifest, arrays)})

    def consolidate(self, manifest: Manifest) -> None:
        """List the subgroups in the root document too, where xarray looks for them."""
        if len(manifest.cases) > _MOST_CASES_LISTED:
            return
        keys = [f"{name}/{METADATA}" for name in self.objects.children() if name != "run"]
        for folder in ("cases", "inputs"):
            found = self.objects.find(folder)
            keys += [f"{folder}/{key}" for key in found if key.endswith(f"/{METADATA}")]
        blobs = zip(keys, self.objects.read_many(keys), strict=True)
        members = {key: blob for key, blob in blobs if blob is not None}
        self._write_changed({METADATA: layout.root_document(manifest, _rooted(members))})

    def save_table(self, case: CaseRecord, name: str, table: pd.DataFrame) -> None:
        manifest = Store(self.objects).manifest
        folder = f"cases/{manifest.cell(case).name}/tables/{name}"
        self.objects.delete(f"{folder}/{METADATA}")
        self.objects.delete(folder)
        self.objects.commit(under(folder, groups.encode_table(table)))
        self.consolidate(manifest)

    def later(self, action: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Do something to the store on another thread."""
        self.lock.check()
        return self._threads.submit(action, *arguments)

    def _write_changed(self, blobs: Blobs) -> None:
        stored = dict(zip(blobs, self.objects.read_many(list(blobs)), strict=True))
        self.objects.write({key: blob for key, blob in blobs.items() if blob != stored[key]})


def encode_ledger(ledger: Ledger) -> Blobs:
    return {LEDGER: LEDGER_JSON.dump_json(ledger)}


def _rooted(members: Blobs) -> Blobs:
    """Those whose parents are all there. A solve that failed can leave some without."""
    kept: Blobs = {}
    for key in sorted(members, key=lambda key: key.count("/")):
        parent = key.removesuffix(f"/{METADATA}").rpartition("/")[0]
        if not parent or f"{parent}/{METADATA}" in kept:
            kept[key] = members[key]
    return kept


def _is_marked(objects: Objects) -> bool:
    try:
        return bool(json.loads(objects.read(_MARK) or b"{}")["attributes"] == _MARK_ATTRIBUTES)
    except (KeyError, TypeError, ValueError):
        return False


def _is_empty(objects: Objects) -> bool:
    """Or as good as: a writer that was killed during its very first write leaves a draft."""
    found = objects.children()
    if found != ["run"]:
        return not found
    return all(re.fullmatch("drafts/[0-9a-f]{32}", key) for key in objects.find("run"))


def _patience() -> float:
    given = os.environ.get(PATIENCE_VARIABLE)
    try:
        return _DEFAULT_PATIENCE_SECONDS if given is None else float(given)
    except ValueError:
        raise InputError(f"{PATIENCE_VARIABLE} is '{given}'. Give a number of seconds.") from None
