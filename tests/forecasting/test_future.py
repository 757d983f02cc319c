"""Nothing that a forecast uses may depend on its origin's period, or on a later one."""

from dataclasses import replace

import numpy as np
import pytest

from fleetsweep.forecasting import features, lags
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.fold import Fold
from fleetsweep.forecasting.forecaster import Forecaster
from fleetsweep.forecasting.settings import MODELS, ForecastSettings
from tests.forecasting.counts import PER_DAY, drawn, forecast_from

COUNTS = drawn(40), drawn(40, seed=1)
WEEK = 7 * PER_DAY


def with_another_future(origin):
    later = np.arange(len(COUNTS[0].values))[:, None] >= origin
    changed = (np.where(later, [3, 0, 1] * each.values + 1, each.values) for each in COUNTS)
    return [replace(each, values=values) for each, values in zip(COUNTS, changed, strict=True)]


def rows_at(counts, origin, steps):
    """From series that do hold the future, so that only the features' own care keeps it out."""
    fold = Fold(counts[0], counts[1:], Covariates(), range(origin), np.array([origin]), steps, WEEK)
    ahead, zones = np.repeat(steps, 3), np.tile(np.arange(3), len(steps))
    rows = features.Features(fold).rows(origin + ahead - 1, zones, ahead)
    return np.column_stack([rows.features, rows.expected, rows.noise])


def assert_features_are_blind(origin):
    for steps in lags.steps_sharing_lags(WEEK, PER_DAY):
        real, other = (rows_at(c, origin, steps) for c in (COUNTS, with_another_future(origin)))
        assert np.array_equal(real, other), f"A feature sees the future {steps[0]} periods ahead."


@pytest.mark.parametrize("origin", [2, 30 * PER_DAY, 30 * PER_DAY + 1, 32 * PER_DAY - 1])
def test_no_feature_sees_the_future(origin):
    assert_features_are_blind(origin)


@pytest.mark.parametrize(
    ("module", "name", "leaking"),
    [
        (lags, "observable_lags", lambda real: lambda ahead, day: real(ahead - 1, day)),
        (features, "usual_counts", lambda real: lambda *given: real(*given[:2], given[2] - 1)),
        (features, "_running_totals", lambda real: lambda values: real(values)[1:]),
    ],
    ids=["a lag that is too short", "a mean with the day itself", "a sum with the origin"],
)
def test_that_check_fails_on_a_leak(monkeypatch, module, name, leaking):
    monkeypatch.setattr(module, name, leaking(getattr(module, name)))
    with pytest.raises(AssertionError, match="sees the future"):
        assert_features_are_blind(30 * PER_DAY + 1)


@pytest.mark.parametrize("model", MODELS)
def test_no_model_sees_the_future(model):
    origins, settings = range(20 * PER_DAY, 22 * PER_DAY), ForecastSettings(model=model)
    real, other = (
        forecast_from(series, settings, Covariates(), origins, 1, related=related)
        for series, *related in (COUNTS, with_another_future(origins[3]))
    )
    assert np.array_equal(real[:4], other[:4])
    assert not np.array_equal(real[4:], other[4:])


def test_a_fitted_model_refuses_origins_that_it_has_learned_from():
    fitted = Forecaster(COUNTS[0], ForecastSettings(), Covariates(), 1)
    with pytest.raises(ValueError, match="after this origin"):
        fitted.predict(COUNTS[0], [len(COUNTS[0].values) - 1])
