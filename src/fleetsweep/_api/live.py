"""`moves`: what a stored policy does now."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fleetsweep._core.errors import InputError
from fleetsweep._core.files import Location
from fleetsweep._runs.stored import stored_cases


def moves(
    store: Location,
    *,
    period: int,
    positions: Location | pd.DataFrame,
    where: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The moves that a stored policy makes now, one row per route.

    Args:
        store: What `run` wrote with `relocation.model = "policy"`.
        period: The period that is about to start, from 0 at midnight.
        positions: Where the idle vehicles stand: a vehicle feed, or a file or table with the
            columns `zone`, `vehicle` and `count`, or with coordinates.
        where: Picks the case, if the store has several.
    """
    cases = stored_cases(store, where)
    stored = next(cases)
    if next(cases, None) is not None:
        keys = ", ".join(stored.swept)
        raise InputError(f"{store} has several cases. Pick one with --where, by {keys}.")
    if not isinstance(positions, pd.DataFrame):
        return stored.case.moves_now(stored.decision, period, os.fspath(positions))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "positions.csv")
        positions.to_csv(path, index=False)
        return stored.case.moves_now(stored.decision, period, str(path))
