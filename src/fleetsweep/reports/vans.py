"""Van routes, as read from a plan's table of stops and its table of vans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

from fleetsweep.inputs.remarks import counted
from fleetsweep.reports.formats import Row


@dataclass(frozen=True)
class Stop:
    number: int
    zone: str
    place: str
    lat: float | None
    lon: float | None
    minute: float
    """Of arrival, from the start of the shift."""
    counts: dict[str, int]
    """By vehicle type, in the order of work. Positive is loaded, and negative is left."""
    aboard: int
    """The van's load when it drives on."""

    @property
    def name(self) -> str:
        """What a driver can find the stop by."""
        if self.place or self.lat is None or self.lon is None:
            return self.place or self.zone
        return f"{self.lat:.5f}, {self.lon:.5f}"

    @property
    def code(self) -> str:
        """The zone's id, unless it only repeats the name."""
        return "" if self.zone.casefold() == self.name.casefold() else self.zone

    @property
    def tasks(self) -> list[tuple[str, int, str]]:
        """Each is "Load" or "Leave", a number of vehicles, and their type."""
        return [("Load" if n > 0 else "Leave", abs(n), kind) for kind, n in self.counts.items()]

    @property
    def instruction(self) -> str:
        return ". ".join(f"{verb} {count:,} ({kind})" for verb, count, kind in self.tasks)


@dataclass(frozen=True)
class VanRoute:
    van: int
    day: str | None
    """In a backtest, the day that follows the night."""
    stops: tuple[Stop, ...]
    start: Stop
    """With `end`, the depot, as a stop with no work."""
    end: Stop
    cost: float

    @property
    def points(self) -> tuple[Stop, ...]:
        return self.start, *self.stops, self.end

    @property
    def has_coordinates(self) -> bool:
        return all(stop.lat is not None and stop.lon is not None for stop in self.points)

    @property
    def moves(self) -> int:
        return sum(max(count, 0) for stop in self.stops for count in stop.counts.values())

    @property
    def title(self) -> str:
        return f"Van {self.van}" + (f", before {self.day}" if self.day else "")

    @property
    def totals(self) -> str:
        return (
            f"{counted(len(self.stops), 'stop')}, {counted(self.moves, 'vehicle')} moved, "
            f"{counted(round(self.end.minute), 'minute')}"
        )


def van_routes(stops: Iterable[Row], vans: Iterable[Row]) -> list[VanRoute]:
    """Return a route for each van. The rows are in JSON's types, and the stops are in order."""
    by_van: dict[tuple[str | None, int], list[Row]] = {}
    for row in stops:
        by_van.setdefault((row.get("day"), row["van"]), []).append(row)
    return [_route(van, by_van.get((van.get("day"), van["van"]), [])) for van in vans]


def _route(van: Row, rows: Sequence[Row]) -> VanRoute:
    stops = tuple(_stop(list(own)) for _, own in groupby(rows, itemgetter("stop")))
    name = f"Depot, at {van['depot_place']}" if van.get("depot_place") else "Depot"
    start, end = (
        Stop(0, "", name, van.get("depot_lat"), van.get("depot_lon"), minute, {}, 0)
        for minute in (0.0, van["minutes"])
    )
    return VanRoute(van["van"], van.get("day"), stops, start, end, van["cost"])


def _stop(rows: Sequence[Row]) -> Stop:
    last, counts = rows[-1], {row["vehicle"]: row["count"] for row in rows}
    where = last["zone"], last.get("place") or "", last.get("lat"), last.get("lon")
    return Stop(last["stop"], *where, last["minute"], counts, last["aboard"])
