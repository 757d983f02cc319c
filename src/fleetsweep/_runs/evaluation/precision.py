"""How many test scenarios `scenarios.gain_precision` asks for. It depends on the values alone."""

import math

from fleetsweep._core.settings import ScenarioSettings

# Aiming a little beyond the estimate saves a last short round.
_MARGIN = 1.1
_MOST_GROWTH = 8


def next_target(target: int, half_width: float, asked: ScenarioSettings, block_size: int) -> int:
    """The present target if the intervals are narrow enough, or `max_test` allows no more."""
    if asked.gain_precision is None or half_width <= asked.gain_precision:
        return target
    ratio = _MOST_GROWTH if math.isnan(half_width) else half_width / asked.gain_precision
    growth = min(_MARGIN * min(ratio, _MOST_GROWTH) ** 2, _MOST_GROWTH)
    whole_blocks = math.ceil(target * growth / block_size) * block_size
    return max(target, min(whole_blocks, asked.max_test))
