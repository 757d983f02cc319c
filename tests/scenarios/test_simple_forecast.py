import numpy as np
import pytest

from fleetsweep import InputError
from fleetsweep.scenarios.settings import DemandSettings
from fleetsweep.scenarios.simple_forecast import forecast_total

MONDAY = int(np.datetime64("2024-01-01").astype(int))
DAYS = MONDAY + np.arange(140)
RECENT = DemandSettings(half_life_days=28)


def totals(means, spread=0.1):
    rng = np.random.default_rng(1)
    return rng.poisson(means * rng.gamma(spread**-2, spread**2, len(means)))


def test_a_rising_season_is_followed_and_not_taken_for_noise():
    trips = totals(np.linspace(300, 1500, 140))
    plain, recent = (
        forecast_total(DAYS, trips, each, "all") for each in (DemandSettings(), RECENT)
    )
    assert plain.trips == trips.mean()
    assert recent.trips == pytest.approx(1500, rel=0.1)
    assert 0.09 < recent.spread < 0.15 < 0.35 < plain.spread


def test_steady_days_keep_their_mean_and_spread():
    found = forecast_total(DAYS, totals(np.full(140, 800.0), 0.2), RECENT, "all")
    assert found.trips == pytest.approx(800, rel=0.07)
    assert found.spread == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize(("weekday", "expected"), [("next", 1000), ("saturday", 500)])
def test_each_weekday_has_its_own_level(weekday, expected):
    trips = totals(np.tile([1000.0, 900, 900, 900, 900, 500, 400], 20), 0.05)
    found = forecast_total(DAYS, trips, DemandSettings(weekday=weekday), "all")
    assert found.trips == pytest.approx(expected, rel=0.07)
    assert ("Monday" in found.note) == (weekday == "next")


def test_a_weekday_outside_the_fitted_days_is_refused():
    with pytest.raises(InputError, match=r"trips\.days"):
        forecast_total(DAYS[:5], np.full(5, 100), DemandSettings(weekday="sunday"), "weekdays")


HOLIDAYS = np.arange(8, 140, 11)
NEXT = DemandSettings(half_life_days=28, weekday="next")


def with_holidays(shares):
    means = np.full(140, 1000.0)
    means[HOLIDAYS] *= np.resize(shares, len(HOLIDAYS))
    return totals(means, 0.05)


@pytest.mark.parametrize("settings", [DemandSettings(), RECENT, NEXT])
def test_holidays_disturb_neither_the_level_nor_the_spread_of_other_days(settings):
    trips = with_holidays([0.3])
    told, blind = (
        forecast_total(DAYS, trips, settings, "all", each) for each in (DAYS[HOLIDAYS], None)
    )
    assert told.trips == pytest.approx(1000, rel=0.03)
    assert told.spread < 0.06 < 0.15 < blind.spread


def test_a_holiday_gets_the_share_and_the_spread_of_earlier_ones():
    holidays = np.append(DAYS[HOLIDAYS], DAYS[-1] + 1)
    found = forecast_total(DAYS, with_holidays([0.3, 0.7]), NEXT, "all", holidays)
    assert found.trips == pytest.approx(540, rel=0.05)
    assert 0.3 < found.spread < 0.6
    assert "2024-05-20, is a holiday" in found.note


def test_a_first_holiday_is_taken_for_an_ordinary_day_and_the_note_says_so():
    trips = with_holidays([1.0])
    found = forecast_total(DAYS, trips, NEXT, "all", DAYS[-1:] + 1)
    assert found.trips == forecast_total(DAYS, trips, NEXT, "all").trips
    assert "none to learn from" in found.note
