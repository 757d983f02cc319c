"""The settings that `tune` searches, and the values that each may take."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from fleetsweep.core.errors import InputError
from fleetsweep.core.tuning import Range
from fleetsweep.runs.keys import as_plain, join_key, parse_assignments, show, split_key, with_value
from fleetsweep.runs.validation import validate

_NOT_TUNABLE = {
    "study": "it names the problem",
    "seed": "that would pick lucky scenarios",
    "policies": "--policy chooses the one to judge",
    "scenarios.test": "trials use no test scenario",
    "scenarios.max_test": "trials use no test scenario",
    "scenarios.gain_precision": "trials use no test scenario",
}
_DIGITS = 4


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    log: bool
    whole: bool

    def value(self, drawn: float) -> float:
        """Round a drawn value, so that the short figure that is printed is the one scored."""
        if self.whole:
            return int(drawn)
        width = self.high - self.low
        size = min(drawn, width) if self.log else width
        rounded = round(drawn, _DIGITS - 1 - math.floor(math.log10(size)))
        return float(min(max(rounded, self.low), self.high))

    def position(self, value: Any) -> float | None:
        return value if _is_number(value) and self.low <= value <= self.high else None


@dataclass(frozen=True)
class Choices:
    """A list of values. The sampler draws a position, since a value may be a list or a table."""

    values: tuple[Any, ...]

    def value(self, drawn: float) -> Any:
        return self.values[int(drawn)]

    def position(self, value: Any) -> float | None:
        return self.values.index(value) if value in self.values else None


Space = dict[str, Interval | Choices]


def parse_ranges(texts: Iterable[str]) -> dict[str, Any]:
    """KEY=LOW:HIGH and KEY=LOW:HIGH:log become tuples, and KEY=A,B,C a list."""
    ranges = parse_assignments(texts, "--range", lists=True)
    for key, values in ranges.items():
        if len(values) == 1 and isinstance(values[0], str) and ":" in values[0]:
            ranges[key] = tuple(map(_number_or_text, values[0].split(":")))
    return ranges


def dotted(key: str) -> str:
    return join_key(split_key(key))


def search_space(
    ranges: Mapping[str, Any], model: type[BaseModel], given: Mapping[str, Any]
) -> Space:
    """Return the space to search, having checked each range within the valid settings `given`."""
    space: Space = {}
    for key, values in ((dotted(key), values) for key, values in ranges.items()):
        if key in _NOT_TUNABLE:
            raise InputError(f"{key} cannot be tuned: {_NOT_TUNABLE[key]}. Leave it out.")
        try:
            space[key] = _dimension(key, values, model, given)
        except InputError as error:
            raise InputError(f"the range of {key}: {error}") from error
    return space


def value_at(settings: Mapping[str, Any], key: str) -> Any:
    value: Any = settings
    for part in split_key(key):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def _dimension(
    key: str, values: Any, model: type[BaseModel], given: Mapping[str, Any]
) -> Interval | Choices:
    dimension: Interval | Choices
    if isinstance(values, Range | tuple):
        span = _span(values)
        whole = "int_type" in _faults(model, with_value(given, key, float(span.low)))
        if whole and (span.low % 1 or span.high % 1):
            raise InputError("the setting is a whole number. Give whole numbers as its ends.")
        dimension = Interval(span.low, span.high, span.log, whole)
        extremes = [int(end) if whole else float(end) for end in (span.low, span.high)]
    else:
        listed = as_plain(values)
        extremes = list({show(v): v for v in listed}.values()) if isinstance(listed, list) else []
        if len(extremes) < 2:
            raise InputError("give LOW:HIGH, or two choices or more as A,B. --set fixes one value.")
        dimension = Choices(tuple(extremes))
    for value in extremes:
        changed = with_value(given, key, value)
        # A rule that ties several settings may hold once the others have moved too.
        if _faults(model, changed) - {"value_error"}:
            validate(model, changed)
    return dimension


def _span(values: Range | tuple[Any, ...]) -> Range:
    if isinstance(values, tuple):
        ends = as_plain(values[:2])
        if len(ends) < 2 or not all(map(_is_number, ends)) or values[2:] not in ((), ("log",)):
            raise InputError("write it as LOW:HIGH or LOW:HIGH:log, with numbers as its ends.")
        values = Range(ends[0], ends[1], log=len(values) == 3)
    if not 0 < values.high - values.low < math.inf:
        raise InputError(f"{values.low:g} is not below {values.high:g}. Give the low end first.")
    if values.log and values.low <= 0:
        raise InputError("a log range must start above 0. Raise its low end.")
    return values


def _faults(model: type[BaseModel], given: Mapping[str, Any]) -> set[str]:
    try:
        model.model_validate(given)
    except ValidationError as error:
        return {each["type"] for each in error.errors()}
    return set()


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()
