"""`moves`: what a stored policy does now."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fleetsweep.core.errors import InputError
from fleetsweep.core.files import Location
from fleetsweep.results.cases import stored_cases


def moves(
    store: Location,
    *,
    period: int,
    positions: Location | pd.DataFrame,
    staff: Location | pd.DataFrame | None = None,
    where: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Ask a stored policy which moves to make now.

    Args:
        store: What `run` wrote with `relocation.model = "policy"`, or for the `staff` study.
        period: The period that is about to start, from 0 at midnight.
        positions: Where the idle vehicles stand: a vehicle feed, or a file or table with the
            columns `zone`, `vehicle` and `count`, or with coordinates.
        staff: For the `staff` study, where the free staff are: a row with coordinates or a `zone`
            for each, or the columns `zone` and `count`.
        where: Swept keys and their values, to pick the case if the store has several.

    Returns:
        A row for each route. There are none if no move pays.

    Raises:
        InputError: The store has no such policy or several cases, or the period or the positions
            do not fit it.
    """
    cases = stored_cases(store, where)
    stored = next(cases)
    if next(cases, None) is not None:
        keys = ", ".join(stored.record.swept)
        raise InputError(f"{store} has several cases. Pick one with --where, by {keys}.")
    with tempfile.TemporaryDirectory() as folder:
        vehicles = _as_file(positions, Path(folder, "positions.csv"))
        if staff is None:
            return stored.case.moves_now(stored.decision, period, vehicles)
        free_staff = _as_file(staff, Path(folder, "staff.csv"))
        return stored.case.orders_now(stored.decision, period, vehicles, free_staff)


def _as_file(given: Location | pd.DataFrame, scratch: Path) -> str:
    if not isinstance(given, pd.DataFrame):
        return os.fspath(given)
    given.to_csv(scratch, index=False)
    return str(scratch)
