"""Matches what files call a vehicle type with a study's `[vehicles]` tables."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from fleetsweep.core.errors import InputError

Labels = Mapping[str, Sequence[str]]
"""For each table in order, what else it is called."""


def type_numbers(found: Sequence[str], labels: Labels) -> list[int]:
    """Return the index of the `[vehicles]` table for each label in `found`, or -1.

    If there is only one table and it lists no labels, it takes them all.
    """
    if len(labels) == 1 and not any(labels.values()):
        return [0] * len(found)
    names = list(labels)
    owners: dict[str, int] = {}
    for number, name in enumerate(names):
        for label in labels[name]:
            if (owner := owners.setdefault(normal_label(label), number)) != number:
                raise InputError(
                    f"The label '{label}' is in both vehicles.{names[owner]}.labels and "
                    f"vehicles.{name}.labels. Remove it from one."
                )
    owners = {normal_label(name): number for number, name in enumerate(names)} | owners
    return [owners.get(normal_label(label), -1) for label in found]


def normal_label(label: str) -> str:
    """Drop a label's letter case and punctuation, so that `E-Bike` equals `ebike`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", label).casefold())
