import numpy as np
import pytest

from fleetsweep import InputError
from fleetsweep._scenarios.outlook import outlook
from fleetsweep._scenarios.settings import DemandSettings

MONDAY = int(np.datetime64("2024-01-01").astype(int))
DAYS = MONDAY + np.arange(140)
RECENT = DemandSettings(half_life_days=28)


def totals(means, spread=0.1):
    rng = np.random.default_rng(1)
    return rng.poisson(means * rng.gamma(spread**-2, spread**2, len(means)))


def test_a_rising_season_is_followed_and_not_taken_for_noise():
    trips = totals(np.linspace(300, 1500, 140))
    plain, recent = (outlook(DAYS, trips, each, "all") for each in (DemandSettings(), RECENT))
    assert plain.trips == trips.mean()
    assert recent.trips == pytest.approx(1500, rel=0.1)
    assert 0.09 < recent.spread < 0.15 < 0.35 < plain.spread


def test_steady_days_keep_their_mean_and_spread():
    found = outlook(DAYS, totals(np.full(140, 800.0), 0.2), RECENT, "all")
    assert found.trips == pytest.approx(800, rel=0.07)
    assert found.spread == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize(("weekday", "expected"), [("next", 1000), ("saturday", 500)])
def test_each_weekday_has_its_own_level(weekday, expected):
    trips = totals(np.tile([1000.0, 900, 900, 900, 900, 500, 400], 20), 0.05)
    found = outlook(DAYS, trips, DemandSettings(weekday=weekday), "all")
    assert found.trips == pytest.approx(expected, rel=0.07)
    assert ("Monday" in found.note) == (weekday == "next")


def test_a_weekday_outside_the_fitted_days_is_refused():
    with pytest.raises(InputError, match=r"trips\.days"):
        outlook(DAYS[:5], np.full(5, 100), DemandSettings(weekday="sunday"), "weekdays")
