"""Scores one choice of settings on the workers, on scenarios that no run tests on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetsweep._cluster.worker import Shared, WorkerLostError
from fleetsweep._core.arrays import Floats
from fleetsweep._core.errors import FleetsweepError, InputError, suggestion
from fleetsweep._core.results import Decision, Layout
from fleetsweep._core.settings import MAX_SCENARIOS, StudySettings
from fleetsweep._core.tuning import Tuning
from fleetsweep._core.workers import Context, InProcess

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep._cluster.pool import Pool
    from fleetsweep._runs.coroutines import Routine
    from fleetsweep._studies.interface import Case, Study

_TRIES = 3


@dataclass(frozen=True)
class Goal:
    """What every trial is judged by."""

    policy: str
    name: str
    score: Callable[[Mapping[str, Floats]], Floats]
    higher_is_better: bool
    scenarios: range
    probabilities: Floats | None


def goal_of(layout: Layout, policy: str, metric: str | None, usual: Tuning, count: int) -> Goal:
    if layout.serial:
        raise InputError(
            "its scenarios are real days held out for a backtest, and tuning on them would spoil "
            "it. Tune the study without them."
        )
    fixed = layout.probabilities
    # No run can ask for a scenario with such a number, whatever its settings.
    unseen = range(MAX_SCENARIOS, MAX_SCENARIOS + count)
    scenarios = unseen if fixed is None else range(len(fixed))
    if metric is None and usual.score is not None:
        return Goal(policy, usual.score_name or "score", usual.score, True, scenarios, fixed)
    known = {each.name: each for each in layout.metrics}
    name = layout.metrics[0].name if metric is None else metric
    if name not in known:
        raise InputError(f"--metric: there is no metric '{name}'. {suggestion(name, known)}")
    return Goal(policy, name, itemgetter(name), known[name].higher_is_better, scenarios, fixed)


@dataclass
class Attempt:
    """One trial as a worker knows it. Each worker builds the case for itself, once."""

    study: Study[Any]
    settings: StudySettings
    goal: Goal
    _built: Case | None = None

    def decide(self, inputs: xr.Dataset) -> tuple[Decision, int]:
        """The decision, and how many scenarios the case takes at once."""
        case = self._case(inputs)
        both = case.layout.probabilities, self.goal.probabilities
        listed, wanted = (np.empty(0) if each is None else each for each in both)
        if not np.array_equal(listed, wanted):
            raise FleetsweepError("These settings change the list of scenarios.")
        return case.decide(Context(InProcess())), case.layout.block_size

    def score(self, inputs: xr.Dataset, decision: Decision, scenarios: range) -> Floats:
        case = self._case(inputs)
        row = case.layout.policies.index(self.goal.policy)
        metrics = case.evaluate(decision, scenarios).metrics
        scores = self.goal.score({name: values[row] for name, values in metrics.items()})
        if not np.isfinite(scores).all():
            raise FleetsweepError(f"{self.goal.name} is not a finite number.")
        return scores

    def _case(self, inputs: xr.Dataset) -> Case:
        if self._built is None:
            self._built = self.study.case(self.settings, inputs)
        return self._built

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": None}


def scores_of(pool: Pool, attempt: Attempt, inputs: Shared[xr.Dataset]) -> Routine[Floats]:
    """A score per scenario. A lost worker is not held against the settings at once."""
    for _ in range(_TRIES):
        try:
            return (yield from _try_once(pool, attempt, inputs))
        except WorkerLostError as error:
            lost = error
    raise FleetsweepError(f"The trial killed {_TRIES} workers in a row: {lost}")


def _try_once(pool: Pool, attempt: Attempt, inputs: Shared[xr.Dataset]) -> Routine[Floats]:
    held: list[Shared[Any]] = [Shared(attempt)]
    try:
        decision, size = yield pool.submit(Attempt.decide, held[0], inputs)
        held.append(Shared(decision))
        scenarios = attempt.goal.scenarios
        blocks = [
            pool.submit(Attempt.score, held[0], inputs, held[1], scenarios[first : first + size])
            for first in range(0, len(scenarios), size)
        ]
        for block in blocks:
            # Every block ends before an error is raised, so that none outlives what it was sent.
            with suppress(Exception):
                yield block
        return np.concatenate([block.result() for block in blocks])
    finally:
        for shared in held:
            pool.forget(shared)
