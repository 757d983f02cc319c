"""Finds one fleet behind files that spell its ids differently, such as `B-119` and `119`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays, Ints
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables.values import id_number, loose_id

_MOST_VEHICLES = 200_000
_MOST_FORMS = 20


def unify_spellings(
    rows: Arrays, files: Sequence[Ints], vehicles: Sequence[str], remarks: Remarks
) -> None:
    """Give one number to each vehicle, where one spelling of the ids takes over from another.

    Two fleets can also both count from 1, but then their trips are mixed in time.

    Args:
        rows: The rows of all files, in order of start.
        files: The rows of each file.
        vehicles: The id that each vehicle number stands for.
        remarks: Receives a note for each spelling that was merged.
    """
    if len(vehicles) > _MOST_VEHICLES:
        return
    forms, distinct = pd.factorize(pd.Series([re.sub(r"\d+", "0", loose_id(v)) for v in vehicles]))
    if not 2 < len(distinct) <= _MOST_FORMS:
        return
    vehicle, by_form = rows["vehicle_id"], dict[int, list[Ints]]()
    for own in files:
        own = own[(rows["faults"][own] == 0) & (vehicle[own] > 0)]
        if len(used := np.unique(forms[pd.unique(vehicle[own])])) == 1:
            by_form.setdefault(int(used[0]), []).append(own)
    numbers = pd.factorize(pd.Series([id_number(text) for text in vehicles]))[0]
    groups = sorted(map(np.concatenate, by_form.values()), key=len, reverse=True)
    known = np.zeros(numbers.max() + 1, vehicle.dtype)
    for place, group in enumerate(groups):
        own = pd.unique(vehicle[group])
        if place:
            shared = known[numbers[own]] > 0
            is_one_fleet = 2 * shared.sum() > min(len(own), np.count_nonzero(known))
            if not (is_one_fleet and _take_turns(groups[0], group, len(files))):
                continue
            example = own[shared][0]
            remarks.note(
                f"Files spell vehicle ids differently. '{vehicles[example]}' was taken to be "
                f"'{vehicles[known[numbers[example]]]}', and so on."
            )
        new = own[known[numbers[own]] == 0]
        known[numbers[new]] = new
        vehicle[group] = known[numbers[vehicle[group]]]


def _take_turns(first: Ints, second: Ints, files: int) -> bool:
    """Return whether two sets of rows come in a few long runs, and are not interleaved."""
    runs = len(np.unique(np.searchsorted(np.sort(first), second)))
    return runs <= files + 0.05 * len(second)
