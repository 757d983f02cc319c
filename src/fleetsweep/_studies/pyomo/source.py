"""The scenarios of a Pyomo file as programs. Nothing runs the file until one is asked for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep._core.streams import Stream
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._studies.programs.source import Labels, Outline, Scenario, Source
from fleetsweep._studies.pyomo.model_files import Bundle, Recipe

if TYPE_CHECKING:
    from fleetsweep._studies.pyomo.builder import Builder, Compiled

_KEPT_BYTES = 1_000_000_000
_SCENARIOS_IN_MEAN = 1000


class PyomoSource(Source):
    is_slow = True

    def __init__(self, bundle: Bundle, recipe: Recipe, outline: Outline) -> None:
        self.outline = outline
        self._bundle, self._recipe = bundle, recipe

    def scenario(self, stream: int, index: int) -> Scenario:
        stream = stream if self.outline.probabilities is None else Stream.TRAIN
        workshop = self._workshop()
        if (scenario := workshop.kept.get((stream, index))) is None:
            compiled = workshop.builder.compile(stream, index)
            if cause := disagreement(self.outline, compiled, index):
                raise workshop.builder.refusal(stream, index, cause)
            scenario = compiled.scenario
            workshop.keep(stream, index, scenario)
        return scenario

    def labels(self, stream: int, index: int) -> Labels:
        stream = stream if self.outline.probabilities is None else Stream.TRAIN
        return self._workshop().builder.labels(stream, index)

    def average(self) -> LinearProgram | None:
        """Taken number by number over the list, or over a fixed sample."""
        chances = self.outline.probabilities
        if chances is None:
            chances = np.full(_SCENARIOS_IN_MEAN, 1 / _SCENARIOS_IN_MEAN)
        mean, weight = self.scenario(Stream.TRAIN, 0).program, 0.0
        for index in np.flatnonzero(chances).tolist():
            program = self.scenario(Stream.TRAIN, index).program
            if program.matrix.shape != mean.matrix.shape:
                return None
            weight += chances[index]
            mean = _blend(mean, program, chances[index] / weight)
        return mean

    def _workshop(self) -> _Workshop:
        workshop = _workshop_for(self._bundle.digest, self._recipe)
        if not hasattr(workshop, "builder"):
            from fleetsweep._studies.pyomo.builder import Builder

            workshop.builder = Builder(self._bundle.code(), self._recipe)
        return workshop


def disagreement(outline: Outline, compiled: Compiled, index: int) -> str | None:
    """What sets a scenario apart from the first, where all must be alike."""
    if tuple(compiled.first_stage) != outline.first_stage:
        return "its first-stage variables differ from the first scenario's. Keep them the same."
    if tuple(compiled.recorded) != outline.recorded:
        return "the variables in pyomo.record differ from the first scenario's. Keep them the same."
    if compiled.minimises != outline.minimises:
        return "its objective has another sense than the first scenario's. Keep it the same."
    if outline.probabilities is None or compiled.probability is None:
        return None
    if np.isclose(compiled.probability, outline.probabilities[index], rtol=0.02, atol=0):
        return None
    return (
        f"it has probability {compiled.probability:g}, where those tried first all had an equal "
        "share. Put it first in `scenario_names_creator`, so that every probability is read."
    )


@dataclass
class _Workshop:
    """A process's builder for one case, and the scenarios that it will be asked for again.

    They outlive the job that built them, so that Pyomo stays out of all later jobs of the solve.
    """

    builder: Builder = field(init=False)
    kept: dict[tuple[int, int], Scenario] = field(default_factory=dict)
    nbytes: int = 0
    stream: int = Stream.TRAIN

    def keep(self, stream: int, index: int, scenario: Scenario) -> None:
        if stream == Stream.TEST and index > 0:
            return
        if stream not in (self.stream, Stream.TEST):
            self.kept, self.nbytes, self.stream = {}, 0, stream
        if self.nbytes + scenario.program.nbytes <= _KEPT_BYTES:
            self.kept[stream, index] = scenario
            self.nbytes += scenario.program.nbytes


@lru_cache(maxsize=2)
def _workshop_for(digest: str, recipe: Recipe) -> _Workshop:
    return _Workshop()


def _blend(old: LinearProgram, new: LinearProgram, share: float) -> LinearProgram:
    """A running mean, which leaves the numbers that are not random exactly as they are."""
    if share == 1:
        return new
    fields = {}
    for name in ("profit", "lower", "upper", "row_lower", "row_upper"):
        before, after = getattr(old, name), getattr(new, name)
        is_finite = np.isfinite(before) & np.isfinite(after)
        change = np.subtract(after, before, out=np.zeros(len(before)), where=is_finite)
        fields[name] = np.where(np.isinf(after), after, before + share * change)
    return replace(
        old,
        matrix=old.matrix + share * (new.matrix - old.matrix),
        offset=old.offset + share * (new.offset - old.offset),
        integer=old.integer | new.integer,
        **fields,
    )
