from functools import cache
from itertools import combinations

import h3
import numpy as np
import pytest

from fleetsweep import InputError
from fleetsweep.core import extras
from fleetsweep.zones.cells import centres_of, points_km, touching
from fleetsweep.zones.settings import SimilarityWeights, ZoneSettings
from fleetsweep.zones.similarity import CellGraph, group_by_similarity
from fleetsweep.zones.warping import dtw_distance
from fleetsweep.zones.zoning import zone_trips
from tests.zones.towns import (
    MIDDLE,
    grouped,
    members,
    round_trips,
    sets,
    street,
    trips_of,
)

COMPARISONS = [
    "k-means",
    "bisecting-k-means",
    "average-linkage",
    "complete-linkage",
    "ward-linkage",
]


def plain_warping(first, second):
    @cache
    def best(i, j):
        before = [(a, b) for a, b in ((i - 1, j), (i, j - 1), (i - 1, j - 1)) if min(a, b) >= 0]
        return abs(first[i] - second[j]) + min((best(*step) for step in before), default=0)

    return best(len(first) - 1, len(second) - 1)


def plain_algorithm(area, weights, most):
    """Algorithm 1 with every distance found anew in every round, for zones too small to enclose."""
    roads = {
        frozenset(pair): km for pair, km in zip(area.pairs.tolist(), area.road_km, strict=True)
    }

    def distances(a, b):
        apart = area.points[a].mean(axis=0) - area.points[b].mean(axis=0)
        return [
            min(roads.get(frozenset((i, j)), np.inf) for i in a for j in b),
            abs(area.road_length[a].mean() - area.road_length[b].mean()),
            len(a) * len(b) / (len(a) + len(b)) * apart @ apart,
            dtw_distance(area.vehicles[a].sum(axis=0), area.vehicles[b].sum(axis=0)),
            dtw_distance(area.departures[a].sum(axis=0), area.departures[b].sum(axis=0)),
        ]

    zones = [[cell] for cell in range(len(area.cells))]
    while True:
        pairs = [(a, b, distances(a, b)) for a, b in combinations(zones, 2)]
        pairs = [pair for pair in pairs if np.isfinite(pair[2][0])]
        largest = np.max([pair[2] for pair in pairs], axis=0)
        fitting = [(weights @ (d / largest), a, b) for a, b, d in pairs if len(a + b) <= most]
        if not fitting:
            return sets(*zones)
        _, a, b = min(fitting)
        zones = [zone for zone in zones if zone not in (a, b)] + [a + b]


def test_warping_agrees_with_its_definition():
    rng = np.random.default_rng(0)
    for _ in range(20):
        first, second = rng.random(rng.integers(1, 9)), rng.random(rng.integers(1, 9))
        assert dtw_distance(first, second) == pytest.approx(plain_warping(first, second))


@pytest.mark.parametrize("seed", range(5))
def test_similarity_agrees_with_the_algorithm_as_printed(seed):
    rng = np.random.default_rng(seed)
    cells = rng.choice([int(cell, 16) for cell in h3.grid_disk(MIDDLE, 2)], 16, replace=False)
    pairs, weights, most = touching(cells), rng.choice([0.5, 1, 2], 5), 3 + seed % 3
    measures = rng.random(len(pairs)), rng.random(16), *rng.random((2, 16, 6))
    area = CellGraph(cells, points_km(*centres_of(cells).T), pairs, *measures)
    named = SimilarityWeights(**dict(zip(SimilarityWeights.model_fields, weights, strict=True)))
    labels = group_by_similarity(area, ZoneSettings(max_cells=most, weights=named))
    found = sets(*(np.flatnonzero(labels == label).tolist() for label in labels))
    assert found == plain_algorithm(area, weights, most)


def test_homes_and_jobs_are_kept_apart_where_k_means_mixes_them():
    homes, jobs = street(4), street(4, row=1)
    rides = [(home, job, 8) for home, job in zip(homes, jobs, strict=True)]
    rides += [(job, home, 17) for home, job, _ in rides]
    assert members(grouped(rides, max_cells=4)) == sets(homes, jobs)
    assert members(grouped(rides, max_cells=4, method="k-means")) != sets(homes, jobs)


def test_an_enclosed_zone_is_absorbed_past_the_limit():
    ring = h3.grid_ring(MIDDLE, 1)
    rides = round_trips(ring) + 50 * round_trips([MIDDLE])
    weights = {"shape": 0}
    assert members(grouped(rides, weights=weights)) == sets([MIDDLE, *ring])
    assert members(grouped(rides[1:], weights=weights, max_cells=5)) == sets([MIDDLE], ring[1:])


@pytest.mark.parametrize("method", COMPARISONS)
def test_the_comparisons_make_as_many_zones_as_asked_or_as_similarity_does(method):
    rides = round_trips(h3.grid_disk(MIDDLE, 2))
    assert len(grouped(rides, method=method).zones) == len(grouped(rides).zones)
    apart = street(3), street(3, row=9)
    assert members(grouped(round_trips(apart[0] + apart[1]), method=method, count=2)) == sets(
        *apart
    )


def test_similarity_stops_at_the_count_or_says_why_it_cannot():
    rides = round_trips(street(8))
    assert len(grouped(rides, count=6).zones) == 6
    assert "Raise zones.max_cells" in grouped(rides, count=1).remarks.warnings[0]
    with pytest.raises(InputError, match=r"zones\.count is 9, but there are only 8 cells"):
        grouped(rides, count=9)


@pytest.mark.parametrize(
    ("drop", "cells", "said"),
    [
        ("isolated", 8, "Dropped 1 isolated cell of 9, and with them 1 trip (2.4% of the log)."),
        ("detached", 3, "Dropped 6 detached cells of 9, and with them 6 trips (14.3% of the log)."),
    ],
)
def test_dropping_says_what_it_costs(drop, cells, said):
    busy, suburb, lone = street(3), street(5, row=9), street(1, row=-9)
    rides = 12 * round_trips(busy) + round_trips(suburb) + [(busy[0], lone[0], 9)]
    grouping = grouped(rides, drop=drop)
    assert sum(map(len, members(grouping))) == cells == 9 - len(grouping.outlying)
    remarks = grouping.remarks.warnings if drop == "detached" else grouping.remarks.notes
    assert remarks[0].startswith(said)
    assert not grouped(rides, drop="none").outlying
    assert not grouped(rides, drop=drop, cluster_km=20).outlying


def test_every_trip_has_a_zone_and_no_meeting_point_lies_in_a_dropped_cell():
    town, lone = street(4), street(1, row=-9)
    trips = trips_of(round_trips(town) + 9 * round_trips(lone, hour=9))
    zoning = zone_trips(trips, ZoneSettings(method="similarity"))
    assert zoning.origin.tolist() == zoning.destination.tolist() == [0] * 13
    assert h3.latlng_to_cell(zoning.lat[0], zoning.lon[0], 8) in town
    kept, inside = zoning.without_outlying(trips)
    assert len(kept.origin) == len(inside) == 4


@pytest.mark.parametrize("method", ["similarity", "k-means", "ward-linkage"])
def test_a_town_of_one_cell_keeps_it(method):
    assert grouped(round_trips([MIDDLE]), method=method).zones == (MIDDLE,)


def test_grouping_asks_for_its_extra_and_refuses_merged_cells(monkeypatch):
    with pytest.raises(ValueError, match="Set merge_below = 0"):
        ZoneSettings(method="k-means", merge_below=0.5)
    monkeypatch.setattr(extras, "find_spec", lambda module: None)
    with pytest.raises(InputError, match="needs the extra `zoning`"):
        grouped(round_trips(street(3)))
