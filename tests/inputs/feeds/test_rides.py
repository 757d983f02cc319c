"""Feeds that keep showing a vehicle while it is ridden."""

import numpy as np
import pytest

import fleetsweep
from tests.inputs.town import LYON, feed, load, save

KM = 1 / 111.2


def snapshots(tracks, step, flags=lambda bike, turn: {}):
    """`tracks` has each bike's kilometres north at each snapshot, with NaN while it is hidden."""
    files = {}
    for turn, kms in enumerate(np.transpose(tracks)):
        rows = [
            {"bike_id": f"b{n}", "lat": LYON[0] + km * KM, "lon": LYON[1] + n / 100}
            | flags(n, turn)
            for n, km in enumerate(kms)
            if not np.isnan(km)
        ]
        files[f"{turn:03}.json"] = feed("bikes", rows, 1_651_485_600 + turn * step)
    return files


def track(step, *points):
    """Return the kilometres at each snapshot of an hour, given some by the minute."""
    return np.interp(np.arange(0, 3601, step) / 60, *zip(*points, strict=True))


def rides(log):
    ends = (log.trips[["start_lat", "end_lat"]] - LYON[0]) / KM
    return sorted(ends.round(1).to_numpy().tolist())


@pytest.mark.parametrize("step", [30, 60, 120, 300])
def test_a_ride_is_one_trip(tmp_path, step):
    twice = track(step, (5, 0), (20, 3), (35, 3), (50, 1))
    red_light = track(step, (10, 0), (18, 2), (19, 2), (30, 4))
    log = load(tmp_path, snapshots([twice, red_light, track(step, (0, 1))], step))
    assert rides(log) == [[0, 3], [0, 4], [3, 1]]
    assert sorted(log.trips["minutes"]) == pytest.approx([15, 15, 20], abs=step / 60 * 1.5)
    assert log.in_feed == {"": 3}


def test_a_ride_that_returns_is_a_round_trip(tmp_path):
    assert rides(load(tmp_path, snapshots([track(120, (10, 0), (20, 2), (30, 0))], 120))) == [
        [0, 0]
    ]


@pytest.mark.parametrize("step", [120, 1200])
def test_a_ride_that_is_marked_as_reserved(tmp_path, step):
    def flags(bike, turn):
        return {"is_reserved": 2 < turn * step / 60 < 50}

    assert rides(load(tmp_path, snapshots([track(step, (6, 0), (50, 5))], step, flags))) == [[0, 5]]


def test_a_ride_with_a_gap_in_the_feed(tmp_path):
    ridden = track(60, (10, 0), (30, 4))
    ridden[[17, 23, 24]] = np.nan
    assert rides(load(tmp_path, snapshots([ridden], 60))) == [[0, 4]]


def test_a_vehicle_under_way_is_not_available(tmp_path):
    save(tmp_path, snapshots([track(300, (10, 0), (30, 4)), track(300, (0, 0))], 300))
    totals = fleetsweep.flows(tmp_path).groupby("time").sum(numeric_only=True)
    assert totals["available"].tolist() == [2] * 3 + [1] * 3 + [2] * 7
    assert (totals["outflow"].sum(), totals["inflow"].sum()) == (1, 1)


def test_a_poor_gps_fix_is_no_ride(tmp_path):
    save(tmp_path, snapshots(np.random.default_rng(1).uniform(0, 0.14, (5, 31)), 120))
    assert (fleetsweep.flows(tmp_path).groupby("time")["available"].sum() == 5).all()


@pytest.mark.parametrize("step", [300, 600, 3600])
def test_trips_that_follow_each_other_by_chance_stay_apart(tmp_path, step):
    moves = np.random.default_rng(2).random((30, 12)) < 0.25
    tracks = np.hstack([np.zeros((30, 1)), moves.cumsum(axis=1) * 0.8])
    assert len(load(tmp_path, snapshots(tracks, step)).trips) == moves.sum()
