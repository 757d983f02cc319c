"""Optuna, which proposes the values to try. Nothing else imports it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import TPESampler
from optuna.trial import create_trial

from fleetsweep.runs.tuning.space import Choices, Interval, Space


class Sampler:
    """Optuna's tree-structured Parzen estimator, which seeks the highest score.

    Its proposals depend only on the seed and the order of the calls.
    """

    def __init__(self, space: Space, seed: int) -> None:
        self._space = space
        self._distributions = {key: _distribution(each) for key, each in space.items()}
        self._open: dict[int, optuna.Trial] = {}
        with _quiet():
            # The "constant liar" option takes running trials as bad, which spreads out a batch.
            method = TPESampler(seed=seed % 2**32, multivariate=True, constant_liar=True)
            self._study = optuna.create_study(direction="maximize", sampler=method)

    def ask(self, number: int) -> dict[str, Any]:
        trial = self._open[number] = self._study.ask(self._distributions)
        return {key: each.value(trial.params[key]) for key, each in self._space.items()}

    def tell(self, number: int, values: Mapping[str, Any], score: float) -> None:
        """Report a score. Values that were not proposed here count too, if they are in range."""
        drawn = {key: each.position(values[key]) for key, each in self._space.items()}
        with _quiet():
            if number in self._open:
                self._study.tell(self._open.pop(number), score)
            elif None not in drawn.values():
                self._study.add_trial(
                    create_trial(params=drawn, distributions=self._distributions, value=score)
                )


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _distribution(dimension: Interval | Choices) -> BaseDistribution:
    if isinstance(dimension, Choices):
        return CategoricalDistribution(range(len(dimension.values)))
    if dimension.whole:
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log)
