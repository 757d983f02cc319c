"""Calibrated scenarios, on generated logs whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fleetsweep import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.interval_scores import score_intervals
from fleetsweep.forecasting.public_holidays import country_of, is_year_end, public_holidays
from fleetsweep.forecasting.reading import read_covariates
from fleetsweep.forecasting.settings import ForecastSettings
from fleetsweep.inputs.days import DAY, dates_of, weekdays_of
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.scenarios.calibration import calibrated_total
from fleetsweep.scenarios.demand import DemandCells, PoissonDemand
from fleetsweep.scenarios.dynamic_model import Predictors, rolling_forecasts


def day(date):
    return int(np.datetime64(date, "D").astype(int))


DAYS = day("2023-11-01") + np.arange(70)


def forecast(totals, covariates=None, remarks=None, knows_calendar=True):
    """Forecast the day after these totals."""
    given = DAYS[: len(totals)], totals, DAYS[len(totals)], covariates or Covariates()
    return calibrated_total(*given, remarks or Remarks(), knows_calendar=knows_calendar)


def drifting(rng, level):
    """A level that wanders, quiet weekends, and rain on one day in seven."""
    wander = np.exp(rng.normal(0, 0.06, len(DAYS)).cumsum() + rng.normal(0, 0.1, len(DAYS)))
    rain = np.where(rng.random(len(DAYS)) < 1 / 7, rng.uniform(0.3, 0.8, len(DAYS)), 1)
    return rng.poisson(level * wander * rain * np.where(weekdays_of(DAYS) > 4, 0.6, 1))


@pytest.mark.parametrize("level", [40, 2000])
def test_intervals_var_and_the_mean_hold_on_days_not_yet_seen(level):
    rng, rows = np.random.default_rng(level), []
    for _ in range(60):
        totals = drifting(rng, level)
        for seen in range(10, 69, 6):
            found = forecast(totals[:seen])
            drawn = rng.poisson(found.trips * found.factors)
            rows.append([totals[seen], *np.quantile(drawn, [0.05, 0.95]), found.trips])
    actual, low, high, mean = np.transpose(rows)
    scores = score_intervals(actual, low, high)
    assert 0.85 <= scores.coverage <= 0.95
    assert 0.03 <= scores.breaches / scores.days <= 0.08
    assert mean.sum() / actual.sum() == pytest.approx(1, abs=0.04)


def test_poisson_noise_is_not_counted_twice():
    found = [forecast(totals) for totals in np.random.default_rng(0).poisson(20, (40, 69))]
    predicted = np.mean([each.trips + (each.spread * each.trips) ** 2 for each in found])
    true = np.mean([20 + (each.trips - 20) ** 2 for each in found])
    # Counted twice, the ratio would be near 2. Student's t alone makes it about 1.2.
    assert 0.9 < predicted / true < 1.5


def test_a_forecast_knows_nothing_of_its_own_day_or_a_later_one():
    totals = drifting(np.random.default_rng(0), 500)[:-1].astype(float)
    weekend = Predictors((weekdays_of(DAYS) > 4)[:, None], np.zeros(1), np.ones(1))
    altered = np.where(np.arange(69) >= 30, 3 * totals, totals)
    before, after = (np.array(rolling_forecasts(DAYS, each, weekend)) for each in (totals, altered))
    assert (before[:, :31] == after[:, :31]).all()
    assert (before[0, 31:] < after[0, 31:]).all()


@pytest.mark.parametrize("days", [1, 2, 5, 27])
def test_a_short_log_is_told_that_its_intervals_are_rough(days):
    found = forecast(np.resize([850, 950], days), remarks=(remarks := Remarks()))
    assert found.spread > 0.02
    assert found.factors.mean() == pytest.approx(1)
    assert "rough" in remarks.notes[0]


def test_the_days_after_christmas_are_expected_to_be_quiet():
    holidays = Covariates(holidays=public_holidays("NO", DAYS[0], DAYS[-1]))
    totals = np.random.default_rng(1).poisson(np.where(day("2023-12-24") <= DAYS, 400, 1000))
    for date, words in (("2023-12-25", "a holiday"), ("2023-12-28", "between Christmas")):
        seen = totals[: day(date) - DAYS[0]]
        found = forecast(seen, holidays)
        assert words in found.note
        assert found.trips * np.quantile(found.factors, 0.05) < 450 < forecast(seen).trips
    assert forecast(np.minimum(totals, 1000)[:62], holidays).trips > 700


def test_holidays_go_by_the_place_of_the_trips():
    assert [country_of(zone) for zone in ("Europe/Oslo", "America/Denver", "Etc/GMT+2")] == [
        *("NO", "US", None)
    ]
    scottish, english = (public_holidays(p, DAYS[0], DAYS[0]) for p in ("gb-sct", "GB-ENG"))
    assert day("2023-11-30") in set(scottish) - set(english)
    assert dates_of(DAYS[is_year_end(DAYS, english)])[::7] == ["2023-12-24", "2023-12-31"]
    assert not is_year_end(DAYS, public_holidays("CN", DAYS[0], DAYS[-1])).any()
    for place, words in (("Norway", "not a country"), ("US-XX", "no part")):
        with pytest.raises(InputError, match=words):
            public_holidays(place, 0, 0)


def test_tomorrows_rain_lowers_the_forecast_and_narrows_it():
    rng = np.random.default_rng(2)
    rain = rng.exponential(4, 70) * (rng.random(70) < 0.4)
    rain[-1] = 9
    totals = rng.poisson(1000 * np.exp(-0.3 * np.sqrt(rain)))
    readings = np.column_stack([rain, rng.normal(size=70)])

    def weather(days):
        starts = DAYS[:days] * DAY
        return Covariates(weather_starts=starts, weather_ends=starts + DAY, weather=readings[:days])

    blind, informed = forecast(totals[:-1]), forecast(totals[:-1], weather(70))
    assert informed.trips == pytest.approx(407, rel=0.1)
    assert informed.spread < blind.spread / 2
    assert forecast(totals[:-1], weather(69), remarks := Remarks()).trips == blind.trips
    assert "needs a row for 2024-01-09" in remarks.warnings[0]


def test_a_calibrated_factor_has_the_posterior_of_the_gamma_that_it_copies():
    cells = DemandCells(2, np.arange(2), *np.zeros((3, 2), int))
    values = stats.gamma.ppf((np.arange(1000) + 0.5) / 1000, 16, scale=1 / 16)
    demand, rng = PoissonDemand(cells, np.full(2, 30.0), 0.25, values), np.random.default_rng(0)
    drawn = pd.Series([demand.factor_given(rng, 1, 42) for _ in range(2000)])
    assert [drawn.mean(), drawn.var()] == pytest.approx([58 / 46, 58 / 46**2], rel=0.08)
    assert np.var([len(demand.day(rng, 0)) for _ in range(4000)]) == pytest.approx(285, rel=0.1)


def test_scores_equal_values_worked_by_hand():
    actual = np.append(np.full(97, 5.0), [-1, -2, 13])
    scores = score_intervals(actual, np.zeros(100), np.full(100, 10.0))
    assert (scores.coverage, scores.breaches) == (0.97, 2)
    assert scores.winkler == pytest.approx(10 + 20 * 6 / 100)
    assert [scores.coverage_low, scores.coverage_high] == pytest.approx([0.9155, 0.9897], abs=1e-4)
    ratio = 2 * (2 * np.log(0.02 / 0.05) + 98 * np.log(0.98 / 0.95))
    assert scores.kupiec_p == pytest.approx(2 * stats.norm.sf(np.sqrt(ratio)))


def test_weather_as_services_and_spreadsheets_write_it(tmp_path):
    rows = ["2024-01-01,T,(2.5)", "2024-01-02,1.5 mm,3-", "2024-01-03,0,4"]
    (tmp_path / "weather.csv").write_text("\n".join(["date,rain,temperature", *rows]))
    given = ForecastSettings(weather="weather.csv"), TripSettings(), "UTC", InputFiles(tmp_path)
    assert read_covariates(*given, Remarks()).weather.tolist() == [[0, -2.5], [1.5, -3], [0, 4]]
