"""Classes of colour for a map. Lightness alone orders them, so they survive print in grey."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.reports.formats import number
from fleetsweep.reports.page.parts import LegendEntry
from fleetsweep.reports.page.plotting import round_step

_RAMP = ("#f1eee7", "#fbe3b4", "#f8c377", "#f09a48", "#dc6f2a", "#ad4a16")
_NO_VALUE = "#ffffff"


@dataclass(frozen=True)
class Shading:
    breaks: list[float]

    @classmethod
    def of(cls, values: Floats) -> "Shading":
        known = values[np.isfinite(values)]
        if not len(known) or known.min() == known.max():
            return cls([])
        low, high = float(known.min()), float(known.max())
        if low >= 0 and np.median(known) < high / 8:
            return cls(_doubling_breaks(high))
        step = round_step((high - low) / (len(_RAMP) - 1))
        multiples = np.arange(np.floor(low / step) + 1, np.floor(high / step) + 1)
        return cls((step * multiples).round(12).tolist())

    @property
    def colors(self) -> list[str]:
        """The colour of each class, followed by the colour for a zone with no value."""
        places = np.linspace(0, len(_RAMP) - 1, len(self.breaks) + 1).round().astype(int)
        return [*(_RAMP[place] for place in places), _NO_VALUE]

    def classes(self, values: Floats) -> Ints:
        found = np.searchsorted(self.breaks, values, side="right")
        return np.where(np.isfinite(values), found, len(self.breaks) + 1)

    def keys(self) -> list[LegendEntry]:
        if not self.breaks:
            return [LegendEntry("the same everywhere", self.colors[0])]
        edges = [number(edge) for edge in self.breaks]
        names = [f"under {edges[0]}", *map(" to ".join, pairwise(edges)), f"{edges[-1]} or more"]
        return [LegendEntry(name, color) for name, color in zip(names, self.colors, strict=False)]


def _doubling_breaks(high: float) -> list[float]:
    """Return breaks such as 1, 2, 5 and 10, for skewed values where a few zones dominate."""
    power = 10.0 ** np.floor(np.log10(high))
    series = [float(power * times / 100) for times in (1, 2, 5, 10, 20, 50, 100, 200, 500)]
    return [edge for edge in series if edge <= high][1 - len(_RAMP) :]
