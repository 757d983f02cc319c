"""Grouping the cells of a trip log into zones, by the method that `zones.method` names."""

import h3.api.basic_int as h3
import numpy as np
import pandas as pd
from sklearn.cluster import AgglomerativeClustering, BisectingKMeans, KMeans
from threadpoolctl import threadpool_limits

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.zones.cells import (
    centres_of,
    points_km,
    straight_km,
    touching,
    trip_cells,
    trip_ends_by_cell,
)
from fleetsweep.zones.groups import Grouping, zone_named
from fleetsweep.zones.outlying import outlying_cells
from fleetsweep.zones.road_file import read_roads
from fleetsweep.zones.roads import measure_roads
from fleetsweep.zones.series import Occupancy
from fleetsweep.zones.settings import Method, ZoneSettings
from fleetsweep.zones.similarity import CellGraph, group_by_similarity

MAX_CELLS = 10_000
_RESTARTS = 10


def group_cells(trips: pd.DataFrame, settings: ZoneSettings, files: InputFiles) -> Grouping:
    """Drop the outlying cells and group the others.

    Without `zones.count`, every method makes as many zones as `similarity` ends with.

    Raises:
        InputError: There are too many cells, or fewer than `zones.count`.
    """
    remarks = Remarks()
    cells, ends = trip_cells(trips, settings.resolution)
    if len(cells) > MAX_CELLS:
        raise InputError(
            f"The trips fall in {len(cells):,} cells, and zones.method can group {MAX_CELLS:,}. "
            f"Lower zones.resolution (now {settings.resolution})."
        )
    points = points_km(*centres_of(cells).T)
    touching_km = straight_km(points, touching(cells)).max(initial=0)
    kept = ~outlying_cells(points, touching_km, ends, settings, remarks)
    count = settings.count
    if count and count > kept.sum():
        raise InputError(
            f"zones.count is {count:,}, but there are only {counted(kept.sum(), 'cell')} to group. "
            "Lower it, or raise zones.resolution."
        )
    if settings.method == "similarity" or count is None:
        graph = _cell_graph(trips, cells, ends, kept, settings, files, remarks)
        labels = group_by_similarity(graph, settings)
        count = len(np.unique(labels))
    if settings.method != "similarity":
        labels = _group_by_place(points[kept], settings.method, count)
    zones = _named(cells[kept], trip_ends_by_cell(ends, len(cells))[kept], labels)
    _describe(labels, settings, remarks)
    return Grouping(zones, tuple(map(h3.int_to_str, cells[~kept].tolist())), remarks)


def _cell_graph(
    trips: pd.DataFrame,
    cells: Ints,
    ends: list[Ints],
    kept: Bools,
    settings: ZoneSettings,
    files: InputFiles,
    remarks: Remarks,
) -> CellGraph:
    occupancy = Occupancy(trips, ends[0], ends[1], len(cells))
    patterns = occupancy.usual_vehicles()[kept], occupancy.usual_departures()[kept]
    cells = cells[kept]
    points, pairs = points_km(*centres_of(cells).T), touching(cells)
    if settings.roads is None:
        if settings.method == "similarity":
            remarks.note(
                "There is no zones.roads, so adjacency stands in for road distance: any cells "
                "that touch may be joined, even across a river or a railway."
            )
        return CellGraph(cells, points, pairs, np.ones(len(pairs)), np.zeros(len(cells)), *patterns)
    path = files.one(settings.roads, "zones.roads")
    roads = files.shared(("roads", path), lambda: read_roads(path))
    road_km, road_length = measure_roads(roads, cells, pairs, remarks)
    linked = np.isfinite(road_km)
    return CellGraph(cells, points, pairs[linked], road_km[linked], road_length, *patterns)


def _group_by_place(points: Floats, method: Method, count: int) -> Ints:
    """Cluster cells by their coordinates alone. These methods are baselines for `similarity`."""
    if count == len(points):
        return np.arange(count)
    if method == "k-means":
        model = KMeans(count, n_init=_RESTARTS, random_state=0)
    elif method == "bisecting-k-means":
        model = BisectingKMeans(count, n_init=_RESTARTS, random_state=0)
    else:
        model = AgglomerativeClustering(count, linkage=method.removesuffix("-linkage"))
    # Distances on a grid often tie, and threads would break the ties by rounding errors.
    with threadpool_limits(1):
        return np.asarray(model.fit_predict(points - points.mean(axis=0)))


def _named(cells: Ints, visits: Ints, labels: Ints) -> tuple[str, ...]:
    members: dict[int, list[str]] = {}
    for place in np.argsort(-visits, kind="stable"):
        members.setdefault(int(labels[place]), []).append(h3.int_to_str(int(cells[place])))
    return tuple(sorted(map(zone_named, members.values())))


def _describe(labels: Ints, settings: ZoneSettings, remarks: Remarks) -> None:
    sizes = np.unique(labels, return_counts=True)[1]
    remarks.note(
        f'zones.method = "{settings.method}" made {counted(len(sizes), "zone")} from '
        f"{counted(len(labels), 'cell')}. The largest has {sizes.max():,}."
    )
    if settings.count and len(sizes) > settings.count:
        remarks.warn(
            f"zones.count is {settings.count:,}, but no more neighbours fit together at "
            f"{len(sizes):,} zones. Raise zones.max_cells, or lower zones.resolution."
        )
