"""Small made-up towns, cell by cell."""

import json

import h3
import numpy as np
import pandas as pd

from fleetsweep.core.files import InputFiles
from fleetsweep.zones.groups import cells_in
from fleetsweep.zones.settings import ZoneSettings
from fleetsweep.zones.zoning import group_trips

MIDDLE = h3.latlng_to_cell(48.85, 2.35, 8)


def street(length, row=0):
    """Cells in a straight line."""
    i, j = h3.cell_to_local_ij(MIDDLE, MIDDLE)
    return [h3.local_ij_to_cell(MIDDLE, i + step, j + row) for step in range(length)]


def trips_of(rides):
    """From (origin cell, destination cell, hour since the first midnight), of 10 minutes each."""
    origins, destinations, hours = zip(*sorted(rides, key=lambda ride: ride[2]), strict=True)
    start = np.datetime64("2024-04-01", "s") + np.round(np.array(hours) * 3600).astype(int)
    trips = pd.DataFrame({"start": start, "end": start + 600, "vehicle": -1})
    for side, cells in (("start", origins), ("end", destinations)):
        trips[[f"{side}_lat", f"{side}_lon"]] = [h3.cell_to_latlng(cell) for cell in cells]
        trips[f"{side}_name"] = ""
    return trips


def round_trips(cells, hour=8):
    return [(cell, cell, hour) for cell in cells]


def grouped(rides, folder=None, **settings):
    given = ZoneSettings(**{"method": "similarity"} | settings)
    return group_trips(trips_of(rides), given, InputFiles(folder))


def members(grouping):
    return {frozenset(cells_in(zone)) for zone in grouping.zones}


def sets(*groups):
    return set(map(frozenset, groups))


def road(*cells):
    """A GeoJSON feature through the centres of the cells."""
    points = [h3.cell_to_latlng(cell)[::-1] for cell in cells]
    return {"type": "Feature", "geometry": {"type": "LineString", "coordinates": points}}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})
