"""Scenarios that are centred on a forecast."""

import tomllib

import numpy as np
import pytest

from fleetsweep import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.runs.study_file import assemble
from fleetsweep.scenarios.city import build_city
from fleetsweep.scenarios.holdout import Holdout, held_out_day, hold_out
from fleetsweep.scenarios.learned_forecast import PlannedDayForecast
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.studies.relocation.settings import RelocationSettings
from tests.forecasting.counts import PER_DAY, STUDY, drawn, means, write_study


def settings_with(changes):
    changes = {"forecast.model": "lasso", **changes}
    return RelocationSettings(**assemble("", None, tomllib.loads(STUDY), changes).settings)


def city_of(folder, values, changes):
    write_study(folder, values)
    settings = settings_with(changes)
    inputs = fit_city(settings, settings.vehicles, InputFiles(folder))
    return build_city(settings, settings.vehicles, inputs)


def departures(city):
    """By period and zone, with the zones from south to north."""
    totals, cells = np.zeros((PER_DAY, 3)), city.demand.cells
    np.add.at(totals, (cells.period, cells.origin), city.demand.rates)
    return totals[:, np.argsort(city.lat)]


@pytest.mark.parametrize(
    ("changes", "day", "date"),
    [
        ({}, 5, "2024-02-03"),
        ({"trips.days": "weekdays"}, 0, "2024-02-05"),
        ({"demand.weekday": "sunday"}, 6, "2024-02-04"),
    ],
)
def test_rates_follow_the_forecast_of_the_planned_day(tmp_path, changes, day, date):
    city = city_of(tmp_path, drawn(33).values, changes)
    truth = means(7)[day * PER_DAY :][:PER_DAY]
    assert np.abs(departures(city) - truth).sum() < 0.2 * truth.sum()
    assert any(f"lasso forecast for {date}" in note for note in city.notes)


def test_the_spread_is_that_of_errors_out_of_sample(tmp_path):
    values = drawn(35, np.random.default_rng(0).gamma(9, 1 / 9, 35)).values
    city = city_of(tmp_path, values, {"forecast.model": "persistence"})
    by_day = values.reshape(35, PER_DAY, 3)
    expected, real = PER_DAY * by_day[-8:-1, -1].sum(axis=1), by_day[-7:].sum(axis=(1, 2))
    variance = ((real - expected) ** 2 - expected).mean() / (expected**2).mean()
    assert city.demand.day_spread == pytest.approx(np.sqrt(variance))
    assert departures(city) == pytest.approx(np.tile(values[-1], (PER_DAY, 1)))


def test_hidden_demand_and_the_mix_of_types_keep_their_shares():
    served = np.array([[[3.0, 2.0, 0.0], [1.0, 0.0, 0.0]]])
    found = PlannedDayForecast(np.array([[6.0, 1.0, 7.0]]), None).centred(
        served * [1.5, 1, 1], served
    )
    assert found.tolist() == [[[13.5, 2.0, 0.0], [4.5, 0.0, 0.0]]]


def test_a_backtest_forecasts_each_day_without_seeing_it(tmp_path):
    values, settings, fits = drawn(26).values, settings_with({}), []
    # A gap, so that the first held-out day is not the one after the last that is fitted.
    values[23 * PER_DAY : 24 * PER_DAY] = 0
    for factor in (1, 3):
        values[24 * PER_DAY :] *= factor
        write_study(tmp_path, values)
        inputs = hold_out(settings, settings.vehicles, InputFiles(tmp_path), Holdout(2))
        fits.append([held_out_day(inputs, number).city for number in (0, 1)])
    (first, second), (first_again, second_again) = fits
    assert "forecast for 2024-01-25" in first.attrs["outlook"]
    assert first["rate"].equals(first_again["rate"])
    assert first.attrs == first_again.attrs
    assert second_again["rate"].sum() > 1.2 * second["rate"].sum()


def test_the_simple_forecast_reads_the_holidays_file(tmp_path):
    (tmp_path / "off.csv").write_text("date\n2024-01-10\n2024-01-18\n2024-01-23\n2024-01-31\n")
    values = drawn(30, np.where(np.isin(np.arange(30), [9, 17, 22]), 0.3, 1)).values
    simple = {"forecast.model": None, "demand.weekday": "next"}
    told = city_of(tmp_path, values, simple | {"forecast.holidays": "off.csv"})
    assert told.demand.rates.sum() < 0.6 * city_of(tmp_path, values, simple).demand.rates.sum()


@pytest.mark.parametrize(
    ("days", "changes", "message"),
    [
        (18, {}, "needs 14 days to learn from, then 7 .* has 18 days, which leaves 4"),
        (25, {"demand.distribution": "history"}, "Remove one of them"),
    ],
)
def test_what_cannot_be_centred_is_explained(tmp_path, days, changes, message):
    with pytest.raises(InputError, match=message):
        city_of(tmp_path, drawn(days).values, changes)
