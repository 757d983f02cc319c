"""Reads JSON and JSON Lines as tables. The keys of nested objects are joined by dots."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from fleetsweep.core.errors import InputError
from fleetsweep.core.limits import MAX_IN_MEMORY_BYTES, json_text, parse_json
from fleetsweep.inputs.tables.sources import Source
from fleetsweep.inputs.tables.table import MAX_COLUMNS, SAMPLE_ROWS, InputTable, UnreadableError

JsonObject = dict[str, Any]

_BATCH_RECORDS = 20_000
_MAX_PREFIX = 200
"""A nested object's key is repeated in the name of each of its columns, so a long one is cut."""
FEED_KEYS = ("bikes", "vehicles", "vehicles_status", "stations", "vehicle_types", "feeds")
_ROW_KEYS = ("trips", *FEED_KEYS, "features", "records", "results")
_ENVELOPES = ("data", "result", "network", "payload")


def json_tables(
    source: Source, start: str, blocks: Callable[[], Iterator[str]]
) -> Iterator[InputTable]:
    """Yield the table in a JSON or JSON Lines file, or one for each snapshot in a feed's archive.

    `start` is the beginning of the text, and each call of `blocks` gives all of it.
    """

    def lines() -> Iterator[str]:
        return _lines(source.name, blocks())

    could_be_lines = "\n" in start and not start.lstrip().startswith("[")
    first = [_line_value(source, line) for line in islice(lines(), 3)] if could_be_lines else []
    objects = [value for value in first if isinstance(value, dict)]
    if len(first) < 2 or not objects:
        yield _document_table(source.name, blocks(), source)
    elif _rows_of(objects[0])[0] in FEED_KEYS:
        for number, line in enumerate(lines(), 1):
            yield _document_table(f"{source.name}:{number}", [line], source)
    else:
        yield _table(source.name, lambda: _line_records(source, lines()), SAMPLE_ROWS)


def _line_value(source: Source, line: str) -> Any:
    """Return the value on one line, or None if the line is not valid JSON."""
    try:
        return parse_json(source.name, line, source.disk.size, parse_float=str)
    except InputError:
        raise
    except ValueError:
        return None


def _lines(name: str, blocks: Iterator[str]) -> Iterator[str]:
    """Yield the lines that are not blank."""
    rest = ""
    for block in chain(blocks, "\n"):
        whole, _, rest = (rest + block).rpartition("\n")
        yield from filter(str.strip, (line[0] for line in re.finditer(".+", whole)))
        if len(rest) > MAX_IN_MEMORY_BYTES:
            raise InputError(f"{name} has a line of over {MAX_IN_MEMORY_BYTES >> 20:,} MB.")


def _line_records(source: Source, lines: Iterator[str]) -> Iterator[Any]:
    """Yield the records of JSON Lines, where each line is a record or a page of MDS trips."""
    count = 0
    for line in lines:
        record = _line_value(source, line)
        key, rows = _rows_of(record)
        records = rows if key == "trips" else [record]
        source.count_rows(count := count + len(records))
        yield from records


def _rows_of(document: Any) -> tuple[str, list[Any]]:
    """Return the key under which a document lists its records, and the records."""
    if isinstance(document, list):
        pages = [page for page in document if isinstance(page, dict)]
        if pages and all(_rows_of(page)[0] == "trips" for page in pages):
            return "trips", [row for page in pages for row in _rows_of(page)[1]]
        return "", document
    if not isinstance(document, dict):
        return "", []
    for key in _ROW_KEYS:
        if isinstance(document.get(key), list):
            return key, document[key]
    for key in _ENVELOPES:
        if isinstance(document.get(key), dict | list):
            return _rows_of(document[key])
    # Before version 3, gbfs.json lists its feeds under each language.
    for value in document.values():
        if isinstance(value, dict) and isinstance(value.get("feeds"), list):
            return "feeds", value["feeds"]
    return "", [document]


def _document_table(name: str, blocks: Iterable[str], source: Source) -> InputTable:
    text = json_text(name, blocks, source.disk.size)
    try:
        # Numbers stay as they are spelled, because station 5379.10 need not be 5379.1.
        document = json.loads(text, parse_float=str)
    except ValueError as error:
        raise UnreadableError(f"is not valid JSON ({error})") from None
    key, rows = _rows_of(document)
    source.count_records(len(rows))
    beside = document.items() if isinstance(document, dict) else ()
    # A feed's optional keys can first appear far down, so more of it is sampled.
    table = _table(name, lambda: iter(rows), 50_000 if key in FEED_KEYS else SAMPLE_ROWS)
    table.header = {field: value for field, value in beside if isinstance(value, str | int)}
    table.records_key = key
    return table


def _table(name: str, records: Callable[[], Iterator[Any]], sample_rows: int) -> InputTable:
    def batches(columns: Sequence[str]) -> Iterator[pa.Table]:
        table.malformed = 0
        remaining = records()
        while batch := [_flat_record(record) for record in islice(remaining, _BATCH_RECORDS)]:
            rows = [row for row in batch if row is not None]
            table.malformed += len(batch) - len(rows)
            yield _columns(rows, columns)

    sample = [row for row in map(_flat_record, islice(records(), sample_rows)) if row is not None]
    names = list(dict.fromkeys(key for row in sample for key in row))[:MAX_COLUMNS]
    # MDS makes a trip's type optional, so the first to have one can be beyond the sample.
    if len(sample) == sample_rows and {"device_id", "trip_id"} <= set(names):
        names = list(dict.fromkeys([*names, "trip_type"]))
    table = InputTable(name, _columns(sample, names), batches)
    return table


def _columns(rows: Sequence[dict[str, str]], names: Sequence[str]) -> pa.Table:
    def column(name: str) -> pa.Array:
        cells = [row.get(name, "") for row in rows]
        try:
            return pa.array(cells, pa.string())
        except UnicodeEncodeError:
            return pa.array([cell.encode(errors="replace").decode() for cell in cells], pa.string())

    return pa.table({name: column(name) for name in names})


def _flat_record(record: Any) -> dict[str, str] | None:
    if not isinstance(record, dict):
        return None
    if isinstance(record.get("properties"), dict):
        record = {"geometry": record.get("geometry")} | record["properties"]
    flat: dict[str, str] = {}
    _flatten(_mds_status(record) if "device_id" in record else record, "", flat)
    return flat


def _mds_status(record: JsonObject) -> JsonObject:
    """Reduce an MDS vehicle's status, which has two positions, to its state and the later one."""
    event, telemetry = (record.get(key) for key in ("last_event", "last_telemetry"))
    if isinstance(event, dict):
        reports = [r for r in (telemetry, event) if isinstance(r, dict) and r.get("location")]
        latest = max(reports, key=_timestamp, default=event)
        state, place = event.get("vehicle_state"), latest.get("location")
        time = latest.get("timestamp")
    elif "last_vehicle_state" in record:  # before 2.0
        state, time = record["last_vehicle_state"], record.get("last_event_time")
        place = record.get("current_location") or record.get("last_event_location")
    else:
        return record
    kept = ("device_id", "provider_id", "provider_name", "vehicle_type")
    status = {"vehicle_state": state, "location": place, "last_reported": time}
    return {key: record.get(key) for key in kept} | status


def _flatten(record: JsonObject, prefix: str, flat: dict[str, str]) -> None:
    """Add a record's values to `flat`. A GeoJSON shape becomes the coordinates of its ends."""
    if points := _points(record):
        ends = {"": points[0]} if len(points) == 1 else {"start.": points[0], "end.": points[-1]}
        for side, point in ends.items():
            if isinstance(point, list) and len(point) > 1:
                flat[f"{prefix}{side}lon"], flat[f"{prefix}{side}lat"] = map(str, point[:2])
        return
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 5:
            _flatten(value, f"{prefix}{key[:_MAX_PREFIX]}.", flat)
        elif isinstance(value, list):
            flat[prefix + key] = _list_text(value)
        elif value is not None:
            flat[prefix + key] = str(value)


def _list_text(items: list[Any]) -> str:
    # GBFS 3 gives each name in several languages.
    if items and isinstance(items[0], dict) and "text" in items[0]:
        return str(items[0]["text"])
    return json.dumps(items)


def _points(shape: JsonObject) -> list[Any]:
    """Return the positions in a GeoJSON object. An MDS route's are put in order of time."""
    if isinstance(features := shape.get("features"), list):
        timed = [
            (_timestamp(feature), index, point)
            for index, feature in enumerate(features)
            if isinstance(feature, dict)
            for point in _points(feature)
        ]
        return [point for *_, point in sorted(timed, key=lambda entry: entry[:2])]
    if shape.get("type") == "Feature" and isinstance(shape.get("geometry"), dict):
        return _points(shape["geometry"])
    if isinstance(positions := shape.get("coordinates"), list):
        return {"Point": [positions], "LineString": positions}.get(str(shape.get("type")), [])
    return []


def _timestamp(record: JsonObject) -> float:
    try:
        return float(record.get("properties", record)["timestamp"])
    except (KeyError, TypeError, ValueError):
        return 0.0
