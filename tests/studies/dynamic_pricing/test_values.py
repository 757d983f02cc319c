import numpy as np
import pandas as pd
import pytest

from fleetsweep.inputs.remarks import Remarks
from fleetsweep.scenarios.sample import sample_of
from fleetsweep.scenarios.settings import CitySettings
from fleetsweep.studies.dynamic_pricing.grid import SpotGrid
from fleetsweep.studies.dynamic_pricing.histories import VehicleHistory, VehicleVisits
from fleetsweep.studies.dynamic_pricing.log_history import logged_history
from fleetsweep.studies.dynamic_pricing.values import KernelSmoother, vehicle_values

WEST, EAST = 10.70, 10.75


def test_values_are_the_papers_kernel_averages():
    rng = np.random.default_rng(0)
    points, at = rng.uniform(0, 3, (12, 2)), rng.uniform(0, 3, (300, 2))
    since, profit = rng.uniform(0, 1440, 300), rng.uniform(0, 20, 300)
    until = np.minimum(since + rng.exponential(100, 300), 1440)
    history = VehicleHistory(
        VehicleVisits(at, since, until, profit), VehicleVisits(at, since, since, profit)
    )
    kernel = KernelSmoother(points, 0.8, 50.0)
    values = vehicle_values(kernel.add(history, kernel.zero_sums()))
    times = np.arange(7.5, 1440, 15)[:, None]
    km = np.linalg.norm(points[:, None] - at, axis=2)[:, None]
    for name, end in (("idle_value", until), ("departing_value", since)):
        distance = np.hypot(0.8 / 50 * (np.clip(times, since, end) - times), km)
        weights = np.where(distance <= 0.8, 1 - (distance / 0.8) ** 2, 0.0)
        city = (weights @ profit).sum(axis=0) / weights.sum(axis=(0, 2))
        assert values[name] == pytest.approx((weights @ profit + city) / (weights.sum(axis=2) + 1))


def test_with_no_departure_to_go_by_leaving_costs_nothing():
    kernel = KernelSmoother(np.zeros((1, 2)), 1.0, 60.0)
    idle = VehicleVisits(np.zeros((1, 2)), np.zeros(1), np.full(1, 1440.0), np.full(1, 4.0))
    nobody = VehicleVisits(np.zeros((0, 2)), *np.zeros((3, 0)))
    values = vehicle_values(kernel.add(VehicleHistory(idle, nobody), kernel.zero_sums()))
    assert values["departing_value"] == pytest.approx(values["idle_value"])
    assert values["idle_value"] == pytest.approx(4.0)


def test_a_logged_history_follows_a_vehicle_within_each_day():
    start = pd.to_datetime(["2024-04-01 08:00", "2024-04-01 17:00", "2024-04-02 09:00"])
    start = start.append(pd.to_datetime(["2024-04-02 12:30"]))
    nothing = pd.Categorical([""] * 4)
    trips = pd.DataFrame(
        {"start": start, "end": start + pd.Timedelta(minutes=30), "vehicle": 0}
        | {"start_lat": 59.912345, "end_lat": 59.912345}
        # The operator takes it back west before the last trip.
        | {"start_lon": [WEST, EAST, WEST, WEST], "end_lon": [EAST, WEST, EAST, EAST]}
        | {"start_name": nothing, "end_name": nothing, "vehicle_type": nothing}
    )
    sample = sample_of(trips, CitySettings(study=""), {"bike": []}, Remarks())
    grid = SpotGrid.of(sample.zoning.zones)
    idle, departing = logged_history(sample, grid, np.array([1.0, 2.0, 4.0, 8.0]))
    west = grid.projection.points(np.array([59.912345]), np.array([WEST]))[0]

    def rows(seen):
        sides = np.where((seen.point == west).all(axis=1), "west", "east")
        return sorted(zip(sides, seen.since / 60, seen.until / 60, seen.later_profit, strict=True))

    assert rows(departing) == [
        ("east", 17, 17, 0),
        ("west", 8, 8, 2),
        ("west", 9, 9, 8),
        ("west", 12.5, 12.5, 0),
    ]
    assert rows(idle) == [
        ("east", 8.5, 17, 2),
        ("east", 9.5, 11, 8),
        ("east", 13, 24, 0),
        ("west", 0, 8, 3),
        ("west", 0, 9, 12),
        ("west", 11, 12.5, 8),
        ("west", 17.5, 24, 0),
    ]
