"""A grid of coloured cells."""

from collections.abc import Sequence

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.reports.formats import number
from fleetsweep.reports.page import plotting
from fleetsweep.reports.page.parts import Plot, Spec
from fleetsweep.reports.page.plotting import escaped, named_axis, tip
from fleetsweep.reports.page.words import amount, decimals_for

Labels = tuple[str, Sequence[str]]
"""An axis title, and the names along it."""

_BLUES = [[0, "#e6f0f8"], [0.65, "#8fc1e3"], [0.8, "#2c74a8"], [1, "#0b4c80"]]
_DIVERGING = [[0, "#a84300"], [0.5, "#f4f2ee"], [1, "#0b4c80"]]
_MOST_WRITTEN = (20, 8)
_MOST_ROW_NAMES = 30


def heat_plot(values: Floats, x: Labels, y: Labels, title: str) -> Plot:
    """Draw a heat map of `values`, which is indexed [y, x] and has NaN for an empty cell."""
    texts = [
        [
            ""
            if np.isnan(value)
            else tip(f"{title}: {number(value)}", f"{y[0]}: {row}", f"{x[0]}: {column}")
            for column, value in zip(x[1], line, strict=True)
        ]
        for row, line in zip(y[1], values, strict=True)
    ]
    bar = {
        "title": {"text": escaped(title), "side": "right", "font": {"size": 12}},
        "thickness": 10,
        "outlinewidth": 0,
    }
    trace = {"type": "heatmap", "z": values, "xgap": 1, "ygap": 1, "hoverongaps": False}
    trace |= {"colorbar": bar, **_colors(values), **_cell_labels(values), **plotting.tips(texts)}
    down = named_axis(*y, _MOST_ROW_NAMES, autorange="reversed")
    height = int(np.clip(70 + 26 * len(values), 280, 620))
    return Plot([trace], plotting.layout(named_axis(*x), down), height)


def _colors(values: Floats) -> Spec:
    if (values < 0).any() and (values > 0).any():
        return {"colorscale": _DIVERGING, "zmid": 0}
    return {"colorscale": _BLUES}


def _cell_labels(values: Floats) -> Spec:
    if (np.array(values.shape) > _MOST_WRITTEN).any():
        return {}
    known = values[~np.isnan(values)]
    decimals = 0 if (known % 1 == 0).all() else decimals_for(known)
    text = [["" if np.isnan(value) else amount(value, decimals) for value in row] for row in values]
    return {"text": text, "texttemplate": "%{text}", "textfont": {"size": 12}}
