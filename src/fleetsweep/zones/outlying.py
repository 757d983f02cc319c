"""Finding cells outside the service area by DBSCAN (Szwed, Skrzyński and Wąs 2026, section 4.1)."""

import numpy as np
from sklearn.cluster import DBSCAN

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.zones.cells import trip_ends_by_cell
from fleetsweep.zones.settings import ZoneSettings

_FEWEST_CELLS = 3
"""A cell starts a cluster if this many cells, itself included, are within reach."""
_NOISE = -1
_COSTLY_SHARE = 0.05


def outlying_cells(
    points: Floats, touching_km: float, ends: list[Ints], settings: ZoneSettings, remarks: Remarks
) -> Bools:
    """Mark the cells that `zones.drop` leaves out, and report the trips that go with them.

    `touching_km` is the longest distance between the centres of two cells that touch.
    """
    nothing = np.zeros(len(points), bool)
    if settings.drop == "none":
        return nothing
    reach = max(settings.cluster_km, 1.001 * touching_km)
    cluster = DBSCAN(eps=reach, min_samples=_FEWEST_CELLS).fit_predict(points)
    dropped: Bools = cluster == _NOISE
    if settings.drop == "detached" and not dropped.all():
        visits = trip_ends_by_cell(ends, len(points))
        dropped = cluster != np.bincount(cluster + 1, visits)[1:].argmax()
    lost = int((dropped[ends[0]] | dropped[ends[1]]).sum())
    share = lost / len(ends[0])
    if share == 1:
        remarks.warn(
            "No trip stays within a cluster of cells, so no cell is dropped as outlying. "
            "Raise zones.cluster_km or lower zones.resolution."
        )
        return nothing
    text = (
        f"Dropped {counted(int(dropped.sum()), f'{settings.drop} cell')} of {len(points):,}, and "
        f"with them {counted(lost, 'trip')} ({share:.1%} of the log)."
    )
    if share > _COSTLY_SHARE:
        remarks.warn(f'{text} To keep them, raise zones.cluster_km or set zones.drop = "none".')
    elif lost:
        remarks.note(text)
    return dropped
