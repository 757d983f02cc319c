import gzip
import json

import h3
import numpy as np
import pytest

from fleetsweep import InputError
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.zones.road_file import read_roads
from fleetsweep.zones.roads import measure_roads
from tests.zones.towns import (
    collection,
    grouped,
    members,
    road,
    round_trips,
    sets,
    street,
)

NORTH, SOUTH = street(4), street(4, row=1)
BANKS = road(*NORTH), road(*SOUTH)


def km(*cells):
    points = [h3.cell_to_latlng(cell) for cell in cells]
    return sum(map(h3.great_circle_distance, points, points[1:]))


def test_zones_keep_to_their_bank_of_a_river(tmp_path):
    rides = round_trips(NORTH + SOUTH)
    (tmp_path / "roads.geojson").write_text(collection(*BANKS))
    with_roads = grouped(rides, tmp_path, max_cells=4, roads="roads.geojson")
    without = grouped(rides, max_cells=4)
    assert members(with_roads) == sets(NORTH, SOUTH) != members(without)
    assert "adjacency stands in" in " ".join(without.remarks.notes)
    assert "adjacency stands in" not in " ".join(with_roads.remarks.notes)


def test_the_way_between_cells_goes_over_the_bridge(tmp_path):
    bridge = road(NORTH[0], SOUTH[0])
    (tmp_path / "roads").write_text(collection(*BANKS, bridge, bridge))
    cells = np.array([int(cell, 16) for cell in NORTH + SOUTH])
    pairs = np.array([(0, 1), (0, 4), (1, 5), (3, 7)])
    ways, lengths = measure_roads(read_roads(tmp_path / "roads"), cells, pairs, Remarks())
    detour = km(NORTH[1], NORTH[0], SOUTH[0], SOUTH[1])
    expected = [km(*NORTH[:2]), km(NORTH[0], SOUTH[0]), detour, np.inf]
    assert ways == pytest.approx(expected, rel=1e-4)
    assert lengths[2:4] == pytest.approx([km(*NORTH[:2]), km(*NORTH[:2]) / 2], rel=0.1)


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress(collection(*BANKS).encode()),
        collection(*BANKS).encode("utf-16"),
        collection(*BANKS, {"geometry": None, "name": "?"}).replace("?", "Vägen").encode("cp1252"),
        "".join(f"\x1e{json.dumps(bank)}\r\n" for bank in BANKS).encode("utf-8-sig"),
        json.dumps(
            {
                "type": "MultiLineString",
                "coordinates": [[[*at, 35] for at in b["geometry"]["coordinates"]] for b in BANKS],
            }
        ).encode(),
    ],
    ids=["gzip", "utf-16", "code page", "sequence", "with heights"],
)
def test_roads_are_read_as_they_are_saved(tmp_path, saved):
    (tmp_path / "roads").write_bytes(saved)
    roads = read_roads(tmp_path / "roads")
    assert roads.starts.tolist() == [list(h3.cell_to_latlng(c)) for c in NORTH[:3] + SOUTH[:3]]
    assert roads.ends.tolist() == [list(h3.cell_to_latlng(c)) for c in NORTH[1:] + SOUTH[1:]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no LineString"),
        ('{"type": "Point", "coordinates": [2, 48]}', "has no LineString"),
        ("a,b\n1,2", "is not valid JSON"),
        ('{"type": "LineString", "coordinates": [2, 48]}', r"the coordinates \[2, 48\]"),
        ('{"type": "LineString", "coordinates": [[5e5, 6e6], [5e5, 7e6]]}', "no place in degrees"),
        ('{"type": "LineString", "coordinates": [[2, 48], [null, 49]]}', r"\[nan, 49.0\]"),
        ('{"type": "LineString", "coordinates": [[48.8, 2.3], [48.9, 2.4]]}', "the same city"),
    ],
)
def test_a_bad_road_file_is_explained(tmp_path, text, message):
    (tmp_path / "roads").write_text(text)
    with pytest.raises(InputError, match=f"zones.roads: .*{message}"):
        grouped(round_trips(NORTH), tmp_path, roads="roads")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b'{"features": [' * 60 + b"]}" * 60, "nested more than 100 levels deep"),
        (b'{"features": [' + b"{}," * 3_000_000, "more than 5,000,000 JSON values, the limit"),
    ],
    ids=["deep", "many values"],
)
def test_a_road_file_past_the_limits_on_json_is_refused(tmp_path, text, message):
    (tmp_path / "roads").write_bytes(gzip.compress(text))
    with pytest.raises(InputError, match=f"zones.roads: .*roads.* {message}"):
        read_roads(tmp_path / "roads")
