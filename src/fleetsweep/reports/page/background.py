"""Where the numbers come from: the data, what was wrong with it, and every assumption."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd
import xarray as xr

from fleetsweep.inputs.tables.sources import is_web_url, public_name
from fleetsweep.reports.formats import exact
from fleetsweep.reports.page import grids, plotting, words
from fleetsweep.reports.page.parts import Grid, PageSection, Panel, Plot
from fleetsweep.reports.page.plotting import axis, layout, tip
from fleetsweep.reports.page.results import CaseResults

_MOST_REMARKS = 40
_LONGEST_VALUE = 300
_HASH_DIGITS = 12
_DAY_MILLISECONDS = 86_400_000
_FROM_A_LOG = ("trips", "zones", "demand", "forecast", "fleet", "vehicles", "scenarios")
_FIRST = ("vehicles", "fleet", "demand")
"""Prices and the fleet are what a reader should question first."""


def background(cases: Sequence[CaseResults], shown: CaseResults) -> PageSection:
    """Return the section on data and assumptions. Of a sweep, it describes the data of `shown`."""
    panels = [*_trip_log(shown, cases), *_remarks(shown, cases), _settings(shown, cases)]
    return PageSection("Data and assumptions", [*panels, *_files(shown)])


def file_name(path: str) -> str:
    """Return a path without its folders, or a URL without its secrets, as pages get forwarded."""
    return public_name(path) if is_web_url(path) else PureWindowsPath(path).name or path


def _trip_log(case: CaseResults, cases: Sequence[CaseResults]) -> list[Panel]:
    inputs = case.inputs
    if "day_trips" not in inputs or "days" not in inputs.attrs:
        return []
    differ = len({each.record.inputs for each in cases}) > 1
    caption = words.sentences(
        f"For {case.name}." if differ else "",
        "As known before the last replayed day." if case.is_backtest else "",
    )
    facts = Grid([], list(_facts(case, inputs)), [False, True])
    return [Panel("The trip log", caption, grid=facts, half=True), _daily_trips(inputs)]


def _facts(case: CaseResults, inputs: xr.Dataset) -> Iterator[tuple[str, str]]:
    attrs, trips = inputs.attrs, inputs["day_trips"].to_numpy()
    yield "Source", "synthetic" if case.is_synthetic else "recorded trips"
    yield "Days", f"{len(trips):,}, from {attrs['days'][0]} to {attrs['days'][-1]}"
    yield "Trips on those days", f"{trips.sum():,}"
    yield "Trips a day", f"{trips.mean():,.0f} (from {trips.min():,} to {trips.max():,})"
    yield "Zones", f"{len(attrs['zones']):,}"
    yield "Time zone", str(attrs["timezone"])


def _daily_trips(inputs: xr.Dataset) -> Panel:
    days, trips = inputs.attrs["days"], inputs["day_trips"].to_numpy()
    texts = (
        tip(f"{pd.Timestamp(day):%a} {day}", f"Trips: {count:,}")
        for day, count in zip(days, trips, strict=True)
    )
    bars = {"type": "bar", "x": days, "y": trips, "width": 0.85 * _DAY_MILLISECONDS}
    bars |= {"marker": {"color": plotting.BASELINE.color}, **plotting.tips(texts)}
    x = axis("Day", type="date", showgrid=False, nticks=4, tickangle=0)
    plot = Plot([bars], layout(x, axis("Trips (per day)")), 220)
    return Panel("Trips on each day used", plots=[plot], half=True)


def _remarks(case: CaseResults, cases: Sequence[CaseResults]) -> list[Panel]:
    texts = [*case.inputs.attrs.get("warnings", ()), *case.record.warnings]
    warnings = [f"Warning: {text}" for text in texts]
    notes = [note for each in cases for note in each.record.notes]
    remarks = list(dict.fromkeys([*warnings, *notes]))
    for path in filter(_is_outside_study, case.store.manifest.input_files):
        remarks = [text.replace(path, file_name(path)) for text in remarks]
    caption = f"The first {_MOST_REMARKS} of {len(remarks):,}." * (len(remarks) > _MOST_REMARKS)
    return [Panel("What to keep in mind", caption, points=remarks[:_MOST_REMARKS])] * bool(remarks)


def _settings(case: CaseResults, cases: Sequence[CaseResults]) -> Panel:
    settings = case.record.settings
    # An instance file takes the place of these tables, whose defaults were never used.
    unused = _FROM_A_LOG if settings.get("instance") else ()
    names = sorted(settings, key=lambda name: name not in _FIRST)
    values = dict(_flat({name: settings[name] for name in names if name not in unused}))
    for key in case.record.swept:
        tried = dict.fromkeys(_shown(each.record.swept[key]) for each in cases)
        if len(tried) > 1:
            values[key] = f"swept: {'; '.join(tried)}"
    groups: dict[str, list[str]] = {}
    for key, value in values.items():
        table, _, name = key.rpartition(".")
        entry = words.assignment(name, words.shortened(value, _LONGEST_VALUE))
        groups.setdefault(table or "general", []).append(entry)
    rows = [(table, ", ".join(entries)) for table, entries in groups.items()]
    caption = (
        "The results hold only as far as these do. They include the defaults, and money is in "
        "the currency of the study's prices."
    )
    return Panel("Settings", caption, grid=Grid([], rows, [False, False], folded=False))


def _flat(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{above}{name}.")
        elif value is not None and value != []:
            yield f"{above}{name}", _shown(value)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, str) and (is_web_url(value) or _is_outside_study(value)):
        return file_name(value)
    return exact(value)


def _is_outside_study(path: str) -> bool:
    return path.startswith(("/", "~/", "../", "..\\")) or PureWindowsPath(path).is_absolute()


def _files(case: CaseResults) -> list[Panel]:
    files = case.store.manifest.input_files
    rows = [(file_name(path), digest[:_HASH_DIGITS]) for path, digest in files.items()]
    grid = Grid(["File", "SHA-256 starts with"], rows[: grids.MOST_ROWS], [False, False])
    if len(rows) > grids.MOST_ROWS:
        grid = replace(grid, footnote=f"The first {grids.MOST_ROWS} of {len(rows):,} files.")
    return [Panel("Input files", grid=grid)] if rows else []
