"""Each zone's stock before and after the plan, against its docks."""

import numpy as np
import pandas as pd

from fleetsweep.core.figures import StockLevels
from fleetsweep.inputs.remarks import counted
from fleetsweep.reports.page import words
from fleetsweep.reports.page.parts import Gauge, Grid, LegendEntry, Panel
from fleetsweep.reports.page.results import CaseResults

# The same colours as `.gauge` in page.css.
_KEYS = (
    LegendEntry("Stay", "#8a94a0"),
    LegendEntry("Brought", "#005a8f"),
    LegendEntry("Taken away", "#f2b063"),
    LegendEntry("Free docks", "#e6e9ed"),
)


def stock_panel(case: CaseResults, figure: StockLevels, table: pd.DataFrame) -> Panel:
    """List every zone, those that change most first."""
    table = table.iloc[np.argsort(-(table["after"] - table["before"]).abs(), kind="stable")]
    before, after, docks = (table[name].to_numpy(float) for name in ("before", "after", "docks"))
    has_docks = bool(np.isfinite(docks).any())
    names = table["place"].where(table["place"] != "", table["zone"]) if "place" in table else None
    columns = {
        "Station" if "stations" in case.inputs.attrs else "Zone": list(
            table["zone"] if names is None else names
        ),
        "Before": [words.amount(count, 0) for count in before],
        "After": [words.amount(count, 0) for count in after],
    }
    if has_docks:
        columns["Docks"] = [words.amount(count, 0) for count in docks]
    lengths = np.nan_to_num([before, after, docks])
    gauges = [Gauge(*each) for each in (100 * lengths / max(lengths.max(), 1)).round(1).T.tolist()]
    numeric = [place > 0 for place in range(len(columns))]
    grid = Grid(list(columns), list(zip(*columns.values(), strict=True)), numeric, gauges=gauges)
    noun, changed = next(iter(columns)).lower(), int((before != after).sum())
    caption = words.sentences(
        figure.caption,
        f"The stock changes at {changed:,} of {counted(len(table), noun)}.",
        "The largest changes come first." if changed > 1 else "",
        "A dash marks docks that are not known." if has_docks and np.isnan(docks).any() else "",
    )
    return Panel(figure.title, caption, keys=_KEYS if has_docks else _KEYS[:-1], grid=grid)
