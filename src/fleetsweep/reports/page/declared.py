"""Draws the figures that a study declared."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fleetsweep.core.figures import (
    Bars,
    Column,
    DataFigure,
    Heatmap,
    Lines,
    StockLevels,
    Table,
    VanRoutes,
    ZoneMap,
)
from fleetsweep.reports.formats import exact
from fleetsweep.reports.page import grids, plotting, words
from fleetsweep.reports.page.heat import heat_plot
from fleetsweep.reports.page.maps import map_panel
from fleetsweep.reports.page.parts import LegendEntry, Panel, Plot
from fleetsweep.reports.page.plotting import LineStyle, axis, layout, named_axis, tip
from fleetsweep.reports.page.results import CaseResults
from fleetsweep.reports.page.stock import stock_panel

_DECISIONS = "decisions"
_MOST_BARS = 15
_MOST_POINTS = 500
_MOST_GRID_LINES = 150


def declared_panels(case: CaseResults) -> list[Panel]:
    """Draw the study's figures, and its table of decisions if it declared no table for them."""
    # Routes have a section of their own.
    figures = [figure for figure in case.figures if not isinstance(figure, VanRoutes)]
    panels = [panel for figure in figures if (panel := _panel(case, figure))]
    listed = [each.source for each in case.figures if isinstance(each, Table | VanRoutes)]
    if _DECISIONS in listed:
        return panels
    decisions = case.table(_DECISIONS)
    if decisions is None or decisions.empty:
        return panels
    return [*panels, Panel("The decisions", grid=grids.table_grid(_for_people(decisions)))]


def _for_people(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the coordinates, and the zones' ids if every zone has a name."""
    hidden = []
    for end in ("", "from_", "to_"):
        is_named = f"{end}place" in table and table[f"{end}place"].ne("").all()
        hidden += [f"{end}lat", f"{end}lon", *[f"{end}zone"] * bool(is_named)]
    return table.drop(columns=hidden, errors="ignore")


def _panel(case: CaseResults, figure: DataFigure) -> Panel | None:
    try:
        table = case.source(figure.source, figure.where)
        return None if table is None or table.empty else _DRAW[type(figure)](case, figure, table)
    except KeyError as error:
        message = f"The study's figure '{figure.title}' is left out: it has no column {error}."
        warnings.warn(message, stacklevel=1)
        return None


def _table(case: CaseResults, figure: Table, table: pd.DataFrame) -> Panel:
    return Panel(figure.title, figure.caption, grid=grids.table_grid(table, figure.columns))


def _lines(case: CaseResults, figure: Lines, table: pd.DataFrame) -> Panel:
    whole = _pivot(table, figure.x.name, figure.series, figure.y.name)
    is_numeric = pd.api.types.is_numeric_dtype(whole.index) and not figure.x.shown_as
    whole = whole.sort_index() if is_numeric else whole
    step = -(-len(whole) // _MOST_POINTS)
    wide = whole.iloc[::step, : plotting.MOST_SERIES]
    names, styles = _names(figure.x, wide.index), _styles(case, figure.series, wide)
    x = wide.index.tolist() if is_numeric else list(range(len(wide)))
    traces = [
        plotting.line(x, wide[series].tolist(), style, _tips(names, series, figure.y, wide[series]))
        for series, style in styles.items()
    ]
    across = axis(figure.x.label) if is_numeric else named_axis(figure.x.label, names, most=6)
    caption = words.sentences(
        figure.caption,
        f"One point in {step:,} is drawn." if step > 1 else "",
        _left_out(wide.shape[1], whole.shape[1], "first", "lines"),
    )
    plot = Plot(traces, layout(across, axis(figure.y.label, rangemode="tozero")), 280)
    keys = [style.legend(series) for series, style in styles.items() if series]
    return Panel(figure.title, caption, [plot], keys, half=True)


def _bars(case: CaseResults, figure: Bars, table: pd.DataFrame) -> Panel:
    whole = _pivot(table, figure.category.name, figure.series, figure.value.name)
    order = np.argsort(-whole.abs().max(axis=1).to_numpy(), kind="stable")
    wide = whole.iloc[order[:_MOST_BARS], : plotting.MOST_SERIES]
    names, styles = _names(figure.category, wide.index), _styles(case, figure.series, wide)
    traces = [
        {"type": "bar", "orientation": "h", "x": wide[series].tolist()}
        | {"marker": {"color": style.color}}
        | plotting.tips(_tips(names, series, figure.value, wide[series]))
        for series, style in styles.items()
    ]
    down = named_axis(figure.category.label, names, _MOST_BARS, autorange="reversed")
    height = max(160, 60 + len(wide) * (14 + 9 * len(styles)))
    caption = words.sentences(
        figure.caption,
        _left_out(len(wide), len(whole), "largest", "rows"),
        _left_out(wide.shape[1], whole.shape[1], "first", "series"),
    )
    plot = Plot(traces, layout(axis(figure.value.label), down, bargap=0.3), height)
    keys = [LegendEntry(series, style.color) for series, style in styles.items() if series]
    return Panel(figure.title, caption, [plot], keys, half=True)


def _heatmap(case: CaseResults, figure: Heatmap, table: pd.DataFrame) -> Panel:
    totals = table.groupby([figure.y.name, figure.x.name], sort=False)[figure.value.name].sum()
    rows, columns = (_largest(totals, level) for level in (0, 1))
    levels = [totals.index.get_level_values(level) for level in (0, 1)]
    kept = totals[levels[0].isin(rows) & levels[1].isin(columns)]
    wide = kept.unstack().reindex(index=rows, columns=columns)
    xs, ys = _names(figure.x, wide.columns), _names(figure.y, wide.index)
    caption = words.sentences(figure.caption, _left_out(len(kept), len(totals), "main", "cells"))
    plot = heat_plot(
        wide.to_numpy(float), (figure.x.label, xs), (figure.y.label, ys), figure.value.label
    )
    return Panel(figure.title, caption, [plot], half=len(xs) <= _MOST_BARS)


def _largest(totals: "pd.Series[Any]", level: int) -> "pd.Index[Any]":
    """Return the labels with the largest totals: numbers ascending, text in the table's order."""
    weight = totals.abs().groupby(level=level, sort=False).sum()
    kept = weight.index[weight.index.isin(weight.nlargest(_MOST_GRID_LINES).index)]
    return kept.sort_values() if pd.api.types.is_numeric_dtype(kept) else kept


def _pivot(table: pd.DataFrame, index: str, series: str | None, value: str) -> pd.DataFrame:
    """Sum the values into one column for each series, keeping the table's order on both axes."""
    names = table[series].astype(str) if series else pd.Series("", table.index)
    totals = table[value].groupby([table[index], names]).sum(min_count=1)
    return totals.unstack().reindex(index=table[index].unique(), columns=names.unique())


def _styles(case: CaseResults, series: str | None, wide: pd.DataFrame) -> dict[str, LineStyle]:
    if series != "policy":
        return plotting.styles(wide.columns)
    known = plotting.styles([*case.record.policies, *wide.columns], case.record)
    return {policy: known[policy] for policy in wide.columns}


def _names(column: Column, values: "pd.Index[Any]") -> list[str]:
    return [column.shown_as.get(str(value), exact(value)) for value in values.tolist()]


def _tips(names: list[str], series: str, column: Column, values: "pd.Series[Any]") -> list[str]:
    return [
        tip(name, series, f"{column.label}: {words.amount(value)}")
        for name, value in zip(names, values, strict=True)
    ]


def _left_out(shown: int, total: int, which: str, noun: str) -> str:
    return f"The {which} {shown:,} of {total:,} {noun} are shown." if shown < total else ""


_DRAW: dict[type[DataFigure], Callable[[CaseResults, Any, pd.DataFrame], Panel]] = {
    Table: _table,
    Lines: _lines,
    Bars: _bars,
    Heatmap: _heatmap,
    ZoneMap: map_panel,
    StockLevels: stock_panel,
}
