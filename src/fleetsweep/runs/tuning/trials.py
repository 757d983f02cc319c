"""Scores one choice of settings on the workers, on scenarios that no run tests on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetsweep.cluster.worker import Shared, WorkerLostError
from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import FleetsweepError, InputError, suggestion
from fleetsweep.core.results import Decision, Layout
from fleetsweep.core.settings import MAX_SCENARIOS
from fleetsweep.core.tuning import Tuning
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.runs.coroutines import result_of
from fleetsweep.runs.worker_case import LazyCase

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.cluster.pool import Pool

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
class TrialCase(LazyCase):
    """What the driver sends to a worker so that it can work on one trial."""

    goal: Goal

    def decide(self, inputs: xr.Dataset) -> tuple[Decision, int]:
        """Return the decision, and how many scenarios the case evaluates at once."""
        case = self.build(inputs)
        both = case.layout.probabilities, self.goal.probabilities
        listed, wanted = (np.empty(0) if each is None else each for each in both)
        if not np.array_equal(listed, wanted):
            raise FleetsweepError("These settings change the list of scenarios.")
        return case.decide(Context(InProcess())), case.layout.block_size

    def score(self, inputs: xr.Dataset, decision: Decision, scenarios: range) -> Floats:
        case = self.build(inputs)
        row = case.layout.policies.index(self.goal.policy)
        metrics = case.evaluate(decision, scenarios).metrics
        scores = self.goal.score({name: values[row] for name, values in metrics.items()})
        if not np.isfinite(scores).all():
            raise FleetsweepError(f"{self.goal.name} is not a finite number.")
        return scores


async def scores_of(pool: Pool, case: TrialCase, inputs: Shared[xr.Dataset]) -> Floats:
    """Return the trial's score in each scenario. It starts again if a worker is lost."""
    for _ in range(_TRIES):
        try:
            return await _try_once(pool, case, inputs)
        except WorkerLostError as error:
            lost = error
    raise FleetsweepError(f"The trial killed {_TRIES} workers in a row: {lost}")


async def _try_once(pool: Pool, case: TrialCase, inputs: Shared[xr.Dataset]) -> Floats:
    held: list[Shared[Any]] = [Shared(case)]
    try:
        decision, size = await result_of(pool.submit(TrialCase.decide, held[0], inputs))
        held.append(Shared(decision))
        scenarios = case.goal.scenarios
        blocks = [
            pool.submit(TrialCase.score, held[0], inputs, held[1], scenarios[first : first + size])
            for first in range(0, len(scenarios), size)
        ]
        for block in blocks:
            # Wait for every block before raising an error, since they still use what is `held`.
            with suppress(Exception):
                await result_of(block)
        return np.concatenate([block.result() for block in blocks])
    finally:
        for shared in held:
            pool.forget(shared)
