"""A simulated city with known demand and too few vehicles, which logs only the trips it serves."""

import heapq
from dataclasses import dataclass
from pathlib import Path

import h3
import numpy as np
import pandas as pd

from fleetsweep.core.files import InputFiles
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings

ZONES = sorted(h3.grid_disk(h3.latlng_to_cell(48.85, 2.35, 8), 2))
POINTS = np.array([h3.cell_to_latlng(zone) for zone in ZONES])
PERIODS = 12
FIRST_DAY = np.datetime64("2024-04-01", "s")
OPENINGS_PER_REQUEST = 4
EVIDENCE = {
    "raw counts": {"correct": False, "smoothing": 0.0},
    "vehicle ids": {},
    "snapshots": {"snapshots": ["snapshots.parquet"]},
    "openings": {"openings": ["openings.parquet"]},
    "openings, known ratio": {"openings": ["openings.parquet"], "openings_per_request": 4.0},
}


@dataclass
class ScarceCity:
    folder: Path
    truth: np.ndarray
    """Requests a day by period and origin."""

    def fitted(self, evidence: str) -> np.ndarray:
        demand = {"period_minutes": 120, **EVIDENCE[evidence]}
        settings = CitySettings(study="x", trips={"files": ["trips.parquet"]}, demand=demand)
        city = fit_city(settings, {"bike": VehicleSettings()}, InputFiles(self.folder))
        assert city.attrs["zones"] == ZONES
        rates = np.zeros_like(self.truth)
        np.add.at(
            rates, (city["cell_period"].values, city["cell_origin"].values), city["rate"].values
        )
        return rates

    def error(self, evidence: str) -> float:
        """Absolute errors over all periods and zones, as a share of true demand."""
        return np.abs(self.fitted(evidence) - self.truth).sum() / self.truth.sum()


def simulate(folder: Path, seed: int, vehicles: int = 150, days: int = 56) -> ScarceCity:
    rng = np.random.default_rng(seed)
    profile = np.array([0.2, 0.1, 0.4, 1.5, 1.8, 1, 1.2, 1.2, 1.8, 1.5, 0.9, 0.5])
    truth = 3 * np.outer(profile, rng.uniform(0.5, 1.5, len(ZONES)))
    truth *= rng.lognormal(0, 0.25, truth.shape)
    appeal = rng.uniform(0.5, 1.5, len(ZONES))
    time, origin = _arrivals(truth, days, rng)
    destination = rng.choice(len(ZONES), len(time), p=appeal / appeal.sum())
    end = time + rng.integers(300, 1500, len(time))
    bike, seen = _serve(time, end, origin, destination, vehicles)
    trips = {
        "start_time": FIRST_DAY + time,
        "end_time": FIRST_DAY + end,
        "bike_id": bike,
        **_place("start_", origin),
        **_place("end_", destination),
    }
    pd.DataFrame(trips)[bike >= 0].to_parquet(folder / "trips.parquet", index=False)
    for name, (moment, zone) in (
        ("snapshots", np.array(seen).T),
        ("openings", _arrivals(OPENINGS_PER_REQUEST * truth, days, rng)),
    ):
        table = pd.DataFrame({"time": FIRST_DAY + moment, **_place("", zone)})
        table.to_parquet(folder / f"{name}.parquet")
    return ScarceCity(folder, truth)


def _place(prefix, zone):
    return {f"{prefix}lat": POINTS[zone, 0], f"{prefix}lon": POINTS[zone, 1]}


def _arrivals(rates, days, rng):
    counts = rng.poisson(rates, (days, *rates.shape))
    slot, zone = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(ZONES))
    time = slot * 7200 + rng.integers(7200, size=len(slot))
    order = np.argsort(time, kind="stable")
    return time[order], zone[order]


def _serve(time, end, origin, destination, vehicles):
    """Each request's bike or -1, and every half hour the zones that have one."""
    parked = [list(range(zone, vehicles, len(ZONES))) for zone in range(len(ZONES))]
    riding, bikes, seen = [], np.full(len(time), -1), []
    looks = ((moment, -1) for moment in range(900, time[-1], 1800))
    for now, request in heapq.merge(looks, zip(time.tolist(), range(len(time)), strict=True)):
        while riding and riding[0][0] <= now:
            _, zone, bike = heapq.heappop(riding)
            parked[zone].append(bike)
        if request < 0:
            seen += [(now, zone) for zone, waiting in enumerate(parked) if waiting]
        elif parked[origin[request]]:
            bikes[request] = parked[origin[request]].pop(0)
            heapq.heappush(riding, (end[request], destination[request], bikes[request]))
    return bikes, seen
