"""`quote`: prices for one customer, from a stored run."""

import datetime as dt
import json
import os
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import Location
from fleetsweep.results.cases import select_cases, stored_cases
from fleetsweep.runs.keys import as_plain
from fleetsweep.storage.store import MANIFEST, open_store
from fleetsweep.studies.dynamic_pricing.case import DynamicPricingCase
from fleetsweep.studies.dynamic_pricing.quoting import Quoter

_REMOTE_SECONDS = 600
_POINTS = {
    "customer": "a pair of latitude and longitude",
    "vehicles": "pairs of latitude and longitude, or a table with the columns lat and lon",
}


def quote(
    store: Location,
    customer: ArrayLike,
    vehicles: ArrayLike | pd.DataFrame,
    time: str | dt.time | dt.datetime,
    *,
    policy: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return the prices to show one customer, from a run of the `dynamic-pricing` study.

    The first call reads the store. It is read again when a new run replaces it, or every ten
    minutes if it is at a URL.

    Args:
        store: What `run` wrote.
        customer: Latitude and longitude.
        vehicles: The idle vehicles: pairs of latitude and longitude, or a table with the columns
            `lat` and `lon`. Those out of reach may be left out, except under `rule-based`.
        time: Such as "08:30", on the city's clock. A date and time with an offset is converted.
        policy: One of the run's policies. By default `anticipative`.
        where: For a sweep, the value of each swept key.

    Returns:
        A row for each vehicle within a walk, in the order given and under its label or position
        in `vehicles`: `walk_km`, `fare_per_minute`, the `probability` that the customer rents it,
        and the later profit that the policy expects that to cost, as `forgone_profit`.

    Raises:
        InputError: The store is of another study or has several cases, the policy is not one of
            the run's, or a point or the time cannot be read.
    """
    here, idle = _points("customer", [customer]), _points("vehicles", vehicles)
    location = os.fspath(store)
    chosen = json.dumps(as_plain(where or {}), sort_keys=True, default=str)
    quoted = _quoter(location, chosen, _version(location)).quote(here, idle, _moment(time), policy)
    if isinstance(vehicles, pd.DataFrame):
        quoted.index = vehicles.index[quoted.index]
    return quoted


@lru_cache(maxsize=16)
def _quoter(location: str, chosen: str, version: Hashable) -> Quoter:
    store, where = open_store(location), json.loads(chosen)
    if store.manifest.study != "dynamic-pricing":
        raise InputError(
            f"{store.name} is a run of the study '{store.manifest.study}'. Quotes need a run with "
            'study = "dynamic-pricing".'
        )
    if len(cases := select_cases(store, where)) > 1:
        example = json.dumps(cases[0].swept)
        raise InputError(f"{store.name} has several cases. Choose one, as in where={example}.")
    [stored] = stored_cases(location, where)
    assert isinstance(stored.case, DynamicPricingCase)
    return Quoter(stored.case, stored.decision, store.inputs(stored.record).attrs["timezone"])


def _version(location: str) -> Hashable:
    """Return a cache key that changes when a new run replaces the store.

    For a URL it changes every ten minutes, since asking a server takes longer than a quote.
    """
    try:
        found = Path(location.removeprefix("file://"), MANIFEST).expanduser().stat()
    except (OSError, ValueError):
        return monotonic() // _REMOTE_SECONDS
    return found.st_dev, found.st_ino, found.st_mtime_ns


def _points(name: str, given: Any) -> Floats:
    try:
        if isinstance(given, pd.DataFrame):
            given = np.column_stack([given["lat"].to_numpy(), given["lon"].to_numpy()])
        points = np.asarray(given, np.float64)
        points = points.reshape(0, 2) if points.shape == (0,) else points
    except (KeyError, TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (2,):
        raise InputError(f"{name} cannot be read. Give {_POINTS[name]}.")
    if not (on_globe := (np.abs(points) <= (90, 180)).all(axis=1)).all():
        lat, lon = points[~on_globe][0]
        raise InputError(
            f"{name} has the point ({lat:g}, {lon:g}), which is not on the globe. Give latitude "
            "and then longitude, in degrees."
        )
    return points


def _moment(given: object) -> dt.time | dt.datetime:
    moment = given
    if isinstance(given, str) and re.search(r"(^|[T ])\d\d?:\d\d", given):
        with suppress(ValueError):
            kind = dt.time if re.match(r"\d\d?:", given) else dt.datetime
            moment = kind.fromisoformat(re.sub(r"^(\d:)", r"0\1", given))
    if isinstance(moment, dt.datetime) and not pd.isna(moment):
        return moment
    if isinstance(moment, dt.time) and moment.tzinfo is None:
        return moment
    raise InputError(
        f'time is {given!r:.40}. Give the local time of day, such as "08:30", or a date and time.'
    )
