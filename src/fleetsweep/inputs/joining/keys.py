"""The keys on which a file's stations could be joined to a list."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from fleetsweep.core.arrays import Ints
from fleetsweep.inputs.stations import Stations
from fleetsweep.inputs.tables.values import loose_id, unaccented
from fleetsweep.inputs.vehicle_types import normal_label

Stop = tuple[str, str]
"""A station's id and name, as a log or a feed gives them."""
Entries = tuple[int, ...]
"""The rows of a list that a stop may stand for. There are several if the list repeats a key."""

_PARTS = {
    "first part": re.compile(r"^\W*([^\s_:|/#()-]+?)\.?(?:[\s_:|/#()-]|$)"),
    "last part": re.compile(r"([^\s_:|/#()-]+)\W*$"),
    "first number": re.compile(r"(\d+(?:\.\d+)?)"),
    "last number": re.compile(r"(?<![\d])(\d+(?:\.\d+)?)\D*$"),
}
_CODE_BESIDE_NAME = re.compile(r"^\W*\S*?\d+[\s.:_|)-]+(?=\D)|\s*[(\[#]\S*\d+[)\]]?$")
_MOSTLY_DISTINCT = 0.8
_SIMILAR = 0.75


@dataclass(frozen=True, eq=False)
class Key:
    """One way to look stops up in a list."""

    label: str
    """For messages, such as `the last number in 'station_id'`."""
    heading: str
    entries: list[Entries]
    is_derived: bool = False
    """It compares parts of cells."""

    @cached_property
    def rows(self) -> Ints:
        """The last entry of each stop, or -1."""
        return np.array([entries[-1] if entries else -1 for entries in self.entries], np.int64)


def name_key(stations: Stations, stops: Sequence[Stop]) -> Key:
    """Look stops up by name, with or without a station's number in the same cell."""
    pairs = product(stations.ids[:2], stations.names[:1])
    numbered = [[f"{key} {name}" for key, name in zip(*pair, strict=True)] for pair in pairs]
    names = [name or key for key, name in stops]
    tries = [(names, column) for column in stations.names + numbered]
    # A name can stand in the column of ids, in the log or in the list.
    tries += [([name for _, name in stops], column) for column in stations.ids]
    bare = list(map(_without_code, names))
    tries += [(bare, list(map(_without_code, column))) for column in stations.names]
    found: list[Entries] = [()] * len(stops)
    for wanted, column in tries:
        entries = _look_up(wanted, column, _plain_name)
        found = [old or new for old, new in zip(found, entries, strict=True)]
    return Key("name", "", found)


def id_keys(stations: Stations, stops: Sequence[Stop]) -> list[Key]:
    """Return each distinct way in which the stops' ids, or parts of them, are in the list."""
    distinct: dict[tuple[Entries, ...], Key] = {}
    for key in sorted(_id_keys(stations, stops), key=lambda key: key.is_derived):
        if any(key.entries):
            distinct.setdefault(tuple(key.entries), key)
    return list(distinct.values())


def is_named(stations: Stations, row: int, name: str) -> bool:
    """Return whether an entry has this name, give or take spelling and an added word."""
    return any(_is_similar(name, column[row]) for column in stations.names)


def _id_keys(stations: Stations, stops: Sequence[Stop]) -> Iterator[Key]:
    ids, cells = [key for key, _ in stops], [key or name for key, name in stops]
    own_parts = _parts_of(cells)
    columns = stations.ids[:1] if stations.key_is_given else stations.ids + stations.names
    headings = stations.headings or ["id"] * len(columns)
    for number, (heading, column) in enumerate(zip(headings, columns, strict=False)):
        if number < len(stations.ids):
            yield Key(f"'{heading}'", heading, _look_up(ids, column, loose_id))
            for part, own in own_parts.items():
                label = f"'{heading}', which is the {part} of each station's cell"
                yield Key(label, heading, _look_up(own, column, loose_id), True)
        for part, listed in _parts_of(column).items():
            for own in (ids, *own_parts.values()):
                yield Key(
                    f"the {part} in '{heading}'", heading, _look_up(own, listed, loose_id), True
                )


def _parts_of(cells: Sequence[str]) -> dict[str, list[str]]:
    """Return the parts of cells that could be ids: those with a digit that tell the cells apart."""
    found: dict[str, list[str]] = {}
    for label in _PARTS:
        parts = [_part(label, cell) for cell in cells]
        # Another file may have the bare ids, which are not rivals of the same ones with a prefix.
        cut = {
            cell: part for cell, part in zip(cells, parts, strict=True) if part not in ("", cell)
        }
        is_telling = cut and len(set(cut.values())) >= _MOSTLY_DISTINCT * len(cut)
        if is_telling and parts not in found.values():
            found[label] = parts
    return found


@lru_cache(maxsize=100_000)
def _part(label: str, cell: str) -> str:
    # A hash has many runs of digits, and one of them is often a small number by chance.
    if label.endswith("number") and len(re.findall(r"\d+", cell[:200])) > 2:
        return ""
    found = _PARTS[label].search(cell[:200])
    return found[1] if found and any(map(str.isdigit, found[1])) else ""


def _without_code(name: str) -> str:
    return _CODE_BESIDE_NAME.sub("", name[:200])


@lru_cache(maxsize=100_000)
def _plain_name(name: str) -> str:
    # Without its punctuation, the number 10.1 would be 101.
    return normal_label(unaccented(name)) if any(map(str.isalpha, name)) else ""


def _is_similar(one: str, other: str) -> bool:
    one, other = (_plain_name(_without_code(name)) for name in (one, other))
    return one in other or other in one or SequenceMatcher(None, one, other).ratio() >= _SIMILAR


def _look_up(
    wanted: Sequence[str], column: Sequence[str], loosen: Callable[[str], str]
) -> list[Entries]:
    """Return each text's rows: the exact matches, or else the loose ones of a single spelling."""
    exact: dict[str, list[int]] = {}
    for row, text in enumerate(column):
        exact.setdefault(text, []).append(row)
    exact.pop("", None)
    loose: dict[str, list[int]] = {}
    for text, rows in exact.items():
        loose[loosen(text)] = [] if loosen(text) in loose else rows
    loose.pop("", None)
    return [tuple(exact.get(text) or loose.get(loosen(text), ())) for text in wanted]
