"""Checks one case's settings, and says what is wrong in the study file's own terms."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.runs.keys import flatten, join_key, show

_Settings = TypeVar("_Settings", bound=BaseModel)
_MOST_PROBLEMS = 10


def validate(model: type[_Settings], given: Mapping[str, Any]) -> _Settings:
    """Return the settings, or raise `InputError` with one line for each bad key."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        # A union reports once for each of its members. The deepest report is the most exact.
        found = sorted(error.errors(), key=lambda each: -len(_given_part(given, each["loc"])))
        problems: dict[str, str] = {}
        for each in found:
            key, problem = _explain(model, given, each)
            if not key or not any(f"{seen}.".startswith(f"{key}.") for seen in problems):
                problems[key] = problem
        raise InputError("\n".join(list(problems.values())[:_MOST_PROBLEMS])) from error


def _explain(
    model: type[BaseModel], given: Mapping[str, Any], error: Mapping[str, Any]
) -> tuple[str, str]:
    path = error["loc"] if error["type"] == "missing" else _given_part(given, error["loc"])
    key, value = join_key(path), error["input"]
    message = error["msg"].removeprefix("Value error, ").rstrip(".")
    if error["type"] == "extra_forbidden":
        return key, f"unknown key '{key}'. {_nearest_key(model, path, value)}"
    if error["type"] == "missing":
        return key, f"{key} is missing. Add it."
    if error["type"] == "value_error":
        return key, f"{key}: {message}." if key else f"{message}."
    if error["type"] in ("model_type", "dict_type"):
        message = f"Input should be a table, such as [{key}]"
    message = message.replace("Input should", "it should").replace("a valid ", "of type ")
    return key, f"{key} is {show(value)}, but {message[0].lower()}{message[1:]}.{_fix(error)}"


def _fix(error: Mapping[str, Any]) -> str:
    value = error["input"]
    if error["type"] == "list_type":
        items = value.split(",") if isinstance(value, str) else [value]
        return f" Write it as {show(items)}."
    if error["type"] == "string_type" and isinstance(value, int | float):
        return " Put it in quotes."
    return ""


def _given_part(given: Any, location: Sequence[int | str]) -> list[int | str]:
    """Return an error's location without the names that pydantic adds for a union's members."""
    path: list[int | str] = []
    for step in location:
        in_list = isinstance(given, list) and isinstance(step, int) and step < len(given)
        if in_list or (isinstance(given, Mapping) and step in given):
            path.append(step)
            given = given[step]
    return path


def _nearest_key(model: type[BaseModel], path: Sequence[int | str], value: Any) -> str:
    *table, name = (str(step) for step in path)
    known = list(_known_keys(model, table))
    siblings = [key[-1] for key in known if list(key[:-1]) == table] + ["sweep"] * (not table)
    nearest = suggestion(name, siblings)
    leaf = next(flatten(value))[0] if isinstance(value, Mapping) and value else name
    elsewhere = [join_key(key) for key in known if key[-1] == leaf]
    if elsewhere and (leaf == name or not nearest.startswith("Did")):
        return f"Did you mean '{elsewhere[0]}'?"
    return nearest.replace("Did you mean '", f"Did you mean '{join_key([*table, ''])}")


def _known_keys(
    kind: Any, hint: Sequence[str], above: tuple[str, ...] = ()
) -> Iterator[tuple[str, ...]]:
    """Yield every key of the model. Where users name the tables, `hint` gives the name."""
    if get_origin(kind) is dict:
        name = hint[len(above)] if len(hint) > len(above) else "NAME"
        yield from _known_keys(get_args(kind)[1], hint, (*above, name))
    elif get_origin(kind) is not None:
        for member in get_args(kind):
            yield from _known_keys(member, hint, above)
    elif isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield (*above, name)
            yield from _known_keys(field.annotation, hint, (*above, name))
