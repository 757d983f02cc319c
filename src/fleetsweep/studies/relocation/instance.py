"""Instance files: ready-made zones, prices and demand scenarios in JSON."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
import xarray as xr
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.core.limits import MAX_IN_MEMORY_BYTES, parse_json

_PROBABILITY_TOLERANCE = 1e-6
MAX_INSTANCE_REQUESTS = 100_000_000
MAX_INSTANCE_PERIODS = 1440

_Count = Annotated[int, Field(ge=0, le=10_000_000)]
_Price = Annotated[float, Field(ge=-1e9, le=1e9)]
_Cost = Annotated[float, Field(ge=0, le=1e9)]

_Item = TypeVar("_Item")
# Pydantic would otherwise keep an error for each of what can be millions of wrong items.
_List = Annotated[list[_Item], Field(fail_fast=True)]


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class _Scenario(_Record):
    probability: float = Field(ge=0, le=1)
    demand: _List[tuple[_Count, _Count, _Count, _Count, _Count]]


class _Instance(_Record):
    zones: _List[str] = Field(min_length=1)
    vehicles: _List[str] = Field(min_length=1)
    periods: int = Field(ge=1, le=MAX_INSTANCE_PERIODS)
    initial: _List[_List[_Count]]
    trip_profit: _List[_List[_List[_Price]]]
    move_cost: _List[_List[_List[_Cost]]]
    parking_cost: _List[_Cost]
    scenarios: _List[_Scenario] = Field(min_length=1)


def read_instance(path: Path) -> xr.Dataset:
    """Return the problem in a JSON instance file, or raise an `InputError` that names the fault."""
    try:
        return _as_dataset(_parse(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(path: Path) -> _Instance:
    try:
        if path.stat().st_size > MAX_IN_MEMORY_BYTES:
            raise InputError(f"the file is past the limit of {MAX_IN_MEMORY_BYTES >> 20:,} MB.")
        data = path.read_bytes()
        text = data.decode(json.detect_encoding(data), "surrogatepass")
        return _Instance.model_validate(parse_json("the file", text, len(data)))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not UTF-8. Save the file as UTF-8.") from None
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}.") from None
    except ValidationError as error:
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(_explain(first)) from None
    except ValueError as error:  # one of our limits, or Python's on the digits of a number
        raise InputError(str(error)) from None


def _explain(error: Any) -> str:
    """Word one of pydantic's errors for the user."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    where = "".join(parts).lstrip(".")
    if error["type"] == "extra_forbidden":
        known = (_Instance if len(error["loc"]) == 1 else _Scenario).model_fields
        return f"unknown key {where}. {suggestion(error['loc'][-1], known)}"
    if "demand" in error["loc"] and error["type"] in ("missing", "too_long") and where[-1] == "]":
        return f"{where}: a demand row is [period, origin, destination, type, requests]."
    if error["type"] == "missing":
        return f"the key {where} is missing."
    if error["type"] == "model_type":
        return f"{where or 'the file'} must be a JSON object."
    return f"{where}: {error['msg'].lower()}, not {str(error['input'])[:40]}."


def _as_dataset(instance: _Instance) -> xr.Dataset:
    for key in ("zones", "vehicles"):
        name, times = Counter(getattr(instance, key)).most_common(1)[0]
        if times > 1:
            raise InputError(f"{key} lists '{name}' more than once. Give each its own name.")
    sizes = {"vehicle": len(instance.vehicles)}
    sizes |= dict.fromkeys(("zone", "origin", "destination"), len(instance.zones))
    shapes = {
        "initial": ("vehicle", "zone"),
        "trip_profit": ("vehicle", "origin", "destination"),
        "move_cost": ("vehicle", "origin", "destination"),
        "parking_cost": ("vehicle",),
    }
    for key, dimensions in shapes.items():
        _check_shape(key, getattr(instance, key), [(name, sizes[name]) for name in dimensions])
    tables = {key: (dims, np.array(getattr(instance, key))) for key, dims in shapes.items()}
    return xr.Dataset(
        {
            **tables,
            "probability": ("scenario", _probabilities(instance)),
            "demand": (("demand_row", "demand_field"), _demand_rows(instance)),
        },
        attrs={
            "zones": instance.zones,
            "vehicles": instance.vehicles,
            "periods": instance.periods,
            "demand_fields": ["scenario", "period", "origin", "destination", "vehicle", "requests"],
        },
    )


def _check_shape(where: str, table: list[Any], dimensions: list[tuple[str, int]]) -> None:
    name, size = dimensions[0]
    if len(table) != size:
        raise InputError(f"{where} has {len(table)} entries, but needs {size}: one per {name}.")
    for number, row in enumerate(table if dimensions[1:] else []):
        _check_shape(f"{where}[{number}]", row, dimensions[1:])


def _probabilities(instance: _Instance) -> Floats:
    probabilities = np.array([scenario.probability for scenario in instance.scenarios])
    total = float(probabilities.sum())
    if abs(total - 1) > _PROBABILITY_TOLERANCE * len(probabilities):
        raise InputError(f"the scenarios' probabilities add up to {total:.9g}. They must add to 1.")
    return np.asarray(probabilities / total)


def _demand_rows(instance: _Instance) -> Any:
    """Return all scenarios' demand rows, each with its scenario's number in front."""
    zones = len(instance.zones)
    counts = {
        "period": instance.periods,
        "origin": zones,
        "destination": zones,
        "type": len(instance.vehicles),
    }
    tables = []
    for number, scenario in enumerate(instance.scenarios):
        rows = np.array(scenario.demand, np.int64).reshape(-1, 5)
        for row, column in np.argwhere(rows[:, :4] >= list(counts.values()))[:1]:
            name, count = list(counts.items())[column]
            raise InputError(
                f"scenarios[{number}].demand[{row}] has {name} {rows[row, column]}, "
                f"but they are numbered from 0 to {count - 1}."
            )
        tables.append(np.column_stack([np.full(len(rows), number), rows]))
    demand = np.concatenate(tables)
    if (total := demand[:, -1].sum()) > MAX_INSTANCE_REQUESTS:
        raise InputError(
            f"the scenarios hold {total:,} requests; the limit is {MAX_INSTANCE_REQUESTS:,}."
        )
    return demand
