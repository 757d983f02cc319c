"""The length of road in each cell, and the distance by road between cells that touch."""

from typing import Any

import h3.api.basic_int as h3
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.cell_lookup import cells_of
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.zones.cells import centres_of, edge_km, points_km, straight_km
from fleetsweep.zones.road_file import Roads

LONGEST_DETOUR = 5
"""Cells count as separated if no road between them is within this multiple of their distance."""
_PIECES_PER_EDGE = 8
_MOST_PIECES = 10_000_000
_DECIMALS = 6
"""Ends that agree to about 10 cm are one junction."""


def measure_roads(
    roads: Roads, cells: Ints, pairs: Ints, remarks: Remarks
) -> tuple[Floats, Floats]:
    """Return each pair's km by road, infinite if it is separated, and each cell's km of road."""
    resolution = h3.get_resolution(int(cells[0]))
    edge = edge_km(resolution)
    centres = points_km(*centres_of(cells).T)
    pieces = _cut(_near(roads, centres, 2 * LONGEST_DETOUR * edge), edge / _PIECES_PER_EDGE)
    lengths, middles = _lengths(pieces), pieces.starts + _displacements(pieces) / 2
    cell = pd.Index(cells).get_indexer(pd.Index(cells_of(middles[:, 0], middles[:, 1], resolution)))
    road_length = np.bincount(cell[cell >= 0], lengths[cell >= 0], len(cells)).astype(np.float64)
    if not road_length.any():
        raise InputError(
            "zones.roads: no road lies in a cell with trips. Check that it is the same city, and "
            "that longitude comes before latitude."
        )
    if roadless := int((road_length == 0).sum()):
        remarks.warn(f"zones.roads has no road in {roadless:,} of {counted(len(cells), 'cell')}.")
    road_km = _shortest_paths(pieces, lengths, centres, pairs, edge)
    if separated := int(np.isinf(road_km).sum()):
        text = (
            f"zones.roads has no short way between {separated:,} of {len(pairs):,} pairs of cells"
        )
        if separated > len(pairs) / 2:
            remarks.warn(f"{text} that touch. Check that its lines share a point where roads meet.")
        else:
            remarks.note(f"{text} that touch, so these do not count as neighbours.")
    return road_km, road_length


def _lengths(roads: Roads) -> Floats:
    return np.asarray(np.linalg.norm(points_km(*roads.starts.T) - points_km(*roads.ends.T), axis=1))


def _displacements(roads: Roads) -> Floats:
    """Return each segment's end minus its start in degrees, allowing for the date line."""
    return (roads.ends - roads.starts + 180) % 360 - 180


def _near(roads: Roads, centres: Floats, reach_km: float) -> Roads:
    lengths = _lengths(roads)
    near = KDTree(centres).query(points_km(*roads.starts.T))[0] <= reach_km + lengths
    return Roads(roads.starts[near & (lengths > 0)], roads.ends[near & (lengths > 0)])


def _cut(roads: Roads, longest_km: float) -> Roads:
    """Cut roads into pieces so short that each lies about in one cell and near a graph node."""
    counts = np.ceil(_lengths(roads) / longest_km).astype(np.int64)
    if counts.sum() > _MOST_PIECES:
        raise InputError(
            "zones.roads has too much road for cells this small. Lower zones.resolution, or leave "
            "paths and service roads out of the file."
        )
    segment = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(segment)) - (counts.cumsum() - counts)[segment]
    starts = (
        roads.starts[segment] + _displacements(roads)[segment] * (number / counts[segment])[:, None]
    )
    ends = np.roll(starts, -1, axis=0)
    ends[counts.cumsum() - 1] = roads.ends
    return Roads(starts, ends)


def _network(pieces: Roads, lengths: Floats) -> tuple[Any, Floats]:
    """A graph in which every road is two-way, and the points of its nodes."""
    lat, lon = np.vstack([pieces.starts, pieces.ends]).round(_DECIMALS).T
    nodes, places = pd.factorize(lat + 1j * lon)
    start, end = nodes.reshape(2, -1)
    links = pd.DataFrame({"start": nodes, "end": np.append(end, start), "km": np.tile(lengths, 2)})
    # A sparse matrix would add up a road that is listed twice.
    links = links.drop_duplicates(["start", "end"])
    graph = csr_array((links["km"], (links["start"], links["end"])), shape=(len(places),) * 2)
    return graph, points_km(places.real, places.imag)


def _shortest_paths(
    pieces: Roads, lengths: Floats, centres: Floats, pairs: Ints, edge: float
) -> Floats:
    graph, nodes = _network(pieces, lengths)
    # A centre must not land on a scrap of road that leads nowhere, such as a yard.
    part = connected_components(graph, directed=False)[1]
    part_km = np.bincount(part, graph.sum(axis=1)) / 2
    usable = np.flatnonzero(part_km[part] >= min(2 * edge, part_km.max()))
    entry = usable[KDTree(nodes[usable]).query(centres)[1]]
    straight = straight_km(centres, pairs)
    road_km = np.zeros(len(pairs))
    for cell in np.unique(pairs[:, 0]):
        own = pairs[:, 0] == cell
        reached = dijkstra(graph, indices=entry[cell], limit=LONGEST_DETOUR * straight[own].max())
        road_km[own] = reached[entry[pairs[own, 1]]]
    return np.asarray(np.maximum(road_km, straight))
