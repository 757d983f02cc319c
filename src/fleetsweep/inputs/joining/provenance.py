"""What a station list's path and date say about the trips that it belongs to."""

import re
from functools import lru_cache
from itertools import takewhile

import numpy as np

from fleetsweep.inputs.stations import Stations
from fleetsweep.inputs.tables.headings import meanings, words

Period = tuple[int, int]
"""From and until, in seconds since 1970."""

_DATE = re.compile(
    r"(?<!\d)(?:q(?P<quarter>[1-4])[-_ ]?)?(?P<year>20[0-4]\d)"
    r"(?:[-_ ]?(?P<month>0[1-9]|1[0-2])(?:[-_]?(?P<day>[0-3]\d))?"
    r"|[-_ ]?q(?P<first>[1-4])(?:[-_]?q(?P<last>[1-4]))?)?(?!\d)"
)
_EPOCH = re.compile(r"(?<!\d)1\d{9}(?!\d)")


def period_of(stations: Stations) -> Period | None:
    """Return when a list held, by its name, its own time stamp or its folder's name."""
    *folders, name = _parts(stations.source)
    stated = (stations.updated, stations.updated + 1) if stations.updated else None
    return _period_in(name) or stated or _period_in("".join(folders[-1:]))


def kinship(source: str, stations: Stations) -> tuple[int, int]:
    """Return how near a list lies to a file, and how many telling words their paths share."""
    own, other = _parts(source)[:-1], _parts(stations.source)[:-1]
    shared = sum(takewhile(bool, (a == b for a, b in zip(own, other, strict=False))))
    steps = len(own) + len(other) - 2 * shared
    return -steps, len(_telling_words(source) & _telling_words(stations.source))


def priority(source: str, stations: Stations, time: int) -> tuple[float, ...]:
    """Return a sort key that puts first the list which a file's trip at `time` should go by."""
    since, until = period_of(stations) or (time + 1, time + 1)
    gap = max(since - time, time + 1 - until, 0)
    nearness, shared_words = kinship(source, stations)
    return gap > 0, -nearness, -shared_words, gap, until - since, not is_called_stations(stations)


def is_called_stations(stations: Stations) -> bool:
    return "station" in meanings(_parts(stations.source)[-1])


def changes(lists: list[Stations]) -> list[int]:
    """Return the times at which another of these lists can come first."""
    edges = np.unique([period for each in lists if (period := period_of(each))])
    return [*edges, *(edges[1:] + edges[:-1]) // 2 + 1] if len(lists) > 1 else []


def _parts(source: str) -> list[str]:
    return re.split(r"[/\\]", source)


@lru_cache(maxsize=10_000)
def _telling_words(source: str) -> frozenset[str]:
    found = words(re.sub(r"\.\w{2,7}\b", " ", " ".join(_parts(source)[-3:])))
    return frozenset(w for w in found if w.isalpha() and "unknown" in meanings(w))


@lru_cache(maxsize=10_000)
def _period_in(name: str) -> Period | None:
    if epoch := _EPOCH.search(name):
        return int(epoch[0]), int(epoch[0]) + 1
    if not (dates := list(_DATE.finditer(name.lower()))):
        return None
    return _span(dates[0])[0], _span(dates[-1])[1]


def _span(date: re.Match[str]) -> Period:
    first, last = (int(date["month"]),) * 2 if date["month"] else (1, 12)
    if quarter := date["quarter"] or date["first"]:
        first, last = 3 * int(quarter) - 2, 3 * int(date["last"] or quarter)
    months = np.datetime64(date["year"], "M") + np.array([first - 1, last])
    since, until = months.astype("datetime64[s]").view(np.int64).tolist()
    if date["day"]:
        since += (int(date["day"]) - 1) * 86_400
        until = since + 86_400
    return since, until
