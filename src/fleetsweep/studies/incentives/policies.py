"""The policies, and what each makes of one day."""

from fleetsweep.studies.incentives.day import CHANGES, OfferTerms, RequestDay
from fleetsweep.studies.incentives.flow import Dispatch, best_dispatch
from fleetsweep.studies.incentives.lagrangian import mixed_dispatch

BASELINE, MIXED = "none", "any"
POLICIES: dict[str, tuple[int, ...]] = {
    BASELINE: (),
    **{name: (change,) for change, name in enumerate(CHANGES)},
    MIXED: tuple(range(len(CHANGES))),
}
"""The changes that each policy may offer. The last one that a case includes is recommended."""


def dispatch_under(
    policy: str, day: RequestDay, terms: OfferTerms, gap: float
) -> tuple[Dispatch, float]:
    """Return the policy's dispatch of one day, and a proven bound on its profit."""
    offers = terms.offers(day, POLICIES[policy])
    if policy == MIXED:
        return mixed_dispatch(day, offers, gap)
    dispatch = best_dispatch(day, offers)
    return dispatch, dispatch.profit(day)
