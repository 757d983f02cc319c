"""The search of `tune`: batches of trials, proposed on the driver and scored on the workers."""

import math
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fleetsweep.cluster.pool import Pool
from fleetsweep.cluster.worker import ClusterError, Shared
from fleetsweep.core.arrays import Floats
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.runs.coroutines import CoroutineGroup
from fleetsweep.runs.failures import error_text
from fleetsweep.runs.keys import show, with_value
from fleetsweep.runs.preparation import errors_naming_case, study_of
from fleetsweep.runs.study_file import StudyFile
from fleetsweep.runs.tuning.sampler import Sampler
from fleetsweep.runs.tuning.space import dotted, search_space, value_at
from fleetsweep.runs.tuning.trials import TrialCase, goal_of, scores_of
from fleetsweep.runs.validation import validate

_BATCH = 8
"""Trials proposed together. It is fixed, so that the number of workers changes no proposal."""


@dataclass
class TuningTrial:
    number: int
    values: dict[str, Any]
    scores: Floats | None = None
    """The score in each scenario."""
    score: float | None = None
    error: str = ""

    @property
    def has_ended(self) -> bool:
        return self.score is not None or bool(self.error)


class SettingsSearch:
    """A search over settings. Its constructor refuses bad input, before any trial starts."""

    def __init__(
        self,
        source: StudyFile,
        files: InputFiles,
        *,
        ranges: Mapping[str, Any] | None,
        fixed: Collection[str],
        policy: str | None,
        metric: str | None,
        scenarios: int,
    ) -> None:
        self.trials: list[TuningTrial] = []
        self._files = files
        with errors_naming_case(source, {}):
            self._study = study = study_of(source)
            present = validate(study.settings, source.settings)
            usual = study.tuning(present)
            searched = _searched(ranges, usual.ranges, fixed, source.sweep)
            self.space = search_space(searched, study.settings, source.settings)
            policy = policy or usual.policy
            policy = policy or study.case(present, study.load(present, files)).layout.recommended
            # The other policies would only cost time.
            self._given = with_value(source.settings, "policies", [policy])
            settings = validate(study.settings, self._given)
            self._inputs = Shared(study.load(settings, files))
            self.layout = study.case(settings, self._inputs.value).layout
            self.goal = goal_of(self.layout, policy, metric, usual, scenarios)
        for warning in self.layout.warnings:
            warnings.warn(warning, stacklevel=1)
        dumped = present.model_dump(mode="json")
        self._present = {key: value_at(dumped, key) for key in self.space}
        self._sampler = Sampler(self.space, present.seed)
        self._first_tried: dict[str, TuningTrial] = {}

    def run(self, pool: Pool, count: int, report: Callable[[], None]) -> None:
        """Run `count` trials. Those that have ended stay in `trials`, even after Ctrl-C."""
        pool.preload("xarray", TrialCase.__module__, type(self._study).__module__)
        blocks = math.ceil(len(self.goal.scenarios) / self.layout.block_size)
        pool.demand, pool.on_upkeep = min(_BATCH, count) * blocks, report
        for first in range(0, count, _BATCH):
            batch = [self._propose(number) for number in range(first, min(first + _BATCH, count))]
            self.trials += batch
            self._score_batch(pool, batch)
            for trial in batch:
                self._sampler.tell(trial.number, trial.values, self.fitness(trial))

    def fitness(self, trial: TuningTrial) -> float:
        """Return the value to maximise. A failure is the worst, so the search avoids it."""
        if trial.score is None:
            return -math.inf
        return trial.score if self.goal.higher_is_better else -trial.score

    def ranked(self) -> list[TuningTrial]:
        """Return the trials that have ended, best first. In a tie the earlier one wins."""
        return sorted((t for t in self.trials if t.has_ended), key=self.fitness, reverse=True)

    def _propose(self, number: int) -> TuningTrial:
        return TuningTrial(number, self._sampler.ask(number) if number else self._present)

    def _score_batch(self, pool: Pool, batch: list[TuningTrial]) -> None:
        coroutines = CoroutineGroup(pool)
        originals = [self._first_tried.setdefault(show(trial.values), trial) for trial in batch]
        for trial, original in zip(batch, originals, strict=True):
            if trial is original:
                coroutines.start(self._score(pool, trial))
                pool.wait(0)
        while coroutines.running:
            pool.wait()
        for trial, original in zip(batch, originals, strict=True):
            trial.scores, trial.score, trial.error = original.scores, original.score, original.error

    async def _score(self, pool: Pool, trial: TuningTrial) -> None:
        inputs = self._inputs
        try:
            given = self._given
            for key, value in trial.values.items() if trial.number else ():
                given = with_value(given, key, value)
            settings = validate(self._study.settings, given)
            if (loaded := self._study.load(settings, self._files)) is not inputs.value:
                inputs = Shared(loaded)
            scores = await scores_of(pool, TrialCase(self._study, settings, self.goal), inputs)
            trial.scores = scores
            trial.score = float(np.average(scores, weights=self.goal.probabilities))
        except ClusterError:
            raise
        except Exception as error:
            trial.error = error_text(error) or type(error).__name__
        if inputs is not self._inputs:
            pool.forget(inputs)


def _searched(
    asked: Mapping[str, Any] | None,
    usual: Mapping[str, Any],
    fixed: Collection[str],
    swept: Collection[str],
) -> dict[str, Any]:
    fixed = {dotted(key) for key in fixed}
    ranges = {dotted(key): values for key, values in (asked or usual).items()}
    if asked and (both := sorted(fixed & ranges.keys())):
        raise InputError(f"{both[0]} is both set and given a range. Keep one.")
    ranges = {key: values for key, values in ranges.items() if key not in fixed}
    if not ranges:
        raise InputError(
            "there is nothing to search. Name a setting with --range KEY=LOW:HIGH or "
            "--range KEY=A,B,C."
        )
    if left := [key for key in swept if key not in ranges]:
        raise InputError(
            f"it sweeps {left[0]}, and `tune` takes one case. "
            f"Choose a value with --set {left[0]}=VALUE, or search it with --range."
        )
    return ranges
