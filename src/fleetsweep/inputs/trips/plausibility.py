"""Tests a cleaned log against common sense, to catch files that were misread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Bools, Floats, Ints
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.days import DAY, WEEK, dates_of, is_of_kind, seconds_of
from fleetsweep.inputs.remarks import some
from fleetsweep.inputs.speeds import FASTEST_KMH, correlation_range, is_too_fast
from fleetsweep.inputs.tables.profile import ColumnRoles
from fleetsweep.inputs.trips.cleaning import COORDINATES
from fleetsweep.inputs.trips.columns import has_coordinates
from fleetsweep.inputs.trips.timing import TimeFormat

MOST_TRIPS_A_DAY = 60
_TOO_FAST_SHARE = 0.1
_TOO_BUSY_SHARE = 0.2
_AT_ONCE_SHARE = 0.02
"""Operators' own records have up to a percent of such rows."""
_STEP = 1.7
_SAMPLED_TRIPS = 200_000
_FOLLOWED_TRIPS = 1_000_000


@dataclass(frozen=True)
class LogFile:
    name: str
    layout: ColumnRoles
    timing: TimeFormat


def doubts(trips: pd.DataFrame, file: Ints, files: Sequence[LogFile]) -> list[str]:
    """Return a warning for each test that the trips fail. `file` indexes `files` by trip."""
    return [
        *_speeds(trips, file, files),
        *_distances(trips, file, files),
        *_vehicles(trips, file, files),
        *_steps_in_volume(seconds_of(trips["start"]) // DAY, file, files),
    ]


def _failing(fails: Bools, file: Ints, allowed: float) -> tuple[list[int], float]:
    """Return the files in which more trips fail than `allowed` and chance explain, the worst first.

    The share that fails in them follows. Files that are too small to tell fail together.
    """
    trips = np.bincount(file)
    failed = np.bincount(file[fails], minlength=len(trips))

    def is_beyond(count: Ints, total: Ints) -> Bools:
        return np.asarray(count > allowed * total + 3 * np.sqrt(allowed * total) + 2)

    bad = is_beyond(failed, trips)
    if not bad.any() and is_beyond(failed.sum(), trips.sum()):
        bad = failed > allowed * trips
    ranked = sorted(np.flatnonzero(bad).tolist(), key=lambda number: -failed[number])
    return ranked, failed[bad].sum() / max(trips[bad].sum(), 1)


def _names(files: Sequence[LogFile], numbers: Sequence[int]) -> str:
    return some([files[number].name for number in numbers], 3)


def _speeds(trips: pd.DataFrame, file: Ints, files: Sequence[LogFile]) -> Iterator[str]:
    step = len(trips) // _SAMPLED_TRIPS + 1
    trips, file = trips.iloc[::step], file[::step]
    slack = np.array([0 if f.timing.duration_seconds else f.timing.step // 60 for f in files])
    minutes = trips["minutes"].to_numpy() + np.maximum(slack - 1, 0)[file]
    km = distance_km(*(trips[name].to_numpy() for name in COORDINATES))
    bad, share = _failing(is_too_fast(km, minutes), file, _TOO_FAST_SHARE)
    if bad:
        worst, causes = files[bad[0]], []
        if not has_coordinates(worst.layout, "start"):
            causes += ["the station list (--stations) and its key (--column station_id=NAME)"]
        if worst.timing.duration_seconds:
            causes += [f"the unit of '{worst.layout['duration']}' (--duration-unit)"]
        yield (
            f"{_names(files, bad)}: {share:.0%} of the trips would be faster than {FASTEST_KMH:g} "
            "km/h in a straight line, so places or times are probably misread. Check "
            f"{', and '.join(causes) or 'the columns taken for them (--column)'}."
        )


def _distances(trips: pd.DataFrame, file: Ints, files: Sequence[LogFile]) -> Iterator[str]:
    """Find the files in which longer trips take no longer, though they do in the others."""
    by_list = [not has_coordinates(each.layout, "start") for each in files]
    if len(files) < 2 or not any(by_list):
        return
    step = len(trips) // _SAMPLED_TRIPS + 1
    trips, file = trips.iloc[::step], file[::step]
    km = distance_km(*(trips[name].to_numpy() for name in COORDINATES))
    telling = (km > 0) & np.array([not each.timing.rounded for each in files])[file]
    km, minutes, file = km[telling], trips["minutes"].to_numpy()[telling], file[telling]
    ranges = {
        number: correlation_range(km[file == number], minutes[file == number])
        for number in np.unique(file).tolist()
    }
    usual = max((low for low, _ in ranges.values()), default=0)
    # A file fails if its correlation is clearly lower than the best, and less than half of it.
    weak = [number for number, (low, high) in ranges.items() if max(high, low + high, 0.2) < usual]
    if bad := [number for number in weak if by_list[number]]:
        yield (
            f"{_names(files, bad)}: longer trips take hardly longer, unlike those of the other "
            "files, so its stations are probably not those of the list. If it is another city's or "
            "year's, leave it out or put its own list beside it."
        )


def _vehicles(trips: pd.DataFrame, file: Ints, files: Sequence[LogFile]) -> Iterator[str]:
    """Follow each vehicle, or in a large log some of them, from trip to trip."""
    vehicle = trips["vehicle"].to_numpy()
    followed = np.flatnonzero((vehicle >= 0) & (vehicle % (len(trips) // _FOLLOWED_TRIPS + 1) == 0))
    if not len(followed):
        return
    operators = trips["operator"].cat
    owned = (
        vehicle[followed] * np.int64(len(operators.categories))
        + operators.codes.to_numpy()[followed]
    )
    order = np.argsort(owned.astype(np.min_scalar_type(owned.max())), kind="stable")
    owned, followed = owned[order], followed[order]
    start, end = (seconds_of(trips[side])[followed] for side in ("start", "end"))
    file, same = file[followed], np.append(False, owned[1:] == owned[:-1])

    day = np.cumsum(~same | (start // DAY != np.roll(start // DAY, 1)))
    bad, share = _failing(np.bincount(day)[day] > MOST_TRIPS_A_DAY, file, _TOO_BUSY_SHARE)
    if bad:
        yield (
            f"{_names(files, bad)}: {share:.0%} of the trips are by vehicles that make over "
            f"{MOST_TRIPS_A_DAY} a day, so '{files[bad[0]].layout['vehicle_id']}' is probably no "
            'vehicle id. Name the right column in trips.columns.vehicle_id (--column), or "" '
            "for none."
        )
        return
    steps = np.array([each.timing.step for each in files])[file]
    at_once = same & (start + np.maximum(steps, np.roll(steps, 1)) + 60 < np.roll(end, 1))
    bad, share = _failing(at_once, file, _AT_ONCE_SHARE)
    if bad:
        earlier = np.roll(file, 1)[at_once & np.isin(file, bad)]
        involved = list(dict.fromkeys([*bad, *pd.Series(earlier).value_counts().index[:2]]))
        yield (
            f"{_names(files, involved)}: {share:.0%} of the trips begin while their vehicle is on "
            "another, so it would be in two places at once. If trips are there twice, or from two "
            "systems, leave one set out. If ids are not unique, set trips.columns.vehicle_id "
            '(--column) to "".'
        )


def _steps_in_volume(day: Ints, file: Ints, files: Sequence[LogFile]) -> Iterator[str]:
    """Compare the week after each file's edge with the week before, weekday by weekday."""
    if len(files) < 2:
        return
    first, daily = day[0], np.bincount(day - day[0]).astype(float)
    # The log's own first and last days may be incomplete, and a day with no trips is a gap.
    daily[[0, -1]] = daily[daily == 0] = np.nan
    daily = np.pad(daily, WEEK + 1, constant_values=np.nan)
    step = len(day) // _FOLLOWED_TRIPS + 1
    spans = pd.Series(day[::step] - first + WEEK + 1).groupby(file[::step])
    edges: dict[int, list[str]] = {}
    for verb, at in (
        ("begins", spans.quantile(0.002, "lower")),
        ("ends", spans.quantile(0.998, "higher") + 1),
    ):
        for number, edge in zip(at.index.tolist(), at, strict=True):
            edges.setdefault(int(edge), []).append(f"{files[number].name} {verb}")
    # With a file for each day, every change in the weather is at an edge.
    if len(edges) > max(np.isfinite(daily).sum() / 4, 4):
        return
    for edge, events in sorted(edges.items()):
        if found := _step_at(daily, edge, first + edge - WEEK - 1):
            yield (
                f"Trips a day go from about {found[0]:,.0f} to {found[1]:,.0f} on "
                f"{dates_of(np.array([first + edge - WEEK - 1]))[0]}, where {some(events, 3)}. "
                "Check that no file there repeats another, lacks a part, or is from another system."
            )


def _step_at(daily: Floats, edge: int, day: int) -> tuple[float, float] | None:
    """Return the mean trips before and after a day, if they differ as no weather explains."""
    before, after = daily[edge - WEEK : edge], daily[edge : edge + WEEK]
    paired = ~np.isnan(before + after)
    if paired.sum() < 4:
        is_weekday = is_of_kind(day + np.arange(WEEK), "weekdays")
        return _step_in_few_days(*(side[is_weekday & ~np.isnan(side)] for side in (before, after)))
    low, high = sorted((before[paired], after[paired]), key=np.sum)
    ratio = high.sum() / low.sum()
    # Weather changes some days far more than others. A fault changes all by the same factor.
    scatter = np.std(np.log(high / low), ddof=1)
    chance = np.sqrt(np.mean(1 / low + 1 / high))
    is_even = scatter < max(np.log(ratio) / 4, 1.5 * chance) or (high > 3 * low).all()
    is_significant = high.sum() - low.sum() > 4.5 * np.sqrt(high.sum() + low.sum())
    if ratio < _STEP or not (is_even and is_significant):
        return None
    return float(before[paired].mean()), float(after[paired].mean())


def _step_in_few_days(before: Floats, after: Floats) -> tuple[float, float] | None:
    """Compare weekdays of any name, and ask for more: two days of rain can halve the trips."""
    if min(len(before), len(after)) < 2:
        return None
    low, high = sorted((before, after), key=np.mean)
    is_clear = high.min() > max(4 * low.max(), low.max() + 5 * np.sqrt(high.min()))
    return (float(before.mean()), float(after.mean())) if is_clear else None
