"""Reading a store. docs/store.md describes its layout."""

import json
import os
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from fleetsweep._core.arrays import Floats
from fleetsweep._core.errors import InputError
from fleetsweep._core.figures import decode_figures
from fleetsweep._core.results import Decision
from fleetsweep._storage import groups
from fleetsweep._storage.chunks import read_chunks
from fleetsweep._storage.groups import METADATA
from fleetsweep._storage.layout import CASE_POLICY, CASE_SCENARIO
from fleetsweep._storage.ledger import CaseLedger, Ledger
from fleetsweep._storage.lock import has_live_writer
from fleetsweep._storage.manifest import FORMAT_VERSION, CaseRecord, Manifest
from fleetsweep._storage.objects import Blobs, Objects, StorageError, open_objects

MANIFEST = "run/manifest.json"
LEDGER = "run/ledger.json"
MANIFEST_JSON = TypeAdapter(Manifest)
LEDGER_JSON = TypeAdapter(Ledger)

_SLAB_SCENARIOS = 1 << 17
_SLAB_BLOCKS = 512
_Value = TypeVar("_Value")


def is_store(objects: Objects) -> bool:
    """Whether a whole store of ours is there. One from a later version is refused."""
    try:
        attributes = json.loads(objects.read(METADATA) or b"{}")["attributes"]
        version = attributes["format_version"]
        ours = "fleetsweep" in attributes["versions"]
    except (KeyError, TypeError, ValueError):
        return False
    if ours and version != FORMAT_VERSION:
        raise InputError(
            f"{objects.name} has format version {version}, and this fleetsweep reads up to "
            f"{FORMAT_VERSION}. Upgrade it to open this store."
        )
    return ours


def open_store(location: str | os.PathLike[str]) -> "Store":
    objects = open_objects(location)
    try:
        if is_store(objects):
            return Store(objects)
        found = objects.children()
    except StorageError as error:
        raise InputError(f"{error} Give the folder that `run` wrote with --out.") from error
    problem = "is not a fleetsweep store" if found else "does not exist or is empty"
    raise InputError(f"{objects.name} {problem}. Give the folder that `run` wrote with --out.")


class Store:
    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self.name = objects.name

    @cached_property
    def manifest(self) -> Manifest:
        blob = self.objects.read(MANIFEST) or b""
        return self._decode(MANIFEST, lambda: MANIFEST_JSON.validate_json(blob))

    @cached_property
    def ledger(self) -> Ledger:
        """As it stood when first asked for, so that one reader sees one moment of a live run."""
        # In this order, a run that ends between the two reads is not taken for interrupted.
        live = has_live_writer(self.objects)
        blob = self.objects.read(LEDGER) or b"{}"
        ledger = self._decode(LEDGER, lambda: LEDGER_JSON.validate_json(blob))
        if ledger.state == "running" and not live:
            ledger.state = "interrupted"
        return ledger

    def progress(self, case: CaseRecord) -> CaseLedger:
        return self.ledger.cases.get(self.manifest.cell(case).name) or CaseLedger(case.scenarios)

    def solved_cases(self) -> set[str]:
        """By their own documents, which the ledger may not have caught up with."""
        names = [name for name in self.objects.children("cases") if name != METADATA]
        found = self.objects.read_many([f"cases/{name}/{METADATA}" for name in names])
        return {name for name, blob in zip(names, found, strict=True) if blob is not None}

    def chunk_keys(self) -> set[str]:
        metrics = self.manifest.metrics
        return {f"{metric}/{key}" for metric in metrics for key in self.objects.find(metric)}

    def dataset(self) -> xr.Dataset:
        """The metrics, read lazily."""
        opened: xr.Dataset = xr.open_zarr(self.objects.location, chunks=None)
        return opened

    def inputs(self, case: CaseRecord) -> xr.Dataset:
        return self._group(f"inputs/{case.inputs}", groups.decode_dataset)

    def solve_record(self, case: CaseRecord) -> dict[str, Any] | None:
        """Status, objective, bound, gap, seconds, summary and figures. None if not yet solved."""
        key = f"{self._folder(case)}/{METADATA}"
        blob = self.objects.read(key)
        return None if blob is None else self._decode(key, lambda: json.loads(blob)["attributes"])

    def decision(self, case: CaseRecord) -> Decision | None:
        if (record := self.solve_record(case)) is None:
            return None
        record["summary"] = tuple(record["summary"])
        record["charts"] = decode_figures(record.get("charts", ()))
        record["state"] = self._group(f"{self._folder(case)}/state", groups.decode_arrays)
        record["tables"] = {name: self.table(case, name) for name in record["tables"]}
        return Decision(**{each.name: record[each.name] for each in fields(Decision)})

    def table_names(self, case: CaseRecord) -> list[str]:
        """The decision's tables, and those saved later."""
        folder = f"{self._folder(case)}/tables"
        names = [name for name in self.objects.children(folder) if name != METADATA]
        whole = self.objects.read_many([f"{folder}/{name}/{METADATA}" for name in names])
        return [name for name, blob in zip(names, whole, strict=True) if blob is not None]

    def table(self, case: CaseRecord, name: str) -> pd.DataFrame:
        return self._group(f"{self._folder(case)}/tables/{name}", groups.decode_table)

    def profiles(self, case: CaseRecord) -> xr.Dataset:
        """Each profile's mean as [policy, label], or its values if it is kept per scenario."""
        folder = f"{self._folder(case)}/profiles"
        if self.objects.read(f"{folder}/{METADATA}") is None:
            return xr.Dataset()
        stored = xr.open_zarr(f"{self.objects.location}/{folder}", chunks=None)
        weight = stored["weight"].sum()
        means = {
            name: (each.sum("block", keep_attrs=True) / weight).assign_attrs(each.attrs)
            for name, each in stored.data_vars.items()
            if "block" in each.dims and name != "weight"
        }
        profiles: xr.Dataset = stored.drop_vars("weight").assign(means)
        names = {CASE_POLICY: "policy", CASE_SCENARIO: "scenario"}
        return profiles.rename({old: new for old, new in names.items() if old in profiles.dims})

    def probabilities(self, case: CaseRecord) -> Floats:
        cell = self.manifest.cell(case)
        keys = [cell.probability_key(block) for block in range(cell.blocks(case.scenarios))]
        chunks = read_chunks(self.objects, keys, (cell.block_size,))
        return np.concatenate(list(chunks))[: case.scenarios]

    def slabs(self, case: CaseRecord, metric: str, ledger: CaseLedger) -> Iterator[Floats]:
        """The evaluated scenarios in order, a bounded number at a time, as [policy, scenario]."""
        cell = self.manifest.cell(case)
        step = max(1, min(_SLAB_BLOCKS, _SLAB_SCENARIOS // cell.block_size))
        for stretch in ledger.stretches():
            blocks = range(stretch.start // cell.block_size, cell.blocks(stretch.stop))
            for first in range(0, len(blocks), step):
                values = cell.read(self.objects, metric, list(blocks[first : first + step]))
                yield values[:, : stretch.stop - blocks[first] * cell.block_size]

    def _folder(self, case: CaseRecord) -> str:
        return f"cases/{self.manifest.cell(case).name}"

    def _group(self, folder: str, decode: Callable[[Blobs], _Value]) -> _Value:
        blobs = self.objects.read_folder(folder)
        return self._decode(folder, lambda: decode(blobs))

    def _decode(self, key: str, decode: Callable[[], _Value]) -> _Value:
        try:
            return decode()
        except (KeyError, ValueError, RuntimeError, FileNotFoundError) as error:
            raise StorageError(
                f"{self.name}/{key} is damaged or missing. Restore it from a copy, "
                "or run the study again with --overwrite."
            ) from error
