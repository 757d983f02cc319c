"""How a worker's results reach the store: directly if it can see the store, else by the driver."""

import time
from dataclasses import dataclass

from fleetsweep.core.errors import FleetsweepError
from fleetsweep.storage.locations import open_objects
from fleetsweep.storage.objects import Blobs

_SECONDS_BETWEEN_TRIES = 60.0
_failed_at: dict[str, float] = {}


@dataclass(frozen=True)
class Destination:
    location: str
    claim: str
    """The key of the driver's lock. A worker that can read it sees the driver's own store."""
    endpoint: str | None


def deliver(destination: Destination | None, blobs: Blobs) -> Blobs:
    """Commit the blobs if possible, and return those that are left for the driver to commit."""
    if destination is None:
        return blobs
    if time.monotonic() - _failed_at.get(destination.claim, -1e9) < _SECONDS_BETWEEN_TRIES:
        return blobs
    options = {"endpoint_url": destination.endpoint} if destination.endpoint else {}
    try:
        objects = open_objects(destination.location, options)
        if objects.read(destination.claim) is not None:
            objects.commit(blobs)
            return {}
    except FleetsweepError:
        pass
    _failed_at[destination.claim] = time.monotonic()
    return blobs
