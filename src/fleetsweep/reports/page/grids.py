"""Tables for the page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from fleetsweep.core.figures import Column
from fleetsweep.reports.formats import Row, cell
from fleetsweep.reports.page import words
from fleetsweep.reports.page.parts import Grid

MOST_ROWS = 300


def text_grid(
    columns: Mapping[str, Sequence[str]], text_columns: int = 1, highlighted: int | None = None
) -> Grid:
    """Make a table from columns of text, leaving out those that are empty throughout."""
    kept = {name: cells for name, cells in columns.items() if set(cells) - {"", words.UNKNOWN}}
    numeric = [name not in list(columns)[:text_columns] for name in kept]
    return Grid(list(kept), list(zip(*kept.values(), strict=True)), numeric, highlighted)


def statistics_columns(rows: Sequence[Row], metric: str, baseline: str) -> dict[str, list[str]]:
    """Return the mean, the gain and the two risk measures of each row, by heading."""
    return {
        f"Mean {words.spaced(metric)}": estimates(rows, "mean"),
        f"Against {words.quoted(baseline)}": estimates(rows, "gain"),
        "VaR": words.amounts([row["var"] for row in rows]),
        "CVaR": words.amounts([row["cvar"] for row in rows]),
    }


def table_grid(table: pd.DataFrame, columns: Sequence[Column] | None = None) -> Grid:
    if columns is None:
        columns = [Column(str(name), words.heading(str(name))) for name in table]
    shown = table.head(MOST_ROWS)
    cells = [_cells(shown[column.name], column) for column in columns]
    numeric = [pd.api.types.is_numeric_dtype(shown[column.name]) for column in columns]
    grid = Grid([column.label for column in columns], list(zip(*cells, strict=True)), numeric)
    return cut_short(grid, len(table), "plan")


def cut_short(grid: Grid, total: int, command: str) -> Grid:
    if total <= MOST_ROWS:
        return grid
    footnote = f"The first {MOST_ROWS} of {total:,} rows. `fleetsweep {command}` gives them all."
    return replace(grid, rows=grid.rows[:MOST_ROWS], footnote=footnote)


def estimates(rows: Sequence[Row], field: str) -> list[str]:
    """Write each row's `mean` or `gain` with its margin of error, all to the same decimals."""
    highs = [words.ends(row, field)[1] for row in rows]
    halves = [None if h is None else h - r[field] for r, h in zip(rows, highs, strict=True)]
    decimals = words.decimals_for(row[field] for row in rows)
    decimals = min(decimals + 1, max(decimals, words.decimals_for(halves, 1)))
    if all(round(value or 0, 9) % 1 == 0 for value in (*halves, *(row[field] for row in rows))):
        decimals = 0
    return [
        words.amount(row[field], decimals, signed=field == "gain")
        + (f" ± {words.amount(half, decimals)}" if half and round(half, decimals) else "")
        for row, half in zip(rows, halves, strict=True)
    ]


def _cells(values: "pd.Series[Any]", column: Column) -> list[str]:
    if column.shown_as or not pd.api.types.is_float_dtype(values):
        return [column.shown_as.get(str(value), cell(value)) for value in values]
    known = values.dropna()
    enough = words.decimals_for(known, 4)
    decimals = next((d for d in range(enough) if (known.round(d) == known).all()), enough)
    return [words.amount(value, decimals) for value in values]
