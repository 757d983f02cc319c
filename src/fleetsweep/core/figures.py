"""What a study wants drawn in its report, as plain data that is stored with the decision.

A figure's `source` names one of the decision's tables, or a profile. A profile reads as a table
with the columns `policy`, the profile's dimension, and its name, which holds the mean.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

VANS = "vans"
"""A table of this name makes `decisions` a list of vans' stops: see `VanRoutes`."""


@dataclass(frozen=True)
class Column:
    """A column of a figure's source, and how to show it."""

    name: str
    label: str
    """What the axis or heading says, with the unit."""
    shown_as: dict[str, str] = field(default_factory=dict)
    """Other words for some of its values, such as a time of day for a period's number."""


@dataclass(frozen=True, kw_only=True)
class Figure:
    """One of the kinds below."""


@dataclass(frozen=True, kw_only=True)
class Glossary(Figure):
    """What each policy does. It is shown under the headline."""

    meanings: dict[str, str]
    """Policy to what it does, such as "moves nothing". Policies that did not run are left out."""


@dataclass(frozen=True, kw_only=True)
class BoundScope(Figure):
    """Declares that the bound is proven for a simpler model than the one that gives the objective.

    Wherever the gap is quoted, the reader is told so.
    """

    objective: str
    """Where the objective comes from, such as "simulated on the training scenarios"."""
    holds_for: str
    """The simpler model, such as "the linear approximation"."""


@dataclass(frozen=True, kw_only=True)
class DataFigure(Figure):
    """A figure that is drawn from a table or a profile."""

    title: str
    source: str
    caption: str = ""
    where: dict[str, int | float | str] = field(default_factory=dict)
    """Only the rows with these values."""


@dataclass(frozen=True, kw_only=True)
class Table(DataFigure):
    """Some columns of the source, as they are."""

    columns: tuple[Column, ...]


@dataclass(frozen=True, kw_only=True)
class Lines(DataFigure):
    """A line chart. Rows with the same `x` and series are added up."""

    x: Column
    y: Column
    series: str | None = None
    """The column whose values each get a line."""


@dataclass(frozen=True, kw_only=True)
class Bars(DataFigure):
    """A bar chart, largest first. Rows with the same category and series are added up."""

    category: Column
    value: Column
    series: str | None = None


@dataclass(frozen=True, kw_only=True)
class Heatmap(DataFigure):
    """A grid, such as prices by period and zone. Rows in the same cell are added up."""

    x: Column
    y: Column
    value: Column


@dataclass(frozen=True, kw_only=True)
class ZoneMap(DataFigure):
    """A map of shaded zones, with moves as arrows.

    The source has the columns `zone` (a city's zone), `lat` and `lon`, and may have `place`.
    """

    shade: Column
    """A column of the source, or a profile by zone, which gives one map a policy."""
    moves: str | None = None
    """A table with `count`, and with `zone`, `lat` and `lon` after both `from_` and `to_`."""
    moves_where: dict[str, int | float | str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class VanRoutes(DataFigure):
    """A map of the vans' routes, and a sheet for each van.

    The source has a row for each stop and vehicle type, in order, with `van`, `stop`, `zone`,
    `place`, `lat`, `lon`, `vehicle`, `count`, `aboard` and `minute`. The table `vans` has `van`,
    `minutes`, `cost`, `depot_lat`, `depot_lon` and `depot_place`.
    """

    zones: str
    """A table of all the zones, with `zone`, `lat` and `lon`, to draw behind the routes."""


@dataclass(frozen=True, kw_only=True)
class StockLevels(DataFigure):
    """Each zone's vehicles, from the columns `zone`, `place`, `before`, `after` and `docks`."""


_DRAWN = (Table, Lines, Bars, Heatmap, ZoneMap, VanRoutes, StockLevels)
_KINDS = {kind.__name__: kind for kind in (Glossary, BoundScope, *_DRAWN)}


def encode_figures(figures: Iterable[Figure]) -> list[dict[str, Any]]:
    return [{"kind": type(figure).__name__, **asdict(figure)} for figure in figures]


def decode_figures(records: Iterable[Mapping[str, Any]]) -> tuple[Figure, ...]:
    """Read stored figures, leaving out the kinds that only a later version knows."""
    from pydantic import TypeAdapter

    known = [record for record in records if record["kind"] in _KINDS]
    return tuple(TypeAdapter(_KINDS[each["kind"]]).validate_python(each) for each in known)


def bound_scope(solve: Mapping[str, Any]) -> BoundScope | None:
    """Return what a stored solve declared about its bound, if anything."""
    records = [each for each in solve.get("charts", ()) if each["kind"] == BoundScope.__name__]
    return (
        BoundScope(objective=records[0]["objective"], holds_for=records[0]["holds_for"])
        if records
        else None
    )


def clock_column(periods: int) -> Column:
    """Return the column `period`, labelled with start times for a day of so many periods."""
    starts = (divmod(period * 24 * 60 // periods, 60) for period in range(periods))
    times = {str(period): f"{hour:02}:{minute:02}" for period, (hour, minute) in enumerate(starts)}
    return Column("period", "Start of the period (local time)", times)
