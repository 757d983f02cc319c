from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from fleetsweep import InputError
from fleetsweep.core import extras
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.forecaster import Forecaster
from fleetsweep.forecasting.rolling import forecast_next
from fleetsweep.forecasting.sarima import extrapolate
from fleetsweep.forecasting.scores import score
from fleetsweep.forecasting.settings import MODELS, ForecastSettings
from tests.forecasting.counts import MONDAY, PER_DAY, drawn, forecast_from, means, series_of

NONE = Covariates()
FIRST_DAY = int(MONDAY.astype(int))
LAST_WEEK = range(49 * PER_DAY, 56 * PER_DAY)


def forecasts(model, series, origins, horizon=1, covariates=NONE, related=(), **settings):
    settings = ForecastSettings(model=model, **settings)
    return forecast_from(series, settings, covariates, origins, horizon, related=related)


def miss(found, truth):
    return np.abs(found[:, 0] - truth[LAST_WEEK]).mean()


def test_persistence_repeats_the_last_count_that_was_seen():
    series = series_of([[1, np.nan, np.nan], [2, 5, np.nan], [3, np.nan, np.nan]])
    found = forecasts("persistence", series, range(1, 4), horizon=2)
    assert found.tolist() == [[row, row] for row in ([1, 0, 0], [2, 5, 0], [3, 5, 0])]


def test_the_historical_average_takes_the_three_most_correlated_lags():
    series, lags = drawn(30), [2, 3, *range(PER_DAY, 8 * PER_DAY, PER_DAY)]
    values = series.values
    centred = values - values.mean(axis=0)
    fit = {lag: np.corrcoef(centred[lag:].ravel(), centred[:-lag].ravel())[0, 1] for lag in lags}
    expected = np.mean([values[1 - lag] for lag in sorted(fit, key=fit.get)[-3:]], axis=0)
    assert forecast_next(series, ForecastSettings(), NONE, 2)[1] == pytest.approx(expected)


def test_sarima_forecasts_as_the_kalman_filter_of_statsmodels_does():
    values, coefficients = drawn(60).values, np.array([0.7, -0.3, -0.6])
    values[50, 0] = np.nan
    found = extrapolate(values, values[:PER_DAY], coefficients, np.array([340, 360]), 15)
    for row, origin in enumerate([340, 360]):
        model = SARIMAX(values[:origin, 0], order=(1, 0, 1), seasonal_order=(0, 1, 1, PER_DAY))
        expected = model.filter([*coefficients, 1.0]).forecast(15)
        assert found[row, :, 0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("model", MODELS[3:])
def test_each_learner_finds_that_rain_keeps_riders_away(model):
    rain = np.random.default_rng(3).random(56) < 0.4
    factors, starts = np.where(rain, 0.4, 1.0), 86_400 * (FIRST_DAY + np.arange(56))
    weather = Covariates(
        weather_starts=starts, weather_ends=starts + 86_400, weather=1.0 * rain[:, None]
    )
    series, truth = drawn(56, factors), means(56, factors)
    told, blind = (forecasts(model, series, LAST_WEEK, 1, each) for each in (weather, NONE))
    assert miss(told, truth) < 0.85 * miss(blind, truth)
    assert miss(told, truth) < 0.6 * miss(forecasts("historical-average", series, LAST_WEEK), truth)


def test_a_holiday_is_forecast_like_a_day_off():
    truth, holidays = means(56).reshape(56, PER_DAY, 3), np.array([9, 24, 38, 52])
    truth[holidays] = truth[6]
    series = series_of(np.random.default_rng(0).poisson(truth.reshape(-1, 3)))
    told, blind = (
        forecasts("lasso", series, [52 * PER_DAY], PER_DAY, each).sum()
        for each in (Covariates(holidays=FIRST_DAY + holidays), NONE)
    )
    assert told == pytest.approx(truth[6].sum(), rel=0.15)
    assert blind > 1.6 * truth[6].sum()


def test_a_related_series_that_leads_is_used():
    shocks = np.random.default_rng(0).gamma(6, 1 / 6, (56 * PER_DAY + 1, 3))
    truth = means(56) * shocks[:-1]
    series, leader = series_of(truth.round()), series_of(50 * shocks[1:])
    told, blind = (forecasts("lasso", series, LAST_WEEK, related=r) for r in ([leader], []))
    assert miss(told, truth) < 0.6 * miss(blind, truth)


@pytest.mark.parametrize("model", ["historical-average", "sarima", "lasso"])
def test_missing_periods_are_not_taken_for_zeros(model):
    series = drawn(56)
    series.values[np.random.default_rng(1).random(series.values.shape) < 0.3] = np.nan
    series.values[40 * PER_DAY : 44 * PER_DAY] = np.nan
    series.values[:, 2] = np.nan
    found = forecasts(model, series, LAST_WEEK)[:, 0]
    assert found[:, :2].sum() == pytest.approx(means(56)[LAST_WEEK, :2].sum(), rel=0.1)
    assert not found[:, 2].any()


def test_days_before_the_window_and_its_lags_are_forgotten():
    series, other = drawn(56), drawn(56)
    other.values[: 14 * PER_DAY] *= 5

    def agree(days):
        found = (forecasts("lasso", s, [56 * PER_DAY], window_days=days) for s in (series, other))
        return np.array_equal(*found)

    assert agree(14)
    assert not agree(15)


def test_rolling_forecasts_are_those_of_a_model_fitted_at_each_refit():
    series, settings = drawn(24), ForecastSettings(model="lasso", refit_days=2)
    rolled = forecast_from(series, settings, NONE, range(100, 124), 2)
    fitted = Forecaster(series.before(112), settings, NONE, 1)
    assert np.array_equal(rolled[12:, :1], fitted.predict(series, range(112, 124)))


@pytest.mark.parametrize("model", ["historical-average", "sarima", "lasso"])
def test_a_series_may_start_at_any_hour_and_have_one_period_a_day(model):
    late = series_of(means(35)[4:], MONDAY + np.timedelta64(16, "h"))
    found = forecast_next(late, ForecastSettings(model=model), NONE, 3)
    assert np.argmax(found[:, 0]) == 2
    daily = replace(series_of(np.tile([[9.0, 4, 0]], (20, 1))), period_minutes=1440)
    found = forecast_next(daily, ForecastSettings(model=model), NONE, 7)
    assert found == pytest.approx(np.tile([[9.0, 4, 0]], (7, 1)))


def test_scores_match_a_sum_by_hand():
    expected = np.array([[[0.4, 2.6], [1.2, 9.0]], [[3.0, 0.0], [0.0, 1.0]]])
    observed = np.array([[[0.0, 1.0], [3.0, np.nan]], [[0.0, 0.0], [0.0, 1.0]]])
    found = score(expected, observed, np.array([5, 9]))
    assert found.mae == pytest.approx((2 + 2 + 3) / 7)
    assert found.smape == pytest.approx((2 / 4 + 2 / 4 + 3 / 3) / 7)
    assert found.bias == pytest.approx(8.2 / 5 - 1)
    assert found.mae_by_step == pytest.approx([5 / 4, 2 / 3])
    assert found.daily_errors == pytest.approx([8 / 7, 6 / 7])


@pytest.mark.parametrize(
    ("model", "days", "horizon", "message"),
    [
        ("lasso", 10, 1, "needs 14 days of history .* are 10 of departures. Add 4 days"),
        ("historical-average", 7, 1, "needs 8 days .* Add 1 day "),
        ("persistence", 20, 43, "more than a week. Give 42 or fewer"),
    ],
)
def test_what_cannot_be_forecast_is_explained(model, days, horizon, message):
    with pytest.raises(InputError, match=message):
        forecast_next(drawn(days), ForecastSettings(model=model), NONE, horizon)


def test_only_the_baselines_do_without_the_extra(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    assert forecast_next(drawn(20), ForecastSettings(), NONE, 1).any()
    with pytest.raises(InputError, match="the extra `forecast`"):
        forecast_next(drawn(20), ForecastSettings(model="lasso"), NONE, 1)
