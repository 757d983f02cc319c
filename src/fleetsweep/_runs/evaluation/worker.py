"""Evaluates blocks of test scenarios on a worker, and narrows errors to single scenarios."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep._core.errors import FleetsweepError, ScenarioError
from fleetsweep._core.results import Decision, Layout, Outcome
from fleetsweep._runs.worker_case import Assignment, error_text, failure_folder, record_failure
from fleetsweep._storage.blocks import encode_block
from fleetsweep._storage.delivery import deliver

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._storage.ledger import Failure
    from fleetsweep._storage.objects import Blobs
    from fleetsweep._studies.interface import Case

_SAVED_PER_BLOCK = 5


@dataclass
class Batch:
    """Some evaluated blocks of one case."""

    blobs: Blobs = field(default_factory=dict)
    """For the driver to write."""
    failed: dict[int, int] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    size: int = 0
    """Bytes, wherever they were written."""


def evaluate_blocks(
    assignment: Assignment,
    inputs: xr.Dataset,
    decision: Decision,
    blocks: list[int],
    total: int,
    deadly: Mapping[int, str],
) -> Batch:
    """`deadly` has the scenarios that are known to kill a worker, with how it died."""
    case, cell, batch = assignment.case(inputs), assignment.cell, Batch()
    began = time.monotonic()
    for block in blocks:
        scenarios = cell.scenarios(block, total)
        parts = list(_in_pieces(case, decision, scenarios, deadly))
        batch.blobs |= encode_block(cell, case.layout, block, _merge(case.layout, scenarios, parts))
        if errors := {part.start: got for part, got in parts if isinstance(got, Exception)}:
            batch.failed[block] = len(errors)
            _record(batch, cell.name, case, decision, block, errors)
    batch.seconds, batch.size = time.monotonic() - began, sum(map(len, batch.blobs.values()))
    batch.blobs = deliver(assignment.destination, batch.blobs)
    return batch


def survive(assignment: Assignment, inputs: xr.Dataset, decision: Decision, part: range) -> None:
    """Returns unless one of the scenarios kills the process."""
    list(_in_pieces(assignment.case(inputs), decision, part, {}))


def _in_pieces(
    case: Case, decision: Decision, scenarios: range, deadly: Mapping[int, str]
) -> Iterator[tuple[range, Outcome | Exception]]:
    """A store's block may be larger than the study takes at once."""
    size = case.layout.block_size
    for first in range(0, len(scenarios), size):
        yield from _narrow(case, decision, scenarios[first : first + size], deadly, tries=2)


def _narrow(
    case: Case, decision: Decision, scenarios: range, deadly: Mapping[int, str], tries: int
) -> Iterator[tuple[range, Outcome | Exception]]:
    """Halve what fails. The whole block gets a second try first, since sums depend on the cuts."""
    error: Exception = FleetsweepError(deadly.get(scenarios.start))
    for _ in range(0 if any(scenario in scenarios for scenario in deadly) else tries):
        try:
            outcome = _checked(case.layout, scenarios, case.evaluate(decision, scenarios))
        except Exception as raised:
            error = raised
        else:
            yield scenarios, outcome
            return
    if len(scenarios) == 1:
        yield scenarios, error
        return
    middle = len(scenarios) // 2
    for half in (scenarios[:middle], scenarios[middle:]):
        yield from _narrow(case, decision, half, deadly, tries=1)


def _checked(layout: Layout, scenarios: range, outcome: Outcome) -> Outcome:
    for name, shape in _metric_shapes(layout, scenarios).items():
        if outcome.metrics[name].shape != shape:
            raise FleetsweepError(f"{name} has shape {outcome.metrics[name].shape}, not {shape}.")
        if not np.isfinite(outcome.metrics[name]).all():
            raise FleetsweepError(f"{name} is not a finite number.")
    for name, shape in _profile_shapes(layout, scenarios).items():
        if outcome.profiles[name].shape != shape:
            raise FleetsweepError(f"{name} has shape {outcome.profiles[name].shape}, not {shape}.")
    return outcome


def _metric_shapes(layout: Layout, scenarios: range) -> dict[str, tuple[int, ...]]:
    return {metric.name: (len(layout.policies), len(scenarios)) for metric in layout.metrics}


def _profile_shapes(layout: Layout, scenarios: range) -> dict[str, tuple[int, ...]]:
    return {
        each.name: (len(layout.policies), *[len(scenarios)] * each.per_scenario, len(each.labels))
        for each in layout.profiles
    }


def _merge(
    layout: Layout, scenarios: range, parts: list[tuple[range, Outcome | Exception]]
) -> Outcome:
    if len(parts) == 1 and isinstance(parts[0][1], Outcome):
        return parts[0][1]
    metrics = {n: np.full(shape, np.nan) for n, shape in _metric_shapes(layout, scenarios).items()}
    profiles = {
        name: np.full(shape, np.nan if len(shape) == 3 else 0.0)
        for name, shape in _profile_shapes(layout, scenarios).items()
    }
    for part, outcome in parts:
        if isinstance(outcome, Exception):
            continue
        place = slice(part.start - scenarios.start, part.stop - scenarios.start)
        for name, values in metrics.items():
            values[:, place] = outcome.metrics[name]
        for name, values in profiles.items():
            if values.ndim == 3:
                values[:, place] = outcome.profiles[name]
            else:
                values += outcome.profiles[name]
    return Outcome(metrics, profiles)


def _record(
    batch: Batch,
    case_name: str,
    case: Case,
    decision: Decision,
    block: int,
    errors: Mapping[int, Exception],
) -> None:
    listed = json.dumps({scenario: error_text(each) for scenario, each in errors.items()}, indent=1)
    batch.blobs[f"{failure_folder(case_name)}/block-{block}.json"] = listed.encode()
    for scenario, error in list(errors.items())[:_SAVED_PER_BLOCK]:
        files = error.files if isinstance(error, ScenarioError) else {}
        # Whatever broke the scenario may break its export too, and its error says more.
        with suppress(Exception):
            files = files or case.export_scenario(decision, scenario)
        failure, blobs = record_failure(case_name, scenario, error, files)
        batch.failures.append(failure)
        batch.blobs |= blobs
