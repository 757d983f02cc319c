"""Creating, extending and writing a store, under its lock."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from fleetsweep.core.errors import InputError
from fleetsweep.storage import groups, layout
from fleetsweep.storage.checks import StorageError
from fleetsweep.storage.delivery import Destination
from fleetsweep.storage.groups import METADATA, group_metadata, parse_document, under
from fleetsweep.storage.inventory import has_results, take_inventory
from fleetsweep.storage.ledger import LEDGER, Ledger
from fleetsweep.storage.locations import open_objects
from fleetsweep.storage.lock import Lock
from fleetsweep.storage.manifest import CaseRecord, Manifest
from fleetsweep.storage.objects import DRAFTS, Blobs, Objects
from fleetsweep.storage.remote import RemoteObjects, server_variables
from fleetsweep.storage.store import (
    LEDGER_JSON,
    MANIFEST,
    MANIFEST_JSON,
    MARK,
    MARK_ATTRIBUTES,
    Store,
    is_marked,
    is_store,
)

PATIENCE_VARIABLE = "FLEETSWEEP_STORAGE_WAIT"
_DEFAULT_PATIENCE_SECONDS = 900.0
_THREADS = 8
# Beyond this, listing every group would make the root document slow to open.
_MOST_CASES_LISTED = 100
_Value = TypeVar("_Value")


def check_target(objects: Objects) -> None:
    """Refuse a place that holds anything but a store of ours."""
    try:
        if is_store(objects) or is_marked(objects) or _is_empty(objects):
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
            if not is_marked(objects):
                objects.write({MARK: group_metadata(MARK_ATTRIBUTES)})
            lock.acquire()
        except StorageError as error:
            raise InputError(f"{error} Or choose another --out.") from error
        drafts = [name for name in objects.children(DRAFTS) if re.fullmatch("[0-9a-f]{32}", name)]
        objects.delete(*(f"{DRAFTS}/{name}" for name in drafts))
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
        """Return the store that is there, or None if at most the start of a new one is."""
        return Store(self.objects) if is_store(self.objects) or has_results(self.objects) else None

    def destination(self) -> Destination:
        location = self.objects.location
        endpoint = next(reversed(server_variables(location).values()), None)
        return Destination(location, self.lock.key, endpoint)

    def check_room(self, manifest: Manifest) -> None:
        """Refuse to go on if a link, or a file that is not ours, is where the run would write."""
        others = take_inventory(self.objects).others
        folders = {*layout.GROUPS, *manifest.array_names}
        nodes = [*manifest.array_names, *(manifest.cell(case).folder for case in manifest.cases)]
        try:
            for key in sorted(key for key in others if key.partition("/")[0] in folders):
                self.objects.refuse_link(key)
        except StorageError as error:
            raise InputError(str(error)) from error
        if taken := others.intersection([*nodes, *(f"{node}/{METADATA}" for node in nodes)]):
            raise InputError(
                f"{self.objects.name}/{min(taken)} is not part of the store, and this run would "
                "write there. Move it, or choose another --out."
            )

    def remove(self, folder: str) -> None:
        """Delete what fleetsweep wrote under a folder. Anything else in it stays."""
        ours = take_inventory(self.objects, folder).ours
        # Without its document, what is left after a crash is not taken for whole.
        self.objects.delete(*{f"{folder}/{METADATA}"}.intersection(ours))
        self.objects.delete(*ours, up_to=folder)

    def clear(self) -> None:
        """Delete all that fleetsweep wrote, apart from the mark and the lock."""
        ours = [key for key in take_inventory(self.objects).ours if not key.startswith(DRAFTS)]
        self.objects.delete(METADATA)
        # The manifest goes last, since after a crash it tells which arrays are ours.
        self.objects.delete(*(key for key in ours if key != MANIFEST), up_to="")
        self.objects.delete(MANIFEST)

    def lay_out(self, manifest: Manifest, inputs: Mapping[str, xr.Dataset], ledger: Ledger) -> None:
        """Make the store match the manifest, which also repairs its inputs and coordinates."""
        self.write_changed({f"{name}/{METADATA}": group_metadata() for name in ("cases", "inputs")})
        for name, dataset in inputs.items():
            self.write_changed(under(f"inputs/{name}", groups.encode_dataset(dataset)))
        self.objects.write(encode_ledger(ledger))
        self.write_changed({MANIFEST: MANIFEST_JSON.dump_json(manifest)})
        self.resize(manifest, max(case.target for case in ledger.cases.values()))

    def resize(self, manifest: Manifest, scenarios: int) -> None:
        arrays = layout.root_arrays(manifest, scenarios)
        self.write_changed(arrays)
        self.write_changed({METADATA: layout.root_document(manifest, arrays)})

    def consolidate(self, manifest: Manifest) -> None:
        """List the subgroups in the root document too, where xarray looks for them."""
        if len(manifest.cases) > _MOST_CASES_LISTED:
            return
        keys = [key for key in take_inventory(self.objects).ours if key.endswith(f"/{METADATA}")]
        blobs = zip(keys, self.objects.read_many(keys), strict=True)
        members = {key: blob for key, blob in blobs if blob and parse_document(blob)}
        self.write_changed({METADATA: layout.root_document(manifest, _rooted(members))})

    def save_table(self, case: CaseRecord, name: str, table: pd.DataFrame) -> None:
        manifest = Store(self.objects).manifest
        folder = f"{manifest.cell(case).folder}/tables/{name}"
        self.remove(folder)
        if self.objects.read(f"{folder}/{METADATA}") is not None:
            raise StorageError(f"{self.objects.name}/{folder} is not part of the store. Move it.")
        self.objects.commit(under(folder, groups.encode_table(table)))
        self.consolidate(manifest)

    def later(self, action: Callable[..., _Value], *arguments: Any) -> Future[_Value]:
        """Start an action on one of the writer's threads, unless the lock has been lost."""
        self.lock.check()
        return self._threads.submit(action, *arguments)

    def map(self, action: Callable[[Any], _Value], items: Iterable[Any]) -> list[_Value]:
        """Apply the action to each item on the writer's threads, and wait for the results."""
        return list(self._threads.map(action, items))

    def write_changed(self, blobs: Blobs) -> None:
        """Commit those of the blobs that the store does not already hold."""
        stored = dict(zip(blobs, self.objects.read_many(list(blobs)), strict=True))
        if changed := {key: blob for key, blob in blobs.items() if blob != stored[key]}:
            self.objects.commit(changed)


def encode_ledger(ledger: Ledger) -> Blobs:
    return {LEDGER: LEDGER_JSON.dump_json(ledger)}


def _rooted(members: Blobs) -> Blobs:
    """Return the documents whose parent groups are all there. A failed solve may leave others."""
    kept: Blobs = {}
    for key in sorted(members, key=lambda key: key.count("/")):
        parent = key.removesuffix(f"/{METADATA}").rpartition("/")[0]
        if not parent or f"{parent}/{METADATA}" in kept:
            kept[key] = members[key]
    return kept


def _is_empty(objects: Objects) -> bool:
    """Return whether there is no file, but for the draft of a first write that was cut short."""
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
