"""The policies, and what each makes of one day."""

from fleetsweep._studies.incentives.day import CHANGES, Day, Terms
from fleetsweep._studies.incentives.flow import Dispatch, best_dispatch
from fleetsweep._studies.incentives.mixing import mixed_dispatch

BASELINE, MIXED = "none", "any"
POLICIES: dict[str, tuple[int, ...]] = {
    BASELINE: (),
    **{name: (change,) for change, name in enumerate(CHANGES)},
    MIXED: tuple(range(len(CHANGES))),
}
"""The changes that each may offer. Of those in a case, the last here is the recommended one."""


def dispatch_under(policy: str, day: Day, terms: Terms, gap: float) -> tuple[Dispatch, float]:
    """With it comes a proven bound on the day's profit under that policy."""
    offers = terms.offers(day, POLICIES[policy])
    if policy == MIXED:
        return mixed_dispatch(day, offers, gap)
    dispatch = best_dispatch(day, offers)
    return dispatch, dispatch.profit(day)
