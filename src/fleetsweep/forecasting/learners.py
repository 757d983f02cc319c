"""Regressions from scikit-learn, each tuned on the latest part of its own training rows."""

import warnings
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import TimeSeriesSplit
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.forecasting.features import Features, count_deviation
from fleetsweep.forecasting.fold import FittedModel, Fold
from fleetsweep.forecasting.settings import ForecastModel
from fleetsweep.inputs.days import WEEK

_Regression = Callable[[Floats], Floats]

_FEWEST_ROWS = 20
_ROWS_AT_ONCE = 20_000
_MOST_EPOCHS, _PATIENCE = 40, 3


@dataclass(frozen=True)
class _Examples:
    """Training rows and their targets, in order of time."""

    x: Floats
    y: Floats

    def split(self) -> tuple["_Examples", "_Examples"]:
        cut = len(self.y) * 4 // 5
        return _Examples(self.x[:cut], self.y[:cut]), _Examples(self.x[cut:], self.y[cut:])

    def error(self, predicted: Floats) -> float:
        return float(np.mean((predicted - self.y) ** 2))


def fit_learner(model: ForecastModel, fold: Fold) -> FittedModel:
    """Fit a regression to the standardised residuals in the fold's training window."""
    fit, most_rows = _LEARNERS[model]
    features = Features(fold)
    periods, zones, ahead = _training_cells(fold, features, most_rows)
    rows = features.rows(periods, zones, ahead)
    residuals = (fold.series.values[periods, zones] - rows.expected) / rows.noise
    return partial(_predict, _fitted(fit, _Examples(rows.features, residuals)))


def _predict(regression: _Regression, fold: Fold) -> Floats:
    features, steps = Features(fold), np.array(fold.wanted_steps)
    forecasts = np.empty((len(fold.origins), len(steps), fold.series.values.shape[1]))
    for cells in np.array_split(np.arange(forecasts.size), forecasts.size // _ROWS_AT_ONCE + 1):
        origin, step, zones = np.unravel_index(cells, forecasts.shape)
        rows = features.rows(fold.origins[origin] + steps[step] - 1, zones, steps[step])
        counts = rows.expected + rows.noise * regression(rows.features)
        # Where nothing was ever seen, the intercept alone would make up demand.
        forecasts.flat[cells] = np.where(rows.expected > 0, counts, 0)
    return forecasts


def _training_cells(fold: Fold, features: Features, most: int) -> tuple[Ints, Ints, Ints]:
    """Choose the periods and zones to learn from, and a random step ahead for each.

    If there are more than `most`, they are sampled with more weight on those that are usually busy.
    The observed count plays no part in that, since it would bias the fit.
    """
    rng = np.random.default_rng(0)
    observed = ~np.isnan(fold.series.values[: fold.window.stop])
    first_seen = int(observed.any(axis=1).argmax())
    # The first week has no lags to learn from.
    observed[: max(fold.window.start, first_seen + WEEK * fold.series.periods_per_day)] = False
    periods, zones = np.nonzero(observed)
    if len(periods) > most:
        keys = rng.exponential(size=len(periods)) / count_deviation(features.usual[periods, zones])
        kept = np.sort(np.argpartition(keys, most)[:most])
        periods, zones = periods[kept], zones[kept]
    return periods, zones, rng.integers(fold.steps.start, fold.steps.stop, len(periods))


def _fitted(fit: Callable[[_Examples], _Regression], examples: _Examples) -> _Regression:
    """Fit on standardised features. With too few rows, predict a residual of zero."""
    if len(examples.y) < _FEWEST_ROWS or not examples.y.std():
        return lambda x: np.zeros(len(x))
    mean, deviation = examples.x.mean(axis=0), examples.x.std(axis=0)
    deviation[deviation < 1e-9] = np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        predict = fit(_Examples((examples.x - mean) / deviation, examples.y))
    return lambda x: predict((x - mean) / deviation)


def _best(candidates: Iterable[Any], examples: _Examples) -> Any:
    earlier, later = examples.split()
    return min(candidates, key=lambda c: later.error(c.fit(earlier.x, earlier.y).predict(later.x)))


def _lasso(examples: _Examples) -> _Regression:
    penalties = examples.y.std() * np.geomspace(0.2, 0.001, 12)
    search = LassoCV(alphas=penalties, cv=TimeSeriesSplit(3), precompute=True)
    return cast(_Regression, search.fit(examples.x, examples.y).predict)


def _support_vectors(examples: _Examples) -> _Regression:
    candidates = (SVR(C=c, epsilon=0.4, gamma=0.3 / examples.x.shape[1]) for c in (0.2, 1.0, 5.0))
    machine = _best(candidates, examples).fit(examples.x, examples.y)
    # Its loss aims near the median, which for small counts lies below the mean.
    shift = np.mean(examples.y - machine.predict(examples.x))
    return lambda x: machine.predict(x) + shift


def _boosted_trees(examples: _Examples) -> _Regression:
    trees = partial(
        HistGradientBoostingRegressor,
        learning_rate=0.08,
        min_samples_leaf=min(100, len(examples.y) // 10),
        max_features=0.3,
        max_bins=63,
        early_stopping=False,
        random_state=0,
    )
    earlier, later = examples.split()
    trials = []
    for depth in (3, 5):
        stages = trees(max_depth=depth, max_iter=120).fit(earlier.x, earlier.y).staged_predict
        trials += [(later.error(p), depth, n) for n, p in enumerate(stages(later.x), 1)]
    _, depth, count = min(trials)
    best = trees(max_depth=depth, max_iter=count)
    return cast(_Regression, best.fit(examples.x, examples.y).predict)


def _neural(layers: int, examples: _Examples) -> _Regression:
    earlier, later = examples.split()
    batch = min(256, len(earlier.y) // 8)
    build = partial(MLPRegressor, batch_size=batch, learning_rate_init=0.004, random_state=0)
    trials = [
        _trained(build(hidden_layer_sizes=(width,) * layers, alpha=penalty), earlier, later)
        for width, penalty in ((16, 0.3), (32, 3.0))
    ]
    _, network = min(trials, key=lambda trial: trial[0])
    return cast(_Regression, network.partial_fit(examples.x, examples.y).predict)


def _trained(network: Any, earlier: _Examples, later: _Examples) -> tuple[float, Any]:
    """Train with early stopping on the later rows. The library's own would pick rows at random."""
    least, best, waited = np.inf, network, 0
    for _ in range(_MOST_EPOCHS):
        error = later.error(network.partial_fit(earlier.x, earlier.y).predict(later.x))
        waited += 1
        if error < least:
            least, best, waited = error, deepcopy(network), 0
        if waited == _PATIENCE:
            break
    return least, best


_LEARNERS: dict[ForecastModel, tuple[Callable[[_Examples], _Regression], int]] = {
    "lasso": (_lasso, 60_000),
    "support-vectors": (_support_vectors, 2_500),
    "boosted-trees": (_boosted_trees, 40_000),
    "neural-1": (partial(_neural, 1), 20_000),
    "neural-2": (partial(_neural, 2), 20_000),
    "neural-3": (partial(_neural, 3), 20_000),
}
"""For each model, its fitting function and the most rows that it learns from."""
