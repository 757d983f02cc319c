"""Tells the files that fleetsweep wrote in a store from those that someone else put there.

Nothing is deleted by folder. A file is ours if it has a place in the store's layout, and the
manifest or its own group lists it. Where a group's list is damaged, the place alone decides.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from fleetsweep.storage.checks import DECODING_ERRORS, DamagedError
from fleetsweep.storage.chunks import PROBABILITY
from fleetsweep.storage.groups import METADATA, may_be_dataset, member_documents, parse_document
from fleetsweep.storage.ledger import FAILURE_FILES
from fleetsweep.storage.objects import Objects
from fleetsweep.storage.store import Store

_CASE = r"[0-9]+(?:-[0-9]+)*"
_ARRAY = r"(?P<member>[^/]+)/(?:zarr\.json|c(?:/[0-9]+)*)"
_BOOKKEEPING = re.compile(
    rf"(?:(?:inputs|cases|cases/{_CASE}|cases/{_CASE}/tables)/)?zarr\.json"
    rf"|run/(?:ledger\.json|manifest\.json|drafts/[0-9a-f]{{32}})"
    rf"|run/journals/{_CASE}/[0-9a-f]{{32}}|run/failures/{_CASE}/block-[0-9]+\.json"
)
_GROUP = rf"inputs/[0-9a-f]{{16}}|cases/{_CASE}/(?:state|profiles|tables/[^/]+)"
_LISTED = (
    re.compile(rf"(?P<folder>{_GROUP})/(?:zarr\.json|{_ARRAY})"),
    re.compile(rf"(?P<folder>run/failures/{_CASE}/(?:solve|test-[0-9]+))/(?P<member>[^/]+)"),
    re.compile(rf"(?P<folder>){_ARRAY}"),
)
_RESULT = re.compile(
    rf"cases/[^/]+/.+|run/(?:journals|failures)/.+|(?!{PROBABILITY}/)[^/]+/c(?:/[0-9]+){{2,}}"
)
# What the first release saved with a failure, when there was not yet a list of those files.
_UNLISTED_FAILURE_FILES = (
    "error.txt instance.json requests.csv scenario.mps subproblem.mps vehicles.csv"
)
_INNER_STORE = re.compile(r"(.+/)run/manifest\.json")


@dataclass(frozen=True)
class Inventory:
    ours: list[str]
    """The keys that fleetsweep wrote, apart from the lock and the mark that `writer.py` keeps."""
    others: set[str]


def take_inventory(objects: Objects, folder: str = "") -> Inventory:
    """Sort the files under a folder of a store. Keys are relative to the store."""
    keys = [f"{folder}/{key}".removeprefix("/") for key in objects.find(folder)]
    inner_stores = tuple(found[1] for key in keys if (found := _INNER_STORE.fullmatch(key)))
    candidates = [key for key in keys if not key.startswith(inner_stores)]
    places = {key: found for key in candidates if (found := _place(key))}
    members = _members(objects, {found["folder"] for found in places.values()})

    def is_ours(key: str) -> bool:
        if _BOOKKEEPING.fullmatch(key):
            return True
        if key not in places:
            return False
        listed = members[places[key]["folder"]]
        return listed is None or (places[key]["member"] or METADATA) in listed

    ours = list(filter(is_ours, candidates))
    return Inventory(ours, set(keys).difference(ours))


def has_results(objects: Objects) -> bool:
    """Return whether anything computed is there, as opposed to the layout of a new store."""
    return any(map(_RESULT.fullmatch, objects.find("")))


def _place(key: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(key) for pattern in _LISTED)), None)


def _members(objects: Objects, folders: set[str]) -> dict[str, Collection[str] | None]:
    """Return the names that are ours in each folder, or None where its list is lost."""
    members: dict[str, Collection[str] | None] = (
        {"": _root_arrays(objects)} if "" in folders else {}
    )
    inner = sorted(folders - {""})
    keys = [f"{each}/{FAILURE_FILES if each.startswith('run/') else METADATA}" for each in inner]
    for folder, blob in zip(inner, objects.read_many(keys), strict=True):
        document, members[folder] = parse_document(blob), None
        with suppress(*DECODING_ERRORS):
            if folder.startswith("run/"):
                saved = document.get("files") or _UNLISTED_FAILURE_FILES.split()
                members[folder] = {FAILURE_FILES, *saved}
            elif blob is None or may_be_dataset(blob) or folder.split("/")[2:] == ["profiles"]:
                members[folder] = {METADATA, *member_documents(document)}
            else:
                members[folder] = ()
    return members


def _root_arrays(objects: Objects) -> set[str]:
    with suppress(DamagedError):
        return Store(objects).manifest.array_names
    # Without a manifest, a metric is known by its attributes, and a coordinate by the metrics.
    names, children = {"policy", PROBABILITY}, objects.children()
    documents = objects.read_many([f"{name}/{METADATA}" for name in children])
    for name, document in zip(children, map(parse_document, documents), strict=True):
        with suppress(*DECODING_ERRORS):
            if {"units", "long_name", "higher_is_better"} <= set(document["attributes"]):
                names |= {name, *document["dimension_names"][:-1]}
    return names
