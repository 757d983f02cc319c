"""JSON and JSON Lines as tables, with nested keys joined by dots."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from fleetsweep._core.errors import InputError
from fleetsweep._scenarios.tables.sources import MAX_IN_MEMORY_BYTES
from fleetsweep._scenarios.tables.table import SAMPLE_ROWS, Table, UnreadableError

Record = dict[str, Any]

_BATCH_RECORDS = 20_000
FEED_KEYS = ("bikes", "vehicles", "stations", "vehicle_types", "feeds")
_ROW_KEYS = ("trips", *FEED_KEYS, "features", "records", "results")
_ENVELOPES = ("data", "result", "network", "payload")


def json_tables(name: str, start: str, blocks: Callable[[], Iterator[str]]) -> Iterator[Table]:
    first_lines = [_loaded(line) for line in islice(_lines(blocks()), 3)] if "\n" in start else []
    whole_lines = [line for line in first_lines if isinstance(line, dict)]
    if len(first_lines) < 2 or not whole_lines or start.lstrip().startswith("["):
        yield _document_table(name, _document(name, blocks()))
    elif _rows_of(whole_lines[0])[0] in FEED_KEYS:
        # An archive with one snapshot of a feed on each line.
        for number, line in enumerate(_lines(blocks()), 1):
            yield _document_table(f"{name}:{number}", _document(f"{name}:{number}", [line]))
    else:
        yield _table(name, lambda: _line_records(blocks()), {})


def _document(name: str, blocks: Iterable[str]) -> Any:
    parts, size = [], 0
    for block in blocks:
        parts.append(block)
        if (size := size + len(block)) > MAX_IN_MEMORY_BYTES:
            raise InputError(
                f"{name} is one JSON document of over {MAX_IN_MEMORY_BYTES >> 20:,} MB. "
                "Split it, or write it as JSON Lines."
            )
    try:
        # Numbers stay as they are spelled, because station 5379.10 need not be 5379.1.
        return json.loads("".join(parts), parse_float=str)
    except (ValueError, RecursionError) as error:
        raise UnreadableError(f"is not valid JSON ({error})") from None


def _loaded(line: str) -> Any:
    try:
        return json.loads(line, parse_float=str)
    except (ValueError, RecursionError):
        return None


def _lines(blocks: Iterator[str]) -> Iterator[str]:
    rest = ""
    for block in chain(blocks, "\n"):
        *lines, rest = (rest + block).split("\n")
        yield from filter(str.strip, lines)


def _line_records(blocks: Iterator[str]) -> Iterator[Any]:
    for line in _lines(blocks):
        record = _loaded(line)
        key, rows = _rows_of(record)
        yield from rows if key == "trips" else [record]


def _rows_of(document: Any) -> tuple[str, list[Any]]:
    if isinstance(document, list):
        pages = [_rows_of(page) for page in document if isinstance(page, dict)]
        if pages and all(key == "trips" for key, _ in pages):
            return "trips", [row for _, rows in pages for row in rows]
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


def _document_table(name: str, document: Any) -> Table:
    key, rows = _rows_of(document)
    beside = document.items() if isinstance(document, dict) else ()
    header = {field: value for field, value in beside if isinstance(value, str | int)}
    return _table(name, lambda: iter(rows), header | {"rows": key}, sample_rows=len(rows))


def _table(
    name: str, records: Callable[[], Iterator[Any]], header: Record, sample_rows: int = 0
) -> Table:
    def batches(columns: Sequence[str]) -> Iterator[pa.Table]:
        table.malformed = 0
        remaining = records()
        while batch := [_flat_record(record) for record in islice(remaining, _BATCH_RECORDS)]:
            rows = [row for row in batch if row is not None]
            table.malformed += len(batch) - len(rows)
            yield _columns(rows, columns)

    # Optional keys can first appear far down, so a feed is sampled whole.
    wanted = max(SAMPLE_ROWS, min(sample_rows, 50_000) if header.get("rows") in FEED_KEYS else 0)
    sample = [row for row in map(_flat_record, islice(records(), wanted)) if row is not None]
    names = list(dict.fromkeys(key for row in sample for key in row))[:2_000]
    table = Table(name, _columns(sample, names), batches, header)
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
    _flatten(record, "", flat)
    return flat


def _flatten(record: Record, prefix: str, flat: dict[str, str]) -> None:
    if points := _points(record):
        ends = {"": points[0]} if len(points) == 1 else {"start.": points[0], "end.": points[-1]}
        for side, point in ends.items():
            if isinstance(point, list) and len(point) > 1:
                flat[f"{prefix}{side}lon"], flat[f"{prefix}{side}lat"] = map(str, point[:2])
        return
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 5:
            _flatten(value, f"{prefix}{key}.", flat)
        elif isinstance(value, list):
            flat[prefix + key] = _list_text(value)
        elif value is not None:
            flat[prefix + key] = str(value)


def _list_text(items: list[Any]) -> str:
    # GBFS 3 gives each name in several languages.
    if items and isinstance(items[0], dict) and "text" in items[0]:
        return str(items[0]["text"])
    return json.dumps(items)


def _points(shape: Record) -> list[Any]:
    """The positions in a GeoJSON object. An MDS route's features are put in order of time."""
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


def _timestamp(feature: Record) -> float:
    try:
        return float(feature["properties"]["timestamp"])
    except (KeyError, TypeError, ValueError):
        return 0.0
