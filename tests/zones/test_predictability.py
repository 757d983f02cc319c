import numpy as np
import pytest

from fleetsweep.zones.predictability import forecast_scores
from fleetsweep.zones.series import Occupancy
from tests.zones.towns import street, trips_of

STEPS = 96 * 28


def commuters(vehicle):
    """One vehicle goes to work at 08:00 and home at 17:00, for four days."""
    home, job = street(2)
    rides = [ride for d in range(0, 96, 24) for ride in ((home, job, d + 8), (job, home, d + 17))]
    origin = np.arange(8) % 2
    return Occupancy(trips_of(rides).assign(vehicle=vehicle), origin, 1 - origin, 2)


@pytest.mark.parametrize(("vehicle", "at_midnight"), [(0, 1), (-1, 0)])
def test_vehicles_are_followed_by_id_or_else_counted_from_midnight(vehicle, at_midnight):
    occupancy = commuters(vehicle)
    at_work = (np.arange(96) >= 32) & (np.arange(96) < 68)
    expected = np.array([at_midnight - at_work, at_work])
    assert (occupancy.vehicles(occupancy.days) == expected[:, None]).all()
    assert (occupancy.usual_vehicles()[1] == at_work).all()
    assert np.argwhere(occupancy.usual_departures() == 1).tolist() == [[0, 32], [1, 68]]


def test_a_daily_pattern_is_forecast_and_noise_is_not():
    rng = np.random.default_rng(0)
    lasso, no_change = forecast_scores(np.tile(rng.random(96), STEPS // 96))
    assert lasso.min() > 0.99 and no_change.max() < 0
    assert forecast_scores(rng.random(STEPS))[0].max() < 0.02
    assert forecast_scores(np.ones(STEPS)) is None


def test_scores_fall_with_the_horizon_as_theory_says():
    noise, series = np.random.default_rng(0).normal(size=4 * STEPS), [0.0]
    for shock in noise:
        series.append(0.9 * series[-1] + shock)
    assert forecast_scores(np.array(series))[0] == pytest.approx([0.9**6, 0.9**12], abs=0.07)
