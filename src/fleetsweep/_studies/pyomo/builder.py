"""Builds a model file's scenarios, one at a time."""

import json
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator
from pyomo.common.gc_manager import PauseGC

from fleetsweep._core.errors import InputError
from fleetsweep._core.streams import Stream, scenario_rng
from fleetsweep._studies.programs.source import Labels, Scenario
from fleetsweep._studies.pyomo.conventions import Built, convention_of
from fleetsweep._studies.pyomo.matrices import Matrices, to_matrices, variables_in
from fleetsweep._studies.pyomo.model_files import Recipe
from fleetsweep._studies.pyomo.user_code import UserCode

_KINDS: dict[int, str] = {Stream.TRAIN: "training", Stream.TEST: "test"}


@dataclass(frozen=True)
class Compiled:
    """A scenario, with what all scenarios must agree on."""

    scenario: Scenario
    first_stage: list[str]
    recorded: list[str]
    minimises: bool
    probability: float | None


class Builder:
    def __init__(self, code: UserCode, recipe: Recipe) -> None:
        self._code, self._recipe = code, recipe
        self._names_by_place: dict[Any, list[str]] = {}
        with code.active(), _global_generators_seeded(np.random.default_rng(recipe.seed)):
            parameters = json.loads(recipe.parameters)
            self._convention = convention_of(code.execute(), parameters, recipe.count)
        self.names = self._convention.names

    def compile(self, stream: int, index: int) -> Compiled:
        with self._building(stream, index) as built:
            matrices = _matrices(built)
            recorded = variables_in(built.model, self._recipe.record, "pyomo.record")
            columns = np.array([matrices.column_of[id(each)] for each in recorded], np.int64)
            return Compiled(
                Scenario(matrices.program, columns),
                self._known_names(built.first_stage),
                self._known_names(recorded),
                matrices.minimises,
                built.probability,
            )

    def probability(self, index: int) -> float | None:
        with self._building(Stream.TRAIN, index) as built:
            return built.probability

    def labels(self, stream: int, index: int) -> Labels:
        with self._building(stream, index) as built:
            matrices = _matrices(built)
            name = self.names[index] if self.names else None
            return Labels(name, _names(matrices.variables), _names(matrices.constraints))

    def refusal(self, stream: int, index: int, cause: str) -> InputError:
        return InputError(f"{self._code.name}, {self._describe(stream, index)}: {cause}")

    @contextmanager
    def _building(self, stream: int, index: int) -> Iterator[Built]:
        rng = scenario_rng(self._recipe.seed, stream, index)
        # A model is a mass of small objects, which the collector would go through again and again.
        with self._code.active(self._describe(stream, index)), PauseGC():
            with _global_generators_seeded(rng.spawn(1)[0]):
                built = self._convention.build(rng, index)
            yield built

    def _known_names(self, variables: list[Any]) -> list[str]:
        """Pyomo takes longer to name a variable than to make it."""
        parents = groupby(variables, key=lambda each: id(each.parent_component()))
        owners = tuple(next(group).parent_component().name for _, group in parents)
        place = owners, tuple(each.index() for each in variables)
        if place not in self._names_by_place:
            self._names_by_place[place] = _names(variables)
        return self._names_by_place[place]

    def _describe(self, stream: int, index: int) -> str:
        if self.names:
            return f"scenario '{self.names[index]}'"
        return f"{_KINDS.get(stream, 'fresh')} scenario {index}"


def _matrices(built: Built) -> Matrices:
    if not built.first_stage:
        raise InputError("the model names no first-stage variable. It needs one at least.")
    return to_matrices(built.model, built.first_stage)


def _names(components: list[Any]) -> list[str]:
    return [each.name for each in components]


@contextmanager
def _global_generators_seeded(rng: np.random.Generator) -> Iterator[None]:
    """So that a file that draws from `random` or `numpy.random` is repeatable too."""
    seed = int(rng.integers(2**32))
    python_state, numpy_generator = random.getstate(), get_bit_generator()
    random.seed(seed)
    set_bit_generator(np.random.MT19937(seed))
    try:
        yield
    finally:
        random.setstate(python_state)
        set_bit_generator(numpy_generator)
