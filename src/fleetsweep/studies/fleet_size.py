"""The largest fleet for which the studies' answers can be trusted."""

from fleetsweep.core.arrays import Ints
from fleetsweep.core.errors import check_limit

MAX_FLEET = 10_000_000
"""The most vehicles, all types together, in the relocation and staff studies.

The tree model's big-M coefficients grow with the fleet, and at ten times this size they exceed what
the solver's tolerances can resolve. The staff study's predictors hold counts as 32-bit floats,
which are exact up to about 16 million.
"""


def check_fleet(
    counts: Ints, fix: str = "Lower its count or fleet.scale.", limit: int = MAX_FLEET
) -> None:
    """Raise `InputError`, ending in the advice `fix`, if the counts add up to more than `limit`."""
    check_limit(int(counts.sum()), limit, "The fleet has {} vehicles", fix)
