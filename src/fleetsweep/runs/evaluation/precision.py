"""Sequential sampling for `scenarios.gain_precision`.

Each new number of scenarios depends only on the values so far, and never on timing.
"""

import math
import warnings

from fleetsweep.core.moments import Moments, paired_scenarios
from fleetsweep.runs.coroutines import result_of
from fleetsweep.runs.driver_case import DriverCase
from fleetsweep.runs.keys import describe_swept
from fleetsweep.runs.preparation import has_sampled_gains
from fleetsweep.storage.manifest import CaseRecord
from fleetsweep.storage.store import Store

# Aiming a little beyond the estimate saves a last short round.
_MARGIN = 1.1
_MOST_GROWTH = 8


async def next_target(case: DriverCase, store: Store) -> int:
    """Return how many test scenarios the case should have, now that it has met its target."""
    record, asked = case.prepared.record, case.prepared.settings.scenarios
    target, block_size = case.ledger.target, case.cell.block_size
    if asked.gain_precision is None or not has_sampled_gains(record) or case.ledger.failures:
        return target
    half_width = await result_of(case.writer.later(_widest_half_width, store, record))
    if half_width <= asked.gain_precision:
        return target
    # An interval narrows with the square root of the number of scenarios.
    ratio = _MOST_GROWTH if math.isnan(half_width) else half_width / asked.gain_precision
    growth = min(_MARGIN * min(ratio, _MOST_GROWTH) ** 2, _MOST_GROWTH)
    if target >= asked.max_test:
        where = f"{describe_swept(record.swept)}: " if record.swept else ""
        warnings.warn(
            f"{where}scenarios.max_test stopped "
            f"the run at {target:,} test scenarios, with a gain known to within {half_width:.3g} "
            f"rather than {asked.gain_precision:g}. Raise it and run again to add more.",
            stacklevel=1,
        )
        return target
    return min(math.ceil(target * growth / block_size) * block_size, asked.max_test)


def _widest_half_width(store: Store, case: CaseRecord) -> float:
    """Return the largest half-width of a gain in the main metric, or NaN with too few scenarios."""
    gains = Moments(len(case.policies))
    for slab in paired_scenarios(store.slabs(case, case.metrics[0].name, store.progress(case))):
        gains.add(slab - slab[case.policies.index(case.baseline)])
    return float(gains.estimate().half_width.max())
