"""Predictors of the vehicles that a zone will have some periods from now (section 5.6.4).

Each is a few arrays, so that the store holds it without a pickle and workers need no scikit-learn.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.arrays import Arrays, Floats, Ints
from fleetsweep.core.compilation import compiled
from fleetsweep.studies.staff.settings import PredictorName
from fleetsweep.studies.staff.simulator import MAX_LAGS

WINDOWS = {"last": 1, "ma4": 4, "ma6": 6}
"""The moving averages. The other predictors are learned."""
_PENALTIES = {"lasso": 0.01, "ridge": 1.0}
_MOST_DAYS = 50
_TREES, _DEPTH, _TREE_ROWS = 30, 3, 30_000


@dataclass(frozen=True)
class StockPredictor:
    name: PredictorName
    horizon: int
    learned: Arrays

    @property
    def window(self) -> int:
        return WINDOWS.get(self.name, MAX_LAGS)

    def predict(self, period: int, recent: Sequence[Ints]) -> Floats:
        """Predict the vehicles by day and zone, `horizon` periods from now.

        `recent` starts with this period. If it is shorter than the window, its last entry repeats.
        """
        lags = [recent[min(lag, len(recent) - 1)] for lag in range(self.window)]
        if self.name in WINDOWS:
            return np.asarray(sum(lags[1:], lags[0]) / self.window)
        features = _features(lags, self.learned["usual"], period, self.horizon)
        if self.name == "boosted-trees":
            trees = (self.learned[name] for name in ("feature", "split", "children", "value"))
            by_row = _predict_trees(features.reshape(len(features), -1), *trees)
            change = by_row.reshape(features.shape[1:])
        else:
            terms = zip(features, self.learned["weights"], strict=True)
            change = sum(feature * weight for feature, weight in terms) + self.learned["offset"]
        return np.asarray(np.maximum(lags[0] + change, 0.0))

    def r_squared(self, idle: Ints) -> float | None:
        """Return the mean R² over the zones whose stock varies, given idle[period, day, zone]."""
        actual = idle[self.horizon :]
        if not actual.size:
            return None
        errors = sum(
            ((self.predict(period, list(idle[period::-1][:MAX_LAGS])) - later) ** 2).sum(axis=0)
            for period, later in enumerate(actual)
        )
        spread = ((actual - actual.mean(axis=(0, 1))) ** 2).sum(axis=(0, 1))
        varies = spread > 0
        unexplained = np.asarray(errors)[varies] / spread[varies]
        return float(1 - unexplained.mean()) if varies.any() else None


def fit_predictor(name: PredictorName, horizon: int, idle: Ints) -> Arrays:
    """Fit a `StockPredictor`'s arrays to the idle vehicles by period, day and zone."""
    if name in WINDOWS:
        return {}
    usual, idle = idle.mean(axis=1), idle[:, :_MOST_DAYS]
    periods = range(len(idle) - horizon)
    lags = ([idle[max(period - lag, 0)] for lag in range(MAX_LAGS)] for period in periods)
    features = np.concatenate(
        [_features(own, usual, period, horizon) for period, own in enumerate(lags)], axis=1
    )
    change = (idle[horizon:] - idle[: len(periods)]).reshape(-1, idle.shape[2]).astype(np.float64)
    if name == "boosted-trees":
        return {"usual": usual, **_fit_trees(features, change)}
    return {"usual": usual, **_fit_linear(name, features, change)}


def _features(lags: Sequence[Ints], usual: Floats, period: int, horizon: int) -> Floats:
    """Return values by [feature, day, zone]. `usual` is the mean stock by period and zone."""
    drift = usual[min(period + horizon, len(usual) - 1)] - usual[period]
    now = lags[0]
    columns = [now, now - usual[period], np.broadcast_to(drift, now.shape)]
    return np.array([*columns, *(earlier - now for earlier in lags[1:])], np.float32)


def _fit_linear(name: str, features: Floats, change: Floats) -> Arrays:
    """Fit a lasso or ridge regression for each zone."""
    from sklearn.linear_model import Lasso, Ridge

    kind = Lasso if name == "lasso" else Ridge
    models = [
        kind(alpha=_PENALTIES[name], max_iter=10_000).fit(features[..., zone].T.astype(float), own)
        for zone, own in enumerate(change.T)
    ]
    return {
        "weights": np.array([model.coef_ for model in models]).T,
        "offset": np.array([model.intercept_ for model in models]),
    }


def _fit_trees(features: Floats, change: Floats) -> Arrays:
    """Fit one boosted model for all zones, as arrays of equal size in which leaves self-loop."""
    from sklearn.ensemble import GradientBoostingRegressor

    rows = np.random.default_rng(0).permutation(change.size)[:_TREE_ROWS]
    model = GradientBoostingRegressor(
        n_estimators=_TREES, max_depth=_DEPTH, learning_rate=0.2, init="zero", random_state=0
    ).fit(features.reshape(len(features), -1).T[rows], change.ravel()[rows])
    shape = _TREES, 2 ** (_DEPTH + 1) - 1
    feature, children = np.zeros(shape, np.int64), np.zeros((*shape, 2), np.int64)
    split, value = np.zeros(shape), np.zeros(shape)
    for number, tree in enumerate(each.tree_ for each in model.estimators_[:, 0]):
        nodes = np.arange(tree.node_count)
        below = np.column_stack([tree.children_left, tree.children_right])
        children[number, nodes] = np.where(below < 0, nodes[:, None], below)
        feature[number, nodes], split[number, nodes] = tree.feature.clip(0), tree.threshold
        value[number, nodes] = model.learning_rate * tree.value.ravel()
    return {"feature": feature, "split": split, "children": children, "value": value}


@compiled
def _predict_trees(
    features: Floats, feature: Ints, split: Floats, children: Ints, value: Floats
) -> Floats:
    """Return the sum of the trees' leaf values for each column of `features`."""
    total = np.zeros(features.shape[1])
    for tree in range(len(feature)):
        for row in range(len(total)):
            node = 0
            for _ in range(_DEPTH):
                goes_right = features[feature[tree, node], row] > split[tree, node]
                node = children[tree, node, int(goes_right)]
            total[row] += value[tree, node]
    return total
