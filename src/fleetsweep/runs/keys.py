"""Dotted keys and their values, as typed after --set, --sweep and --where."""

import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fleetsweep.core.errors import InputError
from fleetsweep.core.limits import MAX_DEPTH, check_depth, parse_toml, too_deep


def split_key(key: str) -> list[str]:
    """Split a dotted key. A part with a dot in it is quoted as in TOML: vehicles."e.bike".count."""
    try:
        table: Any = parse_toml(_named("key", key), f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return [part.strip() for part in key.split(".")]
    parts = []
    while isinstance(table, dict) and len(table) == 1:
        [(part, table)] = table.items()
        parts.append(part)
    return parts or [key]


def join_key(parts: Iterable[object]) -> str:
    return ".".join(f'"{part}"' if "." in str(part) else str(part) for part in parts)


def flatten(table: Mapping[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, (*above, name))
        else:
            yield join_key((*above, name)), value


def with_value(table: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Return a copy of the nested table in which the key has this value."""
    *path, last = split_key(key)
    top = inner = dict(table)
    for depth, part in enumerate(path, start=1):
        below = inner.get(part, {})
        if not isinstance(below, Mapping):
            raise InputError(f"Cannot set {key}: {join_key(path[:depth])} is a value, not a table.")
        inner[part] = dict(below)
        inner = inner[part]
    inner[last] = value
    check_depth(_named("setting", key), top)
    return top


def as_plain(value: Any) -> Any:
    """Convert to JSON's types, in which a store keeps settings. Dates and paths become text."""

    def convert(item: Any) -> Any:
        if isinstance(item, range):
            return list(item)
        return item.tolist() if hasattr(item, "tolist") else str(item)

    check_depth("A value", value)
    return json.loads(json.dumps(value, default=convert))


def show(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def describe_swept(swept: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {show(value)}" for key, value in swept.items())


def parse_assignments(texts: Iterable[str], flag: str, *, lists: bool = False) -> dict[str, Any]:
    """Parse texts of the form KEY=VALUE, or with `lists` of the form KEY=A,B,C."""
    parsed: dict[str, Any] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            form = "KEY=A,B,C" if lists else "KEY=VALUE"
            raise InputError(f"{flag} {text}: write it as {form}, with no space around the =.")
        if key in parsed:
            raise InputError(f"{flag} names {key} twice. Keep one.")
        parsed[key] = [parse_value(each) for each in _items(value)] if lists else parse_value(value)
    return parsed


def parse_value(text: str, depth: int = 0) -> Any:
    """Parse a TOML value. Text needs no quotes, even in a list, since shells remove them."""
    text = text.strip()
    if depth > MAX_DEPTH:
        raise too_deep(_named("value", text))
    try:
        return as_plain(parse_toml(_named("value", text), f"value = {text}")["value"])
    except tomllib.TOMLDecodeError:
        pass
    if text.startswith("[") and text.endswith("]"):
        return [parse_value(item, depth + 1) for item in _items(text[1:-1])]
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return float(text) if "." in text else text
    except ValueError:
        return text


def _named(kind: str, text: str) -> str:
    return f"The {kind} {text[:40]}{'...' * (len(text) > 40)}"


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'" and items[-1].strip()[-1:] in ("", "[", "{", ",", "="):
            quote = character
        else:
            depth += (character in "[{") - (character in "]}")
        if character == "," and depth == 0 and not quote:
            items.append("")
        else:
            items[-1] += character
    return [item for item in items if item.strip()]
