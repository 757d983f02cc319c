"""The joint distribution of an SMPS problem's numbers."""

from __future__ import annotations

import math
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from fleetsweep.core.arrays import Floats, Ints

if TYPE_CHECKING:
    import xarray as xr


class Distribution:
    """The core's numbers, of which independent factors replace some."""

    def __init__(self, inputs: xr.Dataset) -> None:
        arrays = {str(name): each.to_numpy() for name, each in inputs.data_vars.items()}
        self._core: Floats = arrays["numbers"]
        self._probabilities: Floats = arrays["outcome_probability"]
        self._factor_of: Ints = arrays["outcome_factor"]
        self._sizes = np.bincount(self._factor_of)
        self._first_outcomes = np.cumsum(self._sizes) - self._sizes
        self._change_outcome, self._change_number, self._change_value = (
            arrays[f"change_{field}"] for field in ("outcome", "number", "value")
        )
        self._first_changes = np.searchsorted(
            self._change_outcome, range(len(self._probabilities) + 1)
        )
        self._draw_factor, self._draw_number, self._is_normal, self._mean, self._spread = (
            arrays[f"draw_{field}"] for field in ("factor", "number", "is_normal", "mean", "spread")
        )
        # Factor f's outcomes divide up the interval from f to f + 1.
        self._thresholds = np.cumsum(self._probabilities)

    @property
    def size(self) -> float:
        """The number of scenarios."""
        return math.inf if len(self._draw_number) else math.prod(map(float, self._sizes))

    @property
    def random_numbers(self) -> Ints:
        """The positions of the numbers that some factor replaces."""
        return np.union1d(self._change_number, self._draw_number)

    def probabilities(self) -> Floats:
        """Return every scenario's probability, in the order of `listed`."""
        factors = (
            np.split(self._probabilities, self._first_outcomes[1:]) if len(self._sizes) else []
        )
        return reduce(lambda joint, factor: np.outer(joint, factor).ravel(), factors, np.ones(1))

    def listed(self, index: int) -> Floats:
        """Return one scenario's numbers. In the full list, the last factor varies fastest."""
        later = np.cumprod(self._sizes[::-1])[::-1] // self._sizes
        return self._with(self._first_outcomes + index // later % self._sizes)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return the numbers of a scenario drawn at random."""
        points = np.arange(len(self._sizes)) + rng.random(len(self._sizes))
        outcomes = np.searchsorted(self._thresholds, points, side="right")
        first = self._first_outcomes
        numbers = self._with(np.clip(outcomes, first, first + self._sizes - 1))
        if len(self._draw_factor):
            count = self._draw_factor.max() + 1
            normal, uniform = rng.standard_normal(count), rng.uniform(-1, 1, count)
            noise = np.where(self._is_normal, normal[self._draw_factor], uniform[self._draw_factor])
            numbers[self._draw_number] = self._mean + self._spread * noise
        return numbers

    def mean(self) -> Floats:
        """Return the expected value of every number."""
        probabilities, count = self._probabilities[self._change_outcome], len(self._core)
        replaced = np.bincount(self._change_number, probabilities * self._change_value, count)
        left = 1 - np.bincount(self._change_number, probabilities, count)
        numbers = replaced + left * np.where(left > 1e-12, self._core, 0)
        numbers[self._draw_number] = self._mean
        return np.asarray(numbers, float)

    def _with(self, outcomes: Ints) -> Floats:
        """Return the core's numbers with the changes of one outcome of each discrete factor."""
        starts = self._first_changes[outcomes]
        counts = self._first_changes[outcomes + 1] - starts
        changes = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        numbers = self._core.copy()
        numbers[self._change_number[changes]] = self._change_value[changes]
        return numbers
