"""What a store holds: its axes, and each case's settings and outputs."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fleetsweep.core.results import Metric
from fleetsweep.core.settings import MAX_SCENARIOS
from fleetsweep.storage.checks import check_key
from fleetsweep.storage.chunks import PROBABILITY, Cell

FORMAT_VERSION = 1


def identity(value: Any) -> str:
    """Return a key that is equal for equal swept values: 1 and 1.0 are, but true is not."""
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if whole else value, sort_keys=True)


def dimension_name(key: str) -> str:
    return key.replace(".", "_").replace('"', "").replace("/", "_")


@dataclass(frozen=True)
class CaseRecord:
    swept: dict[str, Any]
    settings: dict[str, Any]
    """Resolved: every default is filled in."""
    inputs: str
    """Names the group under `inputs`."""
    scenarios: int
    """The test scenarios asked for. `gain_precision` may add to them."""
    policies: tuple[str, ...]
    baseline: str
    recommended: str
    metrics: tuple[Metric, ...]
    scenario_noun: str
    weighted: bool
    exact: bool
    notes: tuple[str, ...]
    serial: bool = False
    warnings: tuple[str, ...] = ()
    synthetic: bool | None = None
    """None where the study does not say, as in stores that were written without this field."""


@dataclass(frozen=True)
class Manifest:
    study: str
    sweep: dict[str, list[Any]]
    """The axes. An extension adds its values at the end."""
    policies: tuple[str, ...]
    policy_chunk: int
    block_size: int
    input_files: dict[str, str]
    """Path to SHA-256."""
    versions: dict[str, str]
    cases: tuple[CaseRecord, ...]

    @property
    def metrics(self) -> dict[str, Metric]:
        return {metric.name: metric for case in self.cases for metric in case.metrics}

    @property
    def array_names(self) -> set[str]:
        """The arrays that the root of the store may hold."""
        return {"policy", PROBABILITY, *self.metrics, *map(dimension_name, self.sweep)}

    def check(self) -> None:
        """Raise one of `DECODING_ERRORS` unless a run could have written this manifest."""
        names = [*self.array_names, *(case.inputs for case in self.cases)]
        is_sound = (
            all("/" not in check_key(name) for name in names)
            and "fleetsweep" in self.versions
            and 1 <= self.policy_chunk <= len(self.policies)
            and 1 <= self.block_size <= MAX_SCENARIOS
            and 0 < len({self.cell(case).name for case in self.cases}) == len(self.cases)
            and len(self.cases) == math.prod(map(len, self._places.values()))
            and all(case.policies and case.metrics for case in self.cases)
            and all(1 <= case.scenarios <= MAX_SCENARIOS for case in self.cases)
            and all(0 <= case.settings["risk"]["alpha"] < 1 for case in self.cases)
        )
        if not is_sound:
            raise ValueError("the manifest contradicts itself")

    def cell(self, case: CaseRecord) -> Cell:
        index = tuple(self._places[key][identity(case.swept[key])] for key in self.sweep)
        return Cell(
            name="-".join(map(str, index)) or "0",
            index=index,
            policies=tuple(self.policies.index(policy) for policy in case.policies),
            policy_chunk=self.policy_chunk,
            block_size=self.block_size,
        )

    @cached_property
    def _places(self) -> dict[str, dict[str, int]]:
        return {
            key: {identity(value): place for place, value in enumerate(values)}
            for key, values in self.sweep.items()
        }
