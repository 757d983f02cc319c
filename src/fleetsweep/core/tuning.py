"""What a study tells `tune` about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fleetsweep.core.arrays import Floats


@dataclass(frozen=True)
class Range:
    """The values of a setting to search, on a linear or a logarithmic scale."""

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class Tuning:
    """A study's defaults for `tune`. The user's options override each of them."""

    ranges: dict[str, Range] = field(default_factory=dict)
    """By dotted key, the settings to search."""
    policy: str | None = None
    """The policy to judge. Left out, the recommended one."""
    score: Callable[[Mapping[str, Floats]], Floats] | None = None
    """From that policy's metrics to a number per scenario, whose mean is maximised. It must be
    picklable. Left out, the main metric counts."""
    score_name: str = ""
    """What `score` computes, in a few words."""
