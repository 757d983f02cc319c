"""A few invented rides, and ways to write them down as operators do."""

import csv
import io
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.loading import load_log
from fleetsweep.inputs.trips.settings import TripSettings

BERLIN = ZoneInfo("Europe/Berlin")


@dataclass(frozen=True)
class Stop:
    id: str
    name: str
    lat: float
    lon: float


@dataclass(frozen=True)
class Ride:
    n: int
    start: datetime
    end: datetime
    a: Stop
    b: Stop

    @property
    def fields(self):
        seconds = int((self.end - self.start).total_seconds())
        utc = [int(time.replace(tzinfo=BERLIN).timestamp()) for time in (self.start, self.end)]
        return {
            **{"n": 9000 + self.n, "s": self.start, "e": self.end, "a": self.a, "b": self.b},
            **{"sec": seconds, "min": seconds // 60, "su": utc[0], "eu": utc[1]},
            **{"bike": 70 + self.n % 3, "span": self.end - self.start},
        }


STOPS = [
    Stop("101", "Südstraße", 50.92131, 6.95871),
    Stop("5379.10", "Dom, Nord", 50.94177, 6.95712),
    Stop("1445", "Zülpicher Platz", 50.93093, 6.94013),
    Stop("7", "Messe", 50.94411, 6.98163),
]
RIDES = [
    Ride(
        n,
        start := datetime(2024, 6, 9, 7, 1) + timedelta(minutes=613 * n),
        start + timedelta(minutes=4 + 3 * n),
        STOPS[n % 4],
        STOPS[(n * n + 1) % 4],
    )
    for n in range(16)
]
PLAIN = (
    "started_at={s}|ended_at={e}|start_station_name={a.name}|end_station_name={b.name}"
    "|start_lat={a.lat}|start_lng={a.lon}|end_lat={b.lat}|end_lng={b.lon}"
)


def rows_of(layout, rides=RIDES):
    """`layout` is `heading=format|heading=format|...`."""
    headings, formats = zip(*(column.split("=") for column in layout.split("|")), strict=True)
    return [list(headings), *([cell.format(**r.fields) for cell in formats] for r in rides)]


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def station_file():
    return as_csv([["id", "name", "lat", "lon"], *([s.id, s.name, s.lat, s.lon] for s in STOPS)])


def read(folder, content=None, files=("trips.csv",), **settings):
    if content is not None:
        (folder / files[0]).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_log(TripSettings(files=list(files), **settings), InputFiles(folder))


def assert_is(log, rides=RIDES):
    columns = ["start", "end", "start_lat", "start_lon", "end_lat", "end_lon"]
    expected = [[r.start, r.end, r.a.lat, r.a.lon, r.b.lat, r.b.lon] for r in rides]
    assert log.trips[columns].astype(object).to_numpy().tolist() == expected
    assert log.timezone == "Europe/Berlin"
