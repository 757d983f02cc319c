"""Writes docs/settings.md from the settings' own types, defaults and docstrings."""

import json
import types
import typing
from pathlib import Path

from pydantic import BaseModel

from fleetsweep._core.settings import StudySettings
from fleetsweep._studies.registry import built_in_studies, find_study

HEAD = """# Settings

A study file is TOML, and its paths are relative to it. A dotted key names any setting in `--set`,
`--sweep` and `[sweep]`. `python docs/settings.py` writes this page.
"""


def rows(model: type[BaseModel], prefix: str = "", skipped: tuple[str, ...] = ()) -> list[str]:
    found = []
    for name, field in model.model_fields.items():
        kind, parts = field.annotation, typing.get_args(field.annotation)
        if name in skipped:
            continue
        if is_table(kind):
            found += rows(kind, f"{prefix}{name}.")
        elif typing.get_origin(kind) is dict and is_table(parts[1]):
            found += rows(parts[1], f"{prefix}{name}.NAME.")
        else:
            unset = field.is_required() or field.default in (None, [], {})
            default = "" if unset else f"`{json.dumps(field.default)}`"
            meaning = " ".join((field.description or "").split())
            if options := choices(kind):
                meaning += " One of " + ", ".join(f"`{option}`" for option in options) + "."
            found.append(f"| `{prefix}{name}` | {default} | {meaning} |")
    return found


def is_table(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def choices(kind: object) -> list[object]:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return [option for part in parts for option in choices(part)]
    return list(parts) if origin is typing.Literal else []


def page() -> str:
    common = tuple(StudySettings.model_fields)
    sections = {"Every study": rows(StudySettings)}
    for name in built_in_studies():
        sections[f'`study = "{name}"`'] = rows(find_study(name).settings, skipped=common)
    header = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    tables = (
        "\n".join([f"## {title}", "", *header, *lines, ""]) for title, lines in sections.items()
    )
    return "\n".join([HEAD, *tables])


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
